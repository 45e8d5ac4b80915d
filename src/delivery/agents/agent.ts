// The interface between deciding when mail goes and sending it. Routing and the scheduler see only
// this file's types. Connections, next hops and the wording of replies stay inside agents/.
import type { EnvelopeRecipient } from "../../message/envelope.js";
import { reply, type SmtpReply } from "../../message/smtp-reply.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import type { Stage } from "../../store/queue/records.js";

export interface DeliveryAgent {
  /**
   * Tries once to deliver the message to these recipients of its envelope, and gives one result for
   * each, in the same order. It never rejects, and every wait in it has a time limit.
   */
  deliver(
    message: OutgoingMessage,
    recipients: readonly EnvelopeRecipient[],
  ): Promise<RecipientResult[]>;
}

/** What happened to one recipient in one attempt. */
export interface RecipientResult {
  readonly kind: "accepted" | "deferred" | "refused";
  readonly reply: SmtpReply;
  /** True if the server sent this reply. False if we wrote it, as for a time-out. */
  readonly remote: boolean;
  /** The server that answered, or the last that was tried, as `host:port`. */
  readonly peer?: string;
  /** The step of the transaction at which the mail, or our account, was refused. */
  readonly stage?: Stage;
  /** Set on an upstream's refusal that could be about this mail or about our account there. */
  readonly unclear?: boolean;
  /** Set if any other message to this destination would have failed in the same way. */
  readonly failure?: DestinationFailure;
  /** Whether another server may be tried at once, with no risk of a duplicate. */
  readonly tryElsewhere?: boolean;
  /** Whether the server took the DSN parameters, which makes it responsible for success reports. */
  readonly dsnPassedOn?: boolean;
}

/**
 * A fault of the destination as a whole: it cannot be reached (`down`), it rejects our TLS, login
 * or account (`refuses-us`, which the operator must fix), or it asks us to slow down (`throttled`).
 */
export interface DestinationFailure {
  readonly kind: "down" | "refuses-us" | "throttled";
  readonly reply: SmtpReply;
}

/** An upstream of a failover list that failed when it was last tried, while another did not. */
export interface FailingUpstream extends DestinationFailure {
  /** Its `host:port`. */
  readonly peer: string;
}

/** After this many messages in a row get an unclear refusal, our account is taken as the cause. */
export const REFUSALS_TO_PAUSE = 3;

/** The result for a recipient whom a fault on our side kept from being tried. */
export function notSent(cause: string): RecipientResult {
  const text = `The message was not sent: ${cause}`;
  return { kind: "deferred", reply: reply(451, "4.3.0", text), remote: false };
}
