// Reads history a window of messages at a time. No index finds events by their time, since every
// message would pay for it. So all messages up to the period's end are walked, oldest first.
import type { Transaction } from "../../engines/transaction.js";
import { OUTCOMES, type OutcomeKind, type Period } from "../stats.js";

const WINDOW = 200;

interface MessageRow {
  readonly id: string;
  readonly author: string;
  readonly size: number;
  readonly signatures: string;
  readonly accepted_at: number;
}

interface OutcomeRow {
  readonly queue_id: string;
  readonly address: string;
  readonly destination: string;
  readonly kind: OutcomeKind;
  readonly detail: string;
}

export interface HistoryWindow {
  readonly messages: readonly MessageRow[];
  readonly outcomes: readonly OutcomeRow[];
  readonly next: string | undefined;
}

export async function historyWindow(
  tx: Transaction,
  { since, until }: Period,
  after: string,
): Promise<HistoryWindow> {
  const messages = await tx.all<MessageRow>(
    `SELECT id, author, size, signatures, accepted_at FROM messages
     WHERE id > ? ORDER BY id LIMIT ${WINDOW}`,
    after,
  );
  const last = messages.at(-1);
  if (!last) return { messages, outcomes: [], next: undefined };
  const range = [after, last.id, since, until];
  // A recipient that is suppressed on arrival has no event, so that outcome is read from its state.
  const outcomes = await tx.all<OutcomeRow>(
    `SELECT events.queue_id, address, destination, kind, detail FROM events
     JOIN recipients ON recipients.queue_id = events.queue_id AND recipients.position = events.position
     WHERE events.queue_id > ? AND events.queue_id <= ? AND at >= ? AND at < ? AND kind IN (?)
     UNION ALL
     SELECT queue_id, address, destination, state, reason FROM recipients
     WHERE queue_id > ? AND queue_id <= ? AND changed_at >= ? AND changed_at < ?
       AND state = 'suppressed'`,
    ...range,
    OUTCOMES.filter((kind) => kind !== "suppressed"),
    ...range,
  );
  const isOver = messages.every((message) => message.accepted_at >= until);
  return { messages, outcomes, next: isOver ? undefined : last.id };
}
