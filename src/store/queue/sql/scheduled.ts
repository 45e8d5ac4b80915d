// The queue's rules for scheduled mail, which waits unsigned under the destination `SCHEDULED`.
import type { Transaction } from "../../engines/transaction.js";
import { SCHEDULED, type Lease } from "../records.js";
import { releaseContents } from "./contents.js";
import type { RecipientRow } from "./rows.js";

/** The time before which each of these recipients' messages may not be sent, if it is scheduled. */
export async function sendTimes(
  tx: Transaction,
  recipients: readonly RecipientRow[],
): Promise<Map<string, number>> {
  const ids = recipients.flatMap((row) => (row.destination === SCHEDULED ? row.queue_id : []));
  if (ids.length === 0) return new Map();
  const rows = await tx.all<{ id: string; send_at: number }>(
    "SELECT id, send_at FROM messages WHERE id IN (?)",
    [...new Set(ids)],
  );
  return new Map(rows.map((row) => [row.id, row.send_at]));
}

/**
 * Removes the leased recipients of locked messages, whose signed copies the same transaction stores.
 * A message that has no other recipient goes too, which frees its id for the first copy. Its history
 * stays, and so becomes that copy's.
 */
export async function removeReplaced(tx: Transaction, leases: readonly Lease[]): Promise<void> {
  if (leases.length === 0) return;
  const ids = leases.map(({ queueId }) => queueId);
  const tokens = leases.map(({ token }) => token);
  await tx.run("DELETE FROM recipients WHERE queue_id IN (?) AND lease IN (?)", ids, tokens);
  await releaseContents(tx, ids);
  const gone = await tx.all<{ id: string }>(
    `DELETE FROM messages
     WHERE id IN (?) AND NOT EXISTS (SELECT 1 FROM recipients WHERE queue_id = messages.id)
     RETURNING id`,
    ids,
  );
  const freed = gone.map(({ id }) => id);
  await tx.run("DELETE FROM tags WHERE queue_id IN (?)", freed);
  // The copies number their recipients afresh.
  await tx.run("UPDATE events SET position = NULL WHERE queue_id IN (?)", freed);
}
