// The store keeps everything that must survive a restart, in SQLite or PostgreSQL. `openStore` gives
// a `Store`, which only relay/ and cli/ hold whole. Every other part is given the views that it
// needs: `MailQueue`, `QueueAdmin`, `SharedState`, `Suppressions`, `Outbox` or `FeedbackStore`.
// Changes that belong together, of whatever kinds, go in one `Batch` and so in one transaction.
// commit.ts explains why that loses no mail. The SQL is written once, for both engines.
//
// Each kind of data has a folder. To add a kind, copy outbox/, which is the smallest:
//
// 1. Make the folder. records.ts has the types and the view's interface, sql.ts exports a
//    `KindSql`, and view.ts builds the view from `Access`.
// 2. Add a migration to the end of the list in migrations/schema.ts.
// 3. Add a line to `KINDS` in kinds.ts.
//
// The part that uses the data opens the view itself, as in `openOutbox(store.access)`, so none of
// the folder is loaded until it is used. The sweep and `queue move` need no change. If the data
// must be committed together with mail, also add a member to `Records` in records.ts, and
// fill it from an `EnqueueHook` (enqueue-hooks.ts) or from delivery's `consequences`.
import type { FeedbackStore } from "./feedback/records.js";
import type { Access } from "./kinds.js";
import type { QueueAdmin } from "./queue/queue-admin.js";
import type { Claim, Lease, NewMessage, Outcome, ScheduledQueue } from "./queue/records.js";
import type { QueueMatches, QueueSearch } from "./queue/search.js";
import type { Records } from "./records.js";
import type { SharedState } from "./state/records.js";
import type { Suppressions } from "./suppressions/records.js";

/** Changes that are stored together or not at all. */
export interface Batch extends Records {
  readonly messages?: readonly NewMessage[];
  /**
   * Ends a lease and records its outcomes. If the lease has been lost, its recipients now belong to
   * someone else. Deliveries are then still recorded, because they happened, but the rest of the
   * batch is dropped. So a batch that is committed twice queues only one bounce.
   */
  readonly settle?: { readonly lease: Lease; readonly outcomes: readonly Outcome[] };
  /**
   * Removes the recipients of `settle`'s lease, whose place this batch's messages take. This is how
   * scheduled mail gives way to its signed copies.
   */
  readonly replaces?: boolean;
}

/** The view for storing mail and delivering it. */
export interface MailQueue {
  /** Resolves to true once the batch would survive a power loss, or to false if it was dropped. */
  commit(batch: Batch): Promise<boolean>;
  /** Each scheduled queue that has mail, and the time until its first message is due (0 if now). */
  scheduledQueues(): Promise<(ScheduledQueue & { readonly dueIn: number })[]>;
  /** Leases up to `limit` due messages, the most overdue first. `only` limits it to some ids. */
  claim(scheduled: ScheduledQueue, limit: number, only?: readonly string[]): Promise<Claim[]>;
  /** Searches the next window of a scheduled queue's due mail, without leasing any. */
  searchQueue(scheduled: ScheduledQueue, search: QueueSearch): Promise<QueueMatches>;
  /** Makes a token that no other lease has, for `NewRecipient.leaseToken`. */
  leaseToken(): string;
  /** Extends leases. Returns those that were lost to another relay, or to a hold or a delete. */
  renew(leases: readonly Lease[]): Promise<Lease[]>;
}

/** How long the queue keeps what it no longer needs for delivery. */
export interface Retention {
  readonly history: number;
  readonly keepFailed: number;
}

/** Every method rejects while the database is failing, and works again once it has recovered. */
export interface Store extends MailQueue, QueueAdmin, FeedbackStore {
  readonly state: SharedState;
  readonly suppressions: Suppressions;
  /** For opening a view that is loaded on demand. */
  readonly access: Access;
  /** Removes expired data and frees its space, in short steps. Call it about once a minute. */
  sweep(keep: Retention, stopping?: AbortSignal): Promise<void>;
  close(): Promise<void>;
}
