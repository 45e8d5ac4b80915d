// The operator's side of the store. Times are milliseconds since the Unix epoch.
import type { EnvelopeRecipient } from "../../message/envelope.js";
import type { PageRequest } from "../paging.js";
import type { QueueFilter } from "./filter.js";
import type { Claim, HistoryEvent, MessageFacts, RecipientState, SignatureRef } from "./records.js";
import type { Period, Stats } from "./stats.js";

export interface RecipientStatus extends EnvelopeRecipient {
  readonly position: number;
  readonly destination: string;
  readonly state: RecipientState;
  /** Whether a relay is trying it at this moment. */
  readonly active: boolean;
  readonly attempts: number;
  /** Present while it is queued and not active. */
  readonly nextAttemptAt?: number;
  /** The last reply, or why it is held or suppressed. Empty where there is none. */
  readonly reason: string;
}

export interface QueueEntry extends MessageFacts {
  readonly recipients: readonly RecipientStatus[];
}

export interface TracedMessage extends QueueEntry {
  /** The oldest first. */
  readonly events: readonly HistoryEvent[];
  /** The queue ids of the delivery reports that were made about it. */
  readonly reports: readonly string[];
}

export interface Page<Entry> {
  readonly messages: readonly Entry[];
  /** Absent on the last page. */
  readonly next?: string;
}

/** Recipients, by state. */
export interface StateCounts {
  queued: number;
  held: number;
  failed: number;
}

export interface DestinationSummary extends StateCounts {
  destination: string;
  oldestAt: number;
  lastReason: string;
}

export interface QueueSummary extends Readonly<StateCounts> {
  readonly messages: number;
  /** The one with most recipients first. */
  readonly destinations: readonly DestinationSummary[];
  /** Recipients by the age of their message, in bands such as `5m-1h`, the youngest first. */
  readonly ages: readonly { readonly age: string; readonly recipients: number }[];
  /** The commonest last reasons. Reasons that differ only in an address or an id count as one. */
  readonly reasons: readonly { readonly reason: string; readonly recipients: number }[];
}

export type QueueAction = "retry" | "hold" | "release" | "delete";

/** The recipients that an operator was shown: their positions, by queue id. */
export type ShownRecipients = ReadonlyMap<string, readonly number[]>;

/** What an action changed. */
export interface Changed {
  readonly messages: number;
  readonly recipients: number;
}

/** The key in shared state that each `retry` writes, so that relays end their back-offs. */
export const RETRY_REQUESTED = "retry-requested";

/** Every method is safe beside a running relay, because long work is done in short transactions. */
export interface QueueAdmin {
  /** Makes a test write, and rejects with the cause if mail could not be stored now. */
  checkWritable(): Promise<void>;
  /**
   * Counts recipients. `oldestAge` is the age of the oldest queued message, or 0. Cheap enough for
   * each metrics scrape.
   */
  depth(): Promise<StateCounts & { readonly oldestAge: number }>;
  summary(filter: QueueFilter): Promise<QueueSummary>;
  /** Messages that are still in the queue, the oldest first, with the recipients that match. */
  list(filter: QueueFilter, page: PageRequest): Promise<Page<QueueEntry>>;
  /**
   * `by` names the operator in history. A failed recipient is retried only by id or by state. With
   * `shown`, no other recipient is changed, whatever has come to match the filter.
   */
  act(
    action: QueueAction,
    filter: QueueFilter,
    by: string,
    shown?: ShownRecipients,
  ): Promise<Changed>;
  /**
   * Finds the newest messages with a queue id, Message-ID, sender or recipient, and lists them
   * oldest first. It adds the delivery reports on them and the messages that they report on, which
   * do not count toward the limit. With `tenant`, it finds that tenant's messages and no others.
   */
  trace(query: string, page: PageRequest, tenant?: string): Promise<Page<TracedMessage>>;
  /** Counts the mail that was accepted in a period, and the outcomes that were recorded in it. */
  stats(period: Period): Promise<Stats>;
  /** The signed bytes of a message, until its last recipient is done. */
  content(queueId: string): Promise<Pick<Claim, "header" | "body"> | undefined>;
  /**
   * The acceptance time of the oldest message that carries this signature and may still be sent.
   */
  oldestUse(signature: SignatureRef): Promise<number | undefined>;
}

/** For `JSON.stringify`: writes each field named `at` or `…At` as an ISO 8601 time. */
export function isoTimes(key: string, value: unknown): unknown {
  const isTime = typeof value === "number" && (key === "at" || key.endsWith("At"));
  return isTime ? new Date(value).toISOString() : value;
}
