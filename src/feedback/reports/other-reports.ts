// DMARC and TLS reports come to the same mailbox and listener as bounces and complaints. dmarc/
// reads them, through this interface, and is offered each message first.
import type { Body } from "../../message/body.js";

/** The SMTP client that brought a message, for SPF. */
export interface Origin {
  readonly address: string;
  readonly helo: string;
  readonly sender: string;
}

export interface OtherReports {
  /**
   * Resolves once any report in the message is stored. `none`: it held none. `shared`: it is also
   * a feedback report. Rejects with a `Refusal` if the message should be offered again later.
   */
  take(message: Body, origin?: Origin): Promise<"none" | "taken" | "shared">;
}

/** The most that is fetched from a mailbox, which is more than any mail service lets through. */
export const LARGEST_FETCH = 64 * 2 ** 20;
