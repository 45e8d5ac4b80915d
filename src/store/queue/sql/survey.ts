// What is in the queue now.
import { DAY, HOUR, MINUTE } from "../../../base/clock.js";
import type { Transaction } from "../../engines/transaction.js";
import type { QueueFilter } from "../filter.js";
import type { QueueEntry, RecipientStatus, StateCounts } from "../queue-admin.js";
import { SCHEDULED, type SignatureRef } from "../records.js";
import { CONTENT_COLUMNS } from "./contents.js";
import {
  byMessage,
  type ContentRow,
  envelopeRecipientOf,
  factsOf,
  type MessageRow,
  type RecipientRow,
  signatureText,
} from "./rows.js";
import { selection, windowAfter } from "./selection.js";

/** Each band's name, and the age that it stops at. */
export const AGE_BANDS = [
  ["0-5m", 5 * MINUTE],
  ["5m-1h", HOUR],
  ["1h-4h", 4 * HOUR],
  ["4h-1d", DAY],
  ["1d+", Number.MAX_SAFE_INTEGER],
] as const;

const BAND = AGE_BANDS.map(([name, end]) => `WHEN age < ${end} THEN '${name}'`).join(" ");

/** Recipients that are alike in all that a summary shows. */
export interface Tally {
  readonly destination: string;
  readonly state: keyof StateCounts;
  readonly reason: string;
  readonly band: string;
  readonly recipients: number;
  readonly oldest_at: number;
  readonly changed_at: number;
}

export async function tallyWindow(
  tx: Transaction,
  filter: QueueFilter,
  after: string,
): Promise<{ messages: number; tallies: Tally[]; next: string | undefined }> {
  const { ids, next } = await windowAfter(tx, after, filter.ids);
  const [picked, ...parameters] = selection(tx, { ...filter, ids });
  const [distinct] = await tx.all<{ messages: number }>(
    `SELECT count(DISTINCT queue_id) AS messages ${picked}`,
    ...parameters,
  );
  const tallies = await tx.all<Tally>(
    `SELECT destination, state, reason, CASE ${BAND} END AS band, count(*) AS recipients,
       min(accepted_at) AS oldest_at, max(changed_at) AS changed_at
     FROM (SELECT destination, state, reason, changed_at, accepted_at, ? - accepted_at AS age
       ${picked}) AS picked
     GROUP BY destination, state, reason, band`,
    tx.now,
    ...parameters,
  );
  return { messages: distinct?.messages ?? 0, tallies, next };
}

/** Scheduled mail counts as queued only once signing it has failed. Until then it is no backlog. */
export async function depth(tx: Transaction): Promise<StateCounts & { oldestAge: number }> {
  const [found] = await tx.all<StateCounts & { oldest_at: number | null }>(
    `SELECT queued,
       (SELECT count(*) FROM recipients WHERE state = 'held') AS held,
       (SELECT count(*) FROM recipients WHERE state = 'failed') AS failed,
       (SELECT CASE WHEN send_at > accepted_at THEN send_at ELSE accepted_at END
        FROM messages WHERE id = oldest) AS oldest_at
     FROM (SELECT count(*) AS queued, min(queue_id) AS oldest FROM recipients
       WHERE state = 'queued' AND (destination <> '${SCHEDULED}' OR attempts > 0)) AS due`,
  );
  const { queued = 0, held = 0, failed = 0 } = found ?? {};
  return { queued, held, failed, oldestAge: Math.max(0, tx.now - (found?.oldest_at ?? tx.now)) };
}

function statusOf(row: RecipientRow, now: number): RecipientStatus {
  const active = Boolean(row.lease) && (row.due_at ?? 0) > now;
  return {
    position: row.position,
    ...envelopeRecipientOf(row),
    destination: row.destination,
    state: row.state,
    active,
    attempts: row.attempts,
    ...(row.due_at !== null && !active && { nextAttemptAt: row.due_at }),
    reason: row.reason,
  };
}

/** The messages that some recipients belong to, each with just those recipients. */
export async function entriesOf(tx: Transaction, rows: RecipientRow[]): Promise<QueueEntry[]> {
  const recipientsOf = byMessage(rows);
  const select = "SELECT * FROM messages WHERE id IN (?) ORDER BY id";
  const messages = await tx.all<MessageRow>(select, [...recipientsOf.keys()]);
  return messages.map((message) => ({
    ...factsOf(message),
    recipients: (recipientsOf.get(message.id) ?? []).map((row) => statusOf(row, tx.now)),
  }));
}

export function pickRecipients(tx: Transaction, filter: QueueFilter): Promise<RecipientRow[]> {
  const [picked, ...parameters] = selection(tx, filter);
  return tx.all(`SELECT recipients.* ${picked} ORDER BY queue_id, position`, ...parameters);
}

export async function listEntries(tx: Transaction, filter: QueueFilter): Promise<QueueEntry[]> {
  return entriesOf(tx, await pickRecipients(tx, filter));
}

export async function readContent(tx: Transaction, id: string): Promise<ContentRow | undefined> {
  const select = `SELECT ${CONTENT_COLUMNS} FROM contents WHERE queue_id = ?`;
  const [content] = await tx.all<ContentRow>(select, id);
  return content;
}

export async function oldestUseInWindow(
  tx: Transaction,
  signature: SignatureRef,
  after: string,
): Promise<{ at: number | undefined; next: string | undefined }> {
  const { ids, next } = await windowAfter(tx, after);
  const [oldest] = await tx.all<{ at: number | null }>(
    `SELECT min(accepted_at) AS at FROM messages
     WHERE id IN (?) AND replace(signatures, ?, '') <> signatures`,
    ids,
    signatureText(signature),
  );
  return { at: oldest?.at ?? undefined, next };
}
