// Mail as an application sees it: one entry for each submission, however many copies it became.
import type { Transaction } from "../engines/transaction.js";
import { folded, INDEXED_LENGTH } from "../migrations/dialect.js";
import type { TracedMessage } from "../queue/queue-admin.js";
import { SCHEDULED } from "../queue/records.js";
import { lockMessages } from "../queue/sql/contents.js";
import { record } from "../queue/sql/events.js";
import { lowerAscii } from "../queue/sql/selection.js";
import { historyOf } from "../queue/sql/trace.js";
import type { KindSql } from "../records.js";

export interface SubmissionSearch {
  readonly tenant?: string;
  /** `name=value`. */
  readonly tag?: string;
  /** Lists what is older than this id, or with `before`, what is newer than that one. */
  readonly after?: string;
  readonly before?: string;
  readonly limit: number;
}

/** The ids of first copies, the nearest to the cursor first. */
async function submissionIds(
  tx: Transaction,
  { tenant, tag, after = "~", before, limit }: SubmissionSearch,
): Promise<string[]> {
  const [from, id] =
    tag === undefined
      ? ["messages WHERE TRUE", "id"]
      : [`tags CROSS JOIN messages WHERE id = queue_id AND ${folded("tag")} = ?`, "queue_id"];
  const rows = await tx.all<{ id: string }>(
    `SELECT id FROM ${from} ${tenant === undefined ? "" : "AND tenant = ?"}
       AND submission_id IS NULL AND report_on IS NULL AND ${id} ${before ? ">" : "<"} ?
     ORDER BY ${id} ${before ? "" : "DESC"} LIMIT ?`,
    ...(tag === undefined ? [] : [Array.from(lowerAscii(tag)).slice(0, INDEXED_LENGTH).join("")]),
    ...(tenant === undefined ? [] : [tenant]),
    before ?? after,
    limit,
  );
  return [...new Set(rows.map((row) => row.id))];
}

/** Every copy of the submission that a message belongs to, the first copy first. */
async function copiesOf(tx: Transaction, queueId: string): Promise<TracedMessage[]> {
  const [first] = await tx.all<{ id: string }>(
    "SELECT coalesce(submission_id, id) AS id FROM messages WHERE id = ? AND report_on IS NULL",
    queueId,
  );
  if (!first) return [];
  const others = await tx.all<{ id: string }>(
    "SELECT id FROM messages WHERE submission_id = ?",
    first.id,
  );
  const ids = [first, ...others].map(({ id }) => id);
  return (await historyOf(tx, ids)).filter(({ reportOn }) => reportOn === undefined);
}

/**
 * Moves a scheduled message to another time. Returns false if none of it is waiting to be signed.
 * Clearing the lease makes a relay that is signing it at this moment drop its copies.
 */
async function reschedule(
  tx: Transaction,
  id: string,
  sendAt: number,
  by: string,
): Promise<boolean> {
  await lockMessages(tx, [id]);
  const moved = await tx.all(
    `UPDATE recipients
     SET due_at = CASE WHEN state = 'queued' THEN CAST(? AS BIGINT) END, lease = NULL, attempts = 0,
       reason = CASE WHEN state = 'queued' THEN '' ELSE reason END, changed_at = ?
     WHERE queue_id = ? AND destination = ? AND state || '' IN ('queued', 'held') RETURNING 1`,
    sendAt,
    tx.now,
    id,
    SCHEDULED,
  );
  if (moved.length === 0) return false;
  const move =
    "UPDATE messages SET expires_at = expires_at - send_at + ?, send_at = ? WHERE id = ?";
  await tx.run(move, sendAt, sendAt, id);
  const detail = `for ${new Date(sendAt).toISOString()}, by ${by}`;
  await record(tx, [{ queueId: id, kind: "rescheduled", detail }]);
  return true;
}

export const sql = { reads: { submissionIds, copiesOf }, writes: { reschedule } } satisfies KindSql;
