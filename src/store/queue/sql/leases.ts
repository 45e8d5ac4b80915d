// A lease puts a token on some recipients, and moves their due time to when the lease runs out. So
// a dead process's work falls due like any other, and one index serves every way of finding work.
//
// Statements that select by queue id never say `state = 'queued'`, because the planner might then
// scan that whole index. Testing the due time or the token has the same effect.
import type { Transaction } from "../../engines/transaction.js";
import { type Lease, LEASE_TIME, type ScheduledQueue } from "../records.js";
import { CONTENT_COLUMNS, lockMessages } from "./contents.js";
import { byMessage, type ContentRow, type MessageRow, type RecipientRow } from "./rows.js";

/** Replaces a token that was revoked. Its holder may not find out until its next renewal. */
export const REVOKED = "";

export interface ClaimRows {
  readonly message: MessageRow & ContentRow;
  readonly recipients: RecipientRow[];
}

const firstQueued = (column: string, where: string): string =>
  `(SELECT ${column} FROM recipients WHERE state = 'queued' AND ${where} ORDER BY ${column} LIMIT 1)`;

/**
 * Skips along the index from one scheduled queue to the next, so a long queue costs no more than a
 * short one.
 */
const SCHEDULED_QUEUES = `
  WITH RECURSIVE
    places (name) AS (
      SELECT ${firstQueued("destination", "destination >= ''")}
      UNION ALL
      SELECT ${firstQueued("destination", "destination > places.name")}
      FROM places WHERE name IS NOT NULL),
    streams (place, name) AS (
      SELECT name, ${firstQueued("stream", "destination = places.name")} FROM places
      UNION ALL
      SELECT place, ${firstQueued("stream", "destination = streams.place AND stream > streams.name")}
      FROM streams WHERE name IS NOT NULL)
  SELECT place, name,
    ${firstQueued("due_at", "destination = streams.place AND stream = streams.name")} AS due_at
  FROM streams WHERE name IS NOT NULL`;

export async function scheduledQueues(
  tx: Transaction,
): Promise<(ScheduledQueue & { dueIn: number })[]> {
  const rows = await tx.all<{ place: string; name: string; due_at: number }>(SCHEDULED_QUEUES);
  return rows.map((row) => ({
    destination: row.place,
    stream: row.name,
    dueIn: Math.max(0, row.due_at - tx.now),
  }));
}

async function longestDue(
  tx: Transaction,
  scheduled: ScheduledQueue,
  limit: number,
): Promise<string[]> {
  const rows = await tx.all<{ queue_id: string }>(
    `SELECT recipients.queue_id FROM recipients CROSS JOIN contents
     WHERE state = 'queued' AND destination = ? AND stream = ? AND due_at <= ?
       AND contents.queue_id = recipients.queue_id
     ORDER BY due_at, recipients.queue_id LIMIT ?
     FOR UPDATE OF contents SKIP LOCKED`,
    scheduled.destination,
    scheduled.stream,
    tx.now,
    limit,
  );
  return [...new Set(rows.map((row) => row.queue_id))];
}

async function lease(
  tx: Transaction,
  ids: string[],
  scheduled: ScheduledQueue,
  token: string,
): Promise<ClaimRows[]> {
  const leased = await tx.all<RecipientRow>(
    `UPDATE recipients SET lease = ? || queue_id, due_at = ?
     WHERE queue_id IN (?) AND destination = ? AND due_at <= ? RETURNING *`,
    token,
    tx.now + LEASE_TIME,
    ids,
    scheduled.destination,
    tx.now,
  );
  const recipientsOf = byMessage(leased.sort((a, b) => a.position - b.position));
  const messages = await tx.all<MessageRow & ContentRow>(
    `SELECT messages.*, ${CONTENT_COLUMNS} FROM contents JOIN messages ON id = queue_id
     WHERE queue_id IN (?)`,
    [...recipientsOf.keys()],
  );
  const messageOf = new Map(messages.map((message) => [message.id, message]));
  return ids.flatMap((id) => {
    const message = messageOf.get(id);
    const recipients = recipientsOf.get(id);
    return message && recipients ? { message, recipients } : [];
  });
}

/** Each lease's token is `token` followed by its queue id. */
export async function claim(
  tx: Transaction,
  scheduled: ScheduledQueue,
  limit: number,
  token: string,
  only?: readonly string[],
): Promise<ClaimRows[]> {
  if (only) {
    const ids = only.slice(0, limit);
    await lockMessages(tx, ids);
    return lease(tx, ids, scheduled, token);
  }
  const claims: ClaimRows[] = [];
  // The index lists recipients, so messages that have several take more than one round.
  while (claims.length < limit) {
    const ids = await longestDue(tx, scheduled, limit - claims.length);
    if (ids.length === 0) break;
    for (const claimed of await lease(tx, ids, scheduled, token)) claims.push(claimed);
  }
  return claims;
}

/**
 * Returns whether each lease is still held. A lease that ran out is held until someone else takes
 * it.
 */
export async function renew(tx: Transaction, leases: readonly Lease[]): Promise<boolean[]> {
  const ids = leases.map(({ queueId }) => queueId);
  await lockMessages(tx, ids);
  const renewed = await tx.all<{ queue_id: string; lease: string }>(
    "UPDATE recipients SET due_at = ? WHERE queue_id IN (?) AND lease IN (?) RETURNING queue_id, lease",
    tx.now + LEASE_TIME,
    ids,
    leases.map(({ token }) => token),
  );
  const held = new Set(renewed.map((row) => `${row.queue_id} ${row.lease}`));
  return leases.map(({ queueId, token }) => held.has(`${queueId} ${token}`));
}

/**
 * Revokes the leases on some locked recipients. A lease covers one SMTP transaction, so all of it
 * is revoked. Its other recipients fall due when it would have run out.
 */
export async function revoke(
  tx: Transaction,
  recipients: readonly Pick<RecipientRow, "queue_id" | "lease">[],
): Promise<void> {
  const leased = recipients.filter((row) => row.lease);
  if (leased.length === 0) return;
  await tx.run(
    "UPDATE recipients SET lease = ? WHERE queue_id IN (?) AND lease IN (?)",
    REVOKED,
    leased.map((row) => row.queue_id),
    leased.flatMap((row) => row.lease ?? []),
  );
}
