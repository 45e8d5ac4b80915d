// What the queue holds. Times are milliseconds since the Unix epoch.
import type { Body } from "../../message/body.js";
import type { Envelope, EnvelopeRecipient } from "../../message/envelope.js";
import type { SmtpReply } from "../../message/smtp-reply.js";
import type { Tags } from "../../message/tags.js";

/** The destination under which scheduled mail waits, unsigned. No route can have this name. */
export const SCHEDULED = "(scheduled)";

export interface SignatureRef {
  readonly domain: string;
  readonly selector: string;
}

/**
 * What is known of a message, apart from its bytes. This stays as history after the bytes are
 * deleted.
 */
export interface MessageFacts extends Omit<Envelope, "recipients"> {
  /** The queue id. Ids sort by the time that they were made. */
  readonly id: string;
  /** If a submission became several copies, the id of the first. That copy itself has none. */
  readonly submissionId?: string;
  readonly tags?: Tags;
  /** The time that it was scheduled for. */
  readonly sendAt?: number;
  /** Who submitted it, for people to read: `billing at 10.0.4.7`. */
  readonly submitter: string;
  /** The tenant that sent it. Absent for the operator's own mail, and for delivery reports. */
  readonly tenant?: string;
  /** For a delivery report of ours, the queue id of the message that it is about. */
  readonly reportOn?: string;
  /** The first address in From. */
  readonly from: string;
  /** The Message-ID, with its angle brackets. */
  readonly messageId: string;
  /** Decoded, and cut to a length that suits a listing. */
  readonly subject: string;
  /** Empty where no stream matched. */
  readonly stream: string;
  readonly signatures: readonly SignatureRef[];
  /** The bytes of header and body together. */
  readonly size: number;
  /** Whether the body still holds 8-bit bytes, so that the next hop must offer 8BITMIME. */
  readonly eightBit: boolean;
  /** Whether the header still holds UTF-8, so that the next hop must offer SMTPUTF8. */
  readonly utf8Header: boolean;
  readonly acceptedAt: number;
  /** After this time, a failed attempt is not retried. */
  readonly expiresAt: number;
}

/**
 * `queued` and `held` are waiting. `failed` is mail that could neither be delivered nor be
 * returned, or whose stored bytes are damaged: its bytes are kept for the operator, for a time.
 * The rest are final.
 */
export type RecipientState =
  | "queued"
  | "held"
  | "failed"
  | "delivered"
  | "bounced"
  | "suppressed"
  | "deleted";

export interface NewRecipient extends EnvelopeRecipient {
  /** The name of the destination. Recipients with the same one can share an SMTP transaction. */
  readonly destination: string;
  readonly state: "queued" | "held" | "suppressed";
  /** Why it is held or suppressed. */
  readonly reason?: string;
  /**
   * Stores the recipient already leased under this token, so that delivery can start without a
   * claim.
   */
  readonly leaseToken?: string;
  /** A due time in the past, which puts the recipient ahead of mail that fell due later. */
  readonly dueSince?: number;
}

export interface NewMessage extends MessageFacts {
  /** For scheduled mail that is still unsigned, what submission/ will need to sign it. */
  readonly signingTerms?: string;
  /** The signed header block, with the empty line that ends it. */
  readonly header: Buffer;
  /** Messages of one batch that hold the same object share one stored body. */
  readonly body: Body;
  /** A recipient's index here is its `position` from then on. */
  readonly recipients: readonly NewRecipient[];
}

export interface QueuedRecipient extends EnvelopeRecipient {
  readonly position: number;
  /** Attempts whose outcome has been recorded. */
  readonly attempts: number;
  /** Whether the sender has been told of a delay. */
  readonly warned: boolean;
}

/** How long a claim or a renewal holds, by the store's clock. */
export const LEASE_TIME = 30_000;

/** The right to deliver some recipients of one message, for `LEASE_TIME` unless it is renewed. */
export interface Lease {
  readonly queueId: string;
  readonly token: string;
}

/** A message, and those of its recipients at one destination that are due. */
export interface Claim {
  readonly lease: Lease;
  readonly message: MessageFacts;
  readonly header: Buffer;
  /** In memory where it is small, and otherwise read from the store in chunks. */
  readonly body: Body;
  readonly recipients: readonly QueuedRecipient[];
  readonly signingTerms?: string;
  /**
   * What is wrong with the stored bytes, if anything. For a large body that is known only once it
   * has been read. Mail that is delivered straight from submission was never read back, and lacks
   * this method.
   */
  damage?(): string | undefined;
}

/** The queued mail of one stream for one destination. */
export interface ScheduledQueue {
  readonly destination: string;
  /** As `qualifiedStream` gives it, so each tenant has queues of its own. */
  readonly stream: string;
}

/** The step of an SMTP transaction that a reply answered. `unsent` means that we never tried. */
export type Stage = "unsent" | "mail" | "rcpt" | "data" | "dot";

interface Attempted {
  readonly position: number;
  readonly reply: SmtpReply;
  /** The server that answered, or was tried. */
  readonly peer?: string;
  /** For a refusal, the step at which the server refused. It is not stored. */
  readonly stage?: Stage;
}

/** What became of one leased recipient. Every kind but `returned` is written to history. */
export type Outcome =
  | (Attempted & { readonly kind: "delivered" | "bounced" | "failed" })
  | (Attempted & { readonly kind: "deferred"; readonly retryIn: number; readonly warned: boolean })
  /** The address was put on the suppression list while the message waited. */
  | { readonly kind: "suppressed"; readonly position: number; readonly reason: string }
  /** The recipient was not tried, and is due again at once, perhaps at another destination. */
  | {
      readonly kind: "returned";
      readonly position: number;
      readonly destination?: string;
      /** A time in the past, which keeps it ahead of the mail that fell due later. */
      readonly dueSince?: number;
      /** Set where the sender has just been told of a delay. */
      readonly warned?: boolean;
    };

/** One line of a message's history. */
export interface HistoryEvent {
  readonly queueId: string;
  /** Absent where it concerns the whole message. */
  readonly position?: number;
  readonly at: number;
  /** An outcome's kind, an operator's act such as `held`, or another fact such as `repaired`. */
  readonly kind: string;
  readonly detail: string;
  readonly peer?: string;
}
