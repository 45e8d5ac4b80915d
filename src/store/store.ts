import type {
  Count,
  FeedbackStore,
  NewSuppression,
  NewWebhook,
  ReceivedReport,
} from "./feedback/records.js";
import type { QueueAdmin } from "./queue/queue-admin.js";
import type {
  Claim,
  HistoryEvent,
  ScheduledQueue,
  Lease,
  NewMessage,
  Outcome,
} from "./queue/records.js";
import type { QueueMatches, QueueSearch } from "./queue/search.js";

/** How long a claim or a renewal holds, by the store's clock. */
export const LEASE_TIME = 30_000;

/** Changes that are stored together or not at all. */
export interface Batch {
  readonly messages?: readonly NewMessage[];
  /**
   * Ends a lease. Where the lease is no longer held, someone else now answers for its recipients:
   * only the deliveries are recorded, since they are facts, and the rest of the batch is dropped.
   * So a batch that is committed twice makes one bounce.
   */
  readonly settle?: { readonly lease: Lease; readonly outcomes: readonly Outcome[] };
  /** History beyond the outcomes, which the store writes itself. */
  readonly events?: readonly Omit<HistoryEvent, "at">[];
  /** Puts a value in `state`, and drops the batch where that key is already there. */
  readonly once?: { readonly key: string; readonly value: string; readonly keepFor: number };
  /** Lists a report that came to us, and drops the batch where one with its id is there. */
  readonly report?: Omit<ReceivedReport, "receivedAt">;
  readonly suppressions?: readonly NewSuppression[];
  readonly webhooks?: readonly NewWebhook[];
  readonly counts?: readonly Count[];
}

export interface StateEntry {
  readonly key: string;
  readonly value: string;
  /** Grows with each write. */
  readonly version: number;
}

/** Small durable values that every relay on the queue sees. */
export interface SharedState {
  get(key: string): Promise<StateEntry | undefined>;
  list(prefix: string): Promise<StateEntry[]>;
  /**
   * With `ifVersion`, writes only over that version, 0 meaning no entry, and says whether it did.
   * With `keepFor` as well, that is a lock which a dead holder gives up.
   */
  put(
    key: string,
    value: string,
    options?: { ifVersion?: number; keepFor?: number },
  ): Promise<boolean>;
  delete(key: string): Promise<void>;
  /** Takes `amount` from an allowance of `limit` in each `period`, or takes nothing and says no. */
  spend(key: string, amount: number, limit: number, period: number): Promise<boolean>;
}

/** How long the queue keeps what it no longer needs for delivery. */
export interface Retention {
  readonly history: number;
  readonly keepFailed: number;
}

/** The queue. Every method rejects while the engine is failing, and works again once it is well. */
export interface Store extends QueueAdmin, FeedbackStore {
  /** Resolves once the batch would survive a power loss: true, or false where it was dropped. */
  commit(batch: Batch): Promise<boolean>;

  /** Makes a write, and rejects with the cause where mail could not be stored now. */
  checkWritable(): Promise<void>;

  /** Each lane with queued mail, and how long until its first is due: 0 where it is. */
  scheduledQueues(): Promise<(ScheduledQueue & { readonly dueIn: number })[]>;
  /** Leases up to `limit` messages of a lane that are due, the longest due first, or `only` these. */
  claim(scheduled: ScheduledQueue, limit: number, only?: readonly string[]): Promise<Claim[]>;
  /** Looks through the next stretch of a lane's due mail, and leases none of it. */
  searchQueue(scheduled: ScheduledQueue, search: QueueSearch): Promise<QueueMatches>;
  /** A token that no other lease has, for `NewRecipient.leaseToken`. */
  leaseToken(): string;
  /** Extends leases, and gives those that are lost: taken over, or held or deleted by an operator. */
  renew(leases: readonly Lease[]): Promise<Lease[]>;

  readonly state: SharedState;

  /** Removes what has expired and gives back its space, in short steps. For every minute or so. */
  sweep(keep: Retention, stopping?: AbortSignal): Promise<void>;

  close(): Promise<void>;
}
