// One step of a search through a scheduled queue. A step reads a bounded part of the index, so a
// backlog of any size never holds up other work.
import type { Transaction } from "../../engines/transaction.js";
import type { ScheduledQueue } from "../records.js";
import { isAmong, type QueueMatches, type QueueSearch, type Wanted } from "../search.js";
import type { MessageRow, RecipientRow } from "./rows.js";

const WINDOW = 1000;

type Candidate = Pick<RecipientRow, "queue_id" | "warned" | "notify"> &
  Pick<MessageRow, "sender" | "author" | "accepted_at"> & { readonly due_at: number };

function matches(row: Candidate, wanted: Wanted): boolean {
  if (wanted.kind === "other-senders") return !isAmong(wanted.refused, row.author, row.sender);
  const wantsWarning = row.sender !== "" && (row.notify?.includes("DELAY") ?? true);
  return wantsWarning && !row.warned && row.accepted_at <= wanted.acceptedBy;
}

export async function searchQueue(
  tx: Transaction,
  scheduled: ScheduledQueue,
  { wanted, limit, after }: QueueSearch,
): Promise<QueueMatches> {
  const rows = await tx.all<Candidate>(
    `SELECT queue_id, due_at, warned, notify, sender, author, accepted_at
     FROM (
       SELECT queue_id, due_at, warned, notify FROM recipients
       WHERE state = 'queued' AND destination = ? AND stream = ? AND due_at <= ?
         AND (due_at, queue_id) > (?, ?)
       ORDER BY due_at, queue_id LIMIT ${WINDOW}) AS due
     CROSS JOIN messages WHERE messages.id = due.queue_id
     ORDER BY due_at, queue_id`,
    scheduled.destination,
    scheduled.stream,
    tx.now,
    after?.dueAt ?? -1,
    after?.queueId ?? "",
  );
  const found = new Set<string>();
  for (const [index, row] of rows.entries()) {
    if (matches(row, wanted)) found.add(row.queue_id);
    if (found.size < limit && index < WINDOW - 1) continue;
    return { queueIds: [...found], next: { dueAt: row.due_at, queueId: row.queue_id } };
  }
  return { queueIds: [...found] };
}
