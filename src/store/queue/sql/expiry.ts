// Removes old mail and history from the queue. Each function does one short step of the sweep.
import { HOUR } from "../../../base/clock.js";
import type { Transaction } from "../../engines/transaction.js";
import { EXPIRY_STEP } from "../../expiry.js";
import { dropBodies, lockMessages, releaseContents } from "./contents.js";
import { record } from "./events.js";

/** A body that has gained no chunk for this long was left by a process that died. */
const ABANDONED_AFTER = HOUR;

export async function expireStaged(tx: Transaction): Promise<boolean> {
  const abandoned = await tx.all<{ id: string }>(
    "SELECT id FROM bodies WHERE staged_at <= ? LIMIT 1",
    tx.now - ABANDONED_AFTER,
  );
  await dropBodies(
    tx,
    abandoned.map(({ id }) => id),
  );
  return abandoned.length > 0;
}

export async function expireFailed(tx: Transaction, keepFor: number): Promise<boolean> {
  const cutoff = tx.now - keepFor;
  const old = await tx.all<{ queue_id: string }>(
    "SELECT queue_id FROM recipients WHERE state = 'failed' AND changed_at <= ? LIMIT ?",
    cutoff,
    EXPIRY_STEP,
  );
  if (old.length === 0) return false;
  const ids = old.map((row) => row.queue_id);
  await lockMessages(tx, ids);
  const expired = await tx.all<{ queue_id: string; position: number }>(
    `UPDATE recipients SET state = 'deleted', changed_at = ?
     WHERE queue_id IN (?) AND state = 'failed' AND changed_at <= ? RETURNING queue_id, position`,
    tx.now,
    ids,
    cutoff,
  );
  const detail = "It had failed, and was kept for as long as queue.keepFailed allows";
  await record(
    tx,
    expired.map((row) => ({
      queueId: row.queue_id,
      position: row.position,
      kind: "deleted",
      detail,
    })),
  );
  await releaseContents(tx, ids);
  return true;
}

/**
 * Forgets messages whose last recipient ended more than `keepFor` ago. Ids sort by time, so this
 * walks from the oldest, and needs no index that every message would pay for. It gives the id to go
 * on from, until it comes to messages that are too young.
 */
export async function expireHistory(
  tx: Transaction,
  keepFor: number,
  after: string,
): Promise<string | undefined> {
  const cutoff = tx.now - keepFor;
  const window = await tx.all<{ id: string; accepted_at: number }>(
    "SELECT id, accepted_at FROM messages WHERE id > ? ORDER BY id LIMIT ?",
    after,
    EXPIRY_STEP,
  );
  const last = window.findLast((row) => row.accepted_at <= cutoff)?.id;
  if (last === undefined) return undefined;
  await tx.lock(["expire history"]);
  const forgotten = await tx.all<{ id: string }>(
    `DELETE FROM messages WHERE id > ? AND id <= ?
       AND NOT EXISTS (SELECT 1 FROM contents WHERE queue_id = messages.id)
       AND NOT EXISTS (SELECT 1 FROM recipients WHERE queue_id = messages.id AND changed_at > ?)
     RETURNING id`,
    after,
    last,
    cutoff,
  );
  await tx.run(
    "DELETE FROM recipients WHERE queue_id IN (?)",
    forgotten.map(({ id }) => id),
  );
  await tx.run(
    "DELETE FROM tags WHERE queue_id IN (?)",
    forgotten.map(({ id }) => id),
  );
  // Events are deleted by range, which includes any that were written after their message was
  // deleted.
  await tx.run(
    `DELETE FROM events WHERE queue_id > ? AND queue_id <= ?
       AND NOT EXISTS (SELECT 1 FROM messages WHERE id = events.queue_id)`,
    after,
    last,
  );
  return last;
}
