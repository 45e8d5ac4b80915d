import type { AddressPattern } from "../config/streams.js";
import type { Envelope } from "../message/envelope.js";
import type { NewMessage } from "../store/queue/records.js";
import type { Batch } from "../store/store.js";

/** A client that has been let in, and what it may do. */
export interface Submitter {
  /** Its IP address, with no IPv4-mapped prefix. */
  readonly address: string;
  /** The name of the listener that it came to, or else that listener's address. */
  readonly listener: string;
  /** For the Received field: `ESMTP`, `ESMTPSA`, `UTF8SMTP`, `HTTP` and so on (RFC 3848, 6531). */
  readonly protocol: string;
  /** The name that it gave in EHLO, unchecked. */
  readonly helo?: string;
  readonly user?: string;
  /** The From domains that it may use, with their subdomains. Absent where it may use any. */
  readonly domains?: readonly string[];
  /** The envelope senders that it may use. Absent where it may use any. */
  readonly senders?: readonly AddressPattern[];
  /** How many recipients it may have in an hour, and the name that they are counted under. */
  readonly allowance?: { readonly account: string; readonly recipientsPerHour: number };
}

export interface Submission {
  readonly submitter: Submitter;
  /** Addresses are as the client gave them, bare names included. */
  readonly envelope: Envelope;
  /** The message as sent, less dot-stuffing. It throws where the client leaves before the end. */
  readonly content: AsyncIterable<Buffer>;
  /** Asked once all of the content has been read, for a key that only one commit may hold. */
  readonly once?: (messages: readonly NewMessage[]) => Batch["once"];
}

export interface Acceptance {
  readonly queueId: string;
  /** The copies that were stored, whose bodies are no longer to be read. None where `once` was taken. */
  readonly messages: readonly NewMessage[];
}

/** The one way in, as a listener sees it. Each method rejects only with a `Refusal`. */
export interface SubmissionService {
  /** Before a message: is there room for one, of this size where the client has declared it? */
  checkRoom(declaredSize?: number): Promise<void>;
  /** Charges recipients to the submitter's hourly allowance. */
  admitRecipients(submitter: Submitter, count: number): Promise<void>;
  /** Resolves once the message is stored. It may reject before it has read all of the content. */
  submit(submission: Submission): Promise<Acceptance>;
  /** Logs and counts a refusal that a listener made by itself. */
  noteRefusal(reason: string, fields: Readonly<Record<string, unknown>>): void;
}
