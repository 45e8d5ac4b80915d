// The seam between deciding when mail goes (the scheduler) and getting it there.
import type { RecipientRoute, Routable } from "../message/routing.js";
import type { SmtpReply } from "../message/smtp-reply.js";
import type { OutgoingMessage } from "../smtp/client/transaction.js";
import type { Stage } from "../store/queue/records.js";

/** How hard one destination may be driven. */
export interface Shaping {
  readonly connections: number;
  readonly messagesPerConnection: number;
  /** Absent where there is no limit. */
  readonly messagesPerMinute?: number;
}

export interface RecipientResult {
  readonly kind: "accepted" | "deferred" | "refused";
  readonly reply: SmtpReply;
  /** Whether the next hop gave this reply, and not we on its behalf. */
  readonly remote: boolean;
  /** For a refusal, of the mail or of us, the step of the transaction that met it. */
  readonly stage?: Stage;
  /** Set on a relay's refusal that may be about this mail or about our account there. */
  readonly unclear?: boolean;
}

export interface Attempt {
  /** One for each recipient of the envelope, in its order. */
  readonly results: readonly RecipientResult[];
  /** The server that answered, or the last that was tried. */
  readonly peer?: string;
  /** Whether the next hop took the DSN parameters, and so answers for reporting success. */
  readonly dsnPassedOn: boolean;
  /**
   * A fault of the destination as a whole, and of no one message: it cannot be reached, it refuses
   * our TLS, login or account (which the operator must mend), or it asks us to slow down.
   */
  readonly trouble?: {
    readonly kind: "down" | "refuses-us" | "throttled";
    readonly reply: SmtpReply;
  };
}

export interface Transport {
  /** Where a recipient's mail goes under the present settings. */
  place(mail: Routable): RecipientRoute;
  /** Undefined where the present settings have no such destination. */
  shaping(destination: string): Shaping | undefined;
  /**
   * One attempt, on a pooled connection where there is one. It never rejects, and every wait in it
   * is bounded. The caller keeps to the number of connections; the transport, to their reuse.
   */
  send(destination: string, parcel: OutgoingMessage): Promise<Attempt>;
  /** Closes idle connections and cuts the others, whose attempts end as deferred. */
  close(): Promise<void>;
}
