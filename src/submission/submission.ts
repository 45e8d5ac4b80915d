// submission/ is how mail gets into the queue. A listener (smtp/, or the HTTP API) checks who the
// client is (access/), and hands a `Submission` to the `SubmissionService`. That has signing/
// authorise, repair and screen the message, signs a copy for each group of recipients (prepare.ts),
// and stores all copies in one commit. The client is told 250 only after that commit. Every failure
// reaches the listener as a `Refusal`, which is temporary unless the message or the client is at
// fault.
import type { Envelope } from "../message/envelope.js";
import type { Refusal } from "../message/smtp-reply.js";
import type { Tags } from "../message/tags.js";
import type { Submitter } from "../signing/submitter.js";
import type { NewMessage } from "../store/queue/records.js";
import type { Batch } from "../store/store.js";

export interface Submission {
  readonly submitter: Submitter;
  /** Addresses are as the client gave them, bare names included. */
  readonly envelope: Envelope;
  /**
   * The message as sent, with dot-stuffing removed. Reading it throws if the client disconnects
   * before the end.
   */
  readonly content: AsyncIterable<Buffer>;
  /**
   * Supplies an idempotency key, after all the content has been read. If an earlier commit holds
   * that key, nothing is stored.
   */
  readonly once?: (messages: readonly NewMessage[]) => Batch["once"];
  /** Tags beside those in the message's X-Sealpost-Tags fields. */
  readonly tags?: Tags;
  /** If this time is still to come, the message is stored unsigned until then. */
  readonly sendAt?: number;
  /** Marks a bounce that came to one of our SRS addresses. It is queued unsigned. */
  readonly isSrsReturn?: boolean;
}

export interface Acceptance {
  readonly queueId: string;
  /**
   * The copies that were stored, whose bodies can no longer be read. Empty if the `once` key was
   * already used.
   */
  readonly messages: readonly NewMessage[];
}

/** The copies of each of several submissions, in their order. A refused one has none. */
export type Copies = readonly (readonly NewMessage[])[];

export interface BatchTerms {
  /** Is told of each submission that is refused. If it throws, none of them is stored. */
  refused(refusal: Refusal, index: number): void;
  /** As a submission's `once`, for all of them together. */
  readonly once?: (copies: Copies) => Batch["once"];
}

/** What history keeps of refused mail, as far as it was known by then. */
export interface RefusedMail {
  readonly tenant?: string;
  readonly sender?: string;
  readonly recipients?: readonly string[];
  /** Whether the client is on no listed network and has not logged in. */
  readonly isStranger?: boolean;
}

/** What a listener calls to submit mail. Each method rejects only with a `Refusal`. */
export interface SubmissionService {
  /** Checks that there is disk space for a message, of this size if the client has declared one. */
  checkRoom(declaredSize?: number, submitter?: Submitter, mail?: RefusedMail): Promise<void>;
  /** Counts recipients against the submitter's hourly limit, and refuses them if they exceed it. */
  admitRecipients(submitter: Submitter, count: number, mail?: RefusedMail): Promise<void>;
  /** Resolves once the message is stored. It may reject before it has read all of the content. */
  submit(submission: Submission): Promise<Acceptance>;
  /** Stores several messages in one commit. Gives undefined if the `once` key was already used. */
  submitAll(submissions: readonly Submission[], terms: BatchTerms): Promise<Copies | undefined>;
  /** Logs and counts a refusal that a listener made by itself. With `mail`, history keeps it too. */
  noteRefusal(reason: string, fields: Readonly<Record<string, unknown>>, mail?: RefusedMail): void;
}

export function refusedMailOf({ sender, recipients }: Envelope): RefusedMail {
  return { sender, recipients: recipients.map(({ address }) => address) };
}
