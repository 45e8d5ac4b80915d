// How a kind of data takes part in a commit: its members in a batch, and the SQL that stores them.
import type { Transaction } from "./engines/transaction.js";
import type { Count, ReceivedReport } from "./feedback/records.js";
import type { NewWebhook } from "./outbox/records.js";
import type { HistoryEvent } from "./queue/records.js";
import type { NewSuppression } from "./suppressions/records.js";
import type { TenantEvent } from "./tenants/records.js";

/** What a batch can store beside mail and its outcomes. */
export interface Records {
  /** Extra history. The store writes the history of outcomes by itself. */
  readonly events?: readonly Omit<HistoryEvent, "at">[];
  /** Puts a value in shared state. If the key is there already, the whole batch is dropped. */
  readonly once?: { readonly key: string; readonly value: string; readonly keepFor: number };
  /** A report that we received. If its id is stored already, the whole batch is dropped. */
  readonly report?: Omit<ReceivedReport, "receivedAt">;
  readonly suppressions?: readonly NewSuppression[];
  readonly webhooks?: readonly NewWebhook[];
  readonly counts?: readonly Count[];
  readonly tenantEvents?: readonly TenantEvent[];
}

/** Its arguments and result must be plain data, because they cross to SQLite's worker thread. */
type Operation = (tx: Transaction, ...args: never[]) => Promise<unknown>;

/** What the sql.ts of a kind of data exports, as `sql`. */
export interface KindSql {
  readonly reads: Readonly<Record<string, Operation>>;
  readonly writes: Readonly<Record<string, Operation>>;
  /** Stores this kind's members of some batches, in the transaction that stores their mail. */
  commit?(tx: Transaction, batches: readonly Records[]): Promise<unknown>;
  /** Deletes a few expired rows, and says whether there may be more. */
  expire?(tx: Transaction): Promise<boolean>;
}
