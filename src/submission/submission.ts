import type { Envelope } from "../message/envelope.js";
import type { Submitter } from "../signing/submitter.js";
import type { NewMessage } from "../store/queue/records.js";
import type { Batch } from "../store/store.js";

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
