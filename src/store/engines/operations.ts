// Everything that an engine can be asked to do. An operation is a function of a transaction and of
// plain data, and it returns plain data, so that it can be called by name from another thread. Those
// of the queue and of shared state are listed here. The other kinds of data are in ../kinds.ts.
import { commitAll, type PackedBatch } from "../commit.js";
import { type Caller, expireKind, performIn } from "../kinds.js";
import { act } from "../queue/sql/actions.js";
import { dropBodies, readChunk, stageChunk } from "../queue/sql/contents.js";
import { expireFailed, expireHistory, expireStaged } from "../queue/sql/expiry.js";
import { historyWindow } from "../queue/sql/history.js";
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
import { deleteState, expireState, getState, listState, putState, spend } from "../state/sql.js";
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
  historyWindow,
  readKind: performIn("reads"),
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
  expireKind,
  writeKind: performIn("writes"),
};

const OPERATIONS = { ...READS, ...WRITES };

type Operations = typeof OPERATIONS;

/** Runs an operation, all or nothing. A write resolves once it is on the disk. */
export type Call = Caller<Operations>;

export interface Request {
  readonly name: keyof Operations;
  readonly args: readonly unknown[];
}

export interface Engine {
  /** What `Call` does, without its types. */
  request(request: Request): Promise<unknown>;
  /** Gives some free space back to the file system, and says whether there is more. */
  compact(): Promise<boolean>;
  /** Called once, when no request is in progress. */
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
