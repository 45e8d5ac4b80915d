// Grouped commits. There is no timer: an engine starts on whatever is waiting, and what arrives
// during that sync makes up the next group. So a lone message waits for nobody, and the busier the
// relay is, the more each sync carries.
import { commitAll, type PackedBatch } from "../commit.js";
import { perform, type Request } from "./operations.js";
import type { Transaction } from "./transaction.js";

/** Bounds how long one transaction keeps other writers out. */
export const LARGEST_GROUP = 500;

export interface Transactor {
  /** Commits what the work wrote, or rolls it back and rejects. */
  write<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result>;
  /**
   * Whether this error could be caused by a single request, so that the others are worth retrying.
   */
  mayBeOneRequest(error: unknown): boolean;
}

async function performAll(tx: Transaction, group: readonly Request[]): Promise<unknown[]> {
  const commits = group.filter(({ name }) => name === "commit");
  const batches = commits.map(({ args }) => args[0] as PackedBatch);
  const stored = batches.length > 0 ? await commitAll(tx, batches) : [];
  const results: unknown[] = [];
  for (const request of group) {
    results.push(request.name === "commit" ? stored.shift() : await perform(tx, request));
  }
  return results;
}

/**
 * Runs writes in one transaction. If that fails, retries each half, so that only the bad request
 * fails.
 */
export async function commitGroup(
  transactor: Transactor,
  group: readonly Request[],
): Promise<PromiseSettledResult<unknown>[]> {
  try {
    const values = await transactor.write((tx) => performAll(tx, group));
    return values.map((value) => ({ status: "fulfilled", value }));
  } catch (reason) {
    if (group.length === 1 || !transactor.mayBeOneRequest(reason)) {
      return group.map(() => ({ status: "rejected", reason }));
    }
    const half = group.length >> 1;
    const first = await commitGroup(transactor, group.slice(0, half));
    return [...first, ...(await commitGroup(transactor, group.slice(half)))];
  }
}
