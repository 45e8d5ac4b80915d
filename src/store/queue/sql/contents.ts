// The bytes of messages: stored while some recipient needs them, and no longer.
import { reclaimAfter } from "../../../base/reclaim.js";
import type { Transaction } from "../../engines/transaction.js";
import { UNFINISHED } from "./rows.js";

/** The most of a body that one row holds, and so the most that is read or written at once. */
export const STORED_CHUNK = 256 * 1024;

/** Stored as the checksum of a message whose row could not be read. No bytes can match it. */
export const UNREADABLE = -1;

export type ChunkRow = { body_id: string; start: number; bytes: Uint8Array };

/** A message's row in `contents` is its lock: whoever changes its recipients takes this first. */
export async function lockMessages(tx: Transaction, ids: readonly string[]): Promise<void> {
  await tx.run("SELECT 1 FROM contents WHERE queue_id IN (?) ORDER BY queue_id FOR UPDATE", ids);
}

export class BodySwept extends Error {
  override message = "A body took so long to store that it was swept away";
}

export async function stageChunk(tx: Transaction, chunk: ChunkRow): Promise<void> {
  if (chunk.start === 0) {
    await tx.insert("bodies", [{ id: chunk.body_id, staged_at: tx.now }]);
  } else {
    const touch = "UPDATE bodies SET staged_at = ? WHERE id = ? RETURNING id";
    if ((await tx.all(touch, tx.now, chunk.body_id)).length === 0) throw new BodySwept();
  }
  await tx.insert("chunks", [chunk]);
  reclaimAfter(chunk.bytes.length);
}

/**
 * Marks staged bodies as in use, so that the sweep leaves them. Call it in the transaction that
 * stores their message.
 */
export async function adoptBodies(tx: Transaction, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return;
  const adopted = await tx.all(
    "UPDATE bodies SET staged_at = NULL WHERE id IN (?) RETURNING id",
    ids,
  );
  if (adopted.length < ids.length) throw new BodySwept();
}

/** Deletes those of these bodies that no message refers to. */
export async function dropBodies(tx: Transaction, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return;
  // Without the lock, two relays that finish the last two copies at once would both keep the body.
  await tx.run("SELECT 1 FROM bodies WHERE id IN (?) ORDER BY id FOR UPDATE", ids);
  const dropped = await tx.all<{ id: string }>(
    `DELETE FROM bodies
     WHERE id IN (?) AND NOT EXISTS (SELECT 1 FROM contents WHERE body_id = bodies.id)
     RETURNING id`,
    ids,
  );
  await tx.run(
    "DELETE FROM chunks WHERE body_id IN (?)",
    dropped.map(({ id }) => id),
  );
}

/** Deletes the bytes of those locked messages that have no recipient left to go to. */
export async function releaseContents(tx: Transaction, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return;
  const released = await tx.all<{ body_id: string | null }>(
    `DELETE FROM contents
     WHERE queue_id IN (?) AND NOT EXISTS (
       SELECT 1 FROM recipients WHERE queue_id = contents.queue_id AND state IN ${UNFINISHED})
     RETURNING body_id`,
    ids,
  );
  await dropBodies(
    tx,
    released.flatMap((row) => row.body_id ?? []),
  );
}

export async function readChunk(
  tx: Transaction,
  bodyId: string,
  start: number,
): Promise<Uint8Array | undefined> {
  const select = "SELECT bytes FROM chunks WHERE body_id = ? AND start = ?";
  const [chunk] = await tx.all<Pick<ChunkRow, "bytes">>(select, bodyId, start);
  reclaimAfter(chunk?.bytes.length ?? 0);
  return chunk?.bytes;
}

/** The columns of `contents`, with a shared body of one chunk read as though it were there. */
export const CONTENT_COLUMNS = `
  queue_id, contents.body_id, body_size, header, header_crc, body_crc,
  CASE WHEN body IS NULL AND body_size <= ${STORED_CHUNK}
    THEN (SELECT bytes FROM chunks WHERE chunks.body_id = contents.body_id AND start = 0)
    ELSE body END AS body`;
