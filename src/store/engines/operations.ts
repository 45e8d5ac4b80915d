// Everything that an engine can be asked to do. An operation is a function of a transaction and of
// plain data, and it returns plain data, so that it can be called by name from another thread. To
// add one, write it under sql/ and list it here.
import { commitAll, type PackedBatch } from "../commit.js";
import {
  expireFailed,
  expireFeedback,
  expireHistory,
  expireStaged,
  expireState,
} from "../expiry.js";
import { dayTotals } from "../feedback/counts-sql.js";
import { reportWindow } from "../feedback/reports-sql.js";
import { claimWebhooks, dropWebhooks, settleWebhooks, webhookBeyond } from "../outbox/sql.js";
import { act } from "../queue/sql/actions.js";
import { dropBodies, readChunk, stageChunk } from "../queue/sql/contents.js";
import { claim, scheduledQueues, renew } from "../queue/sql/leases.js";
import { searchQueue } from "../queue/sql/search.js";
import { matchWindow } from "../queue/sql/selection.js";
import {
  depth,
  listEntries,
  oldestUseInWindow,
  readContent,
  tallyWindow,
} from "../queue/sql/survey.js";
import { trace } from "../queue/sql/trace.js";
import { deleteState, getState, listState, putState, spend } from "../state/sql.js";
import {
  addSuppressions,
  findSuppressions,
  removeSuppressions,
  suppressionWindow,
} from "../suppressions/sql.js";
import type { Transaction } from "./transaction.js";

const READS = {
  scheduledQueues,
  searchQueue,
  readChunk,
  getState,
  listState,
  depth,
  tallyWindow,
  matchWindow,
  listEntries,
  readContent,
  oldestUseInWindow,
  trace,
  findSuppressions,
  suppressionWindow,
  reportWindow,
  webhookBeyond,
  dayTotals,
};

const WRITES = {
  commit: async (tx: Transaction, batch: PackedBatch) =>
    (await commitAll(tx, [batch])).every(Boolean),
  stageChunk,
  dropBodies,
  claim,
  renew,
  putState,
  deleteState,
  spend,
  act,
  expireStaged,
  expireState,
  expireFailed,
  expireHistory,
  expireFeedback,
  addSuppressions,
  removeSuppressions,
  claimWebhooks,
  settleWebhooks,
  dropWebhooks,
};

const OPERATIONS = { ...READS, ...WRITES };

type Operations = typeof OPERATIONS;
type Arguments<Operation> = Operation extends (tx: Transaction, ...rest: infer Rest) => unknown
  ? Rest
  : never;

/** Runs an operation, all or nothing. A write resolves once it is on the disk. */
export type Call = <Name extends keyof Operations>(
  name: Name,
  ...args: Arguments<Operations[Name]>
) => ReturnType<Operations[Name]>;

export interface Request {
  readonly name: keyof Operations;
  readonly args: readonly unknown[];
}

export interface Engine {
  /** What `Call` does, without its types. */
  request(request: Request): Promise<unknown>;
  /** Gives some free space back to the file system, and says whether there is more. */
  compact(): Promise<boolean>;
  /** Called once, with no request in hand. */
  close(): Promise<void>;
}

export function caller(request: Engine["request"]): Call {
  return ((name, ...args) => request({ name, args })) as Call;
}

export function isRead({ name }: Request): boolean {
  return name in READS;
}

export function perform(tx: Transaction, { name, args }: Request): Promise<unknown> {
  const operation = OPERATIONS[name] as (tx: Transaction, ...args: unknown[]) => Promise<unknown>;
  return operation(tx, ...args);
}
