import type { Transaction } from "./engines/transaction.js";

/** The most rows that one step of the sweep removes. Mail is committed between two steps. */
export const EXPIRY_STEP = 250;

/** Deletes some rows whose `column` is at most `cutoff`, and says whether there may be more. */
export async function expireRows(
  tx: Transaction,
  { table, key, column }: { table: string; key: string; column: string },
  cutoff: number,
): Promise<boolean> {
  const gone = await tx.all(
    `DELETE FROM ${table} WHERE ${column} <= ?
       AND (${key}) IN (SELECT ${key} FROM ${table} WHERE ${column} <= ? LIMIT ?) RETURNING 1`,
    cutoff,
    cutoff,
    EXPIRY_STEP,
  );
  return gone.length >= EXPIRY_STEP;
}
