import type { Transaction } from "../../engines/transaction.js";
import type { HistoryEvent } from "../records.js";

export type NewEvent = Omit<HistoryEvent, "at">;

export type EventRow = {
  queue_id: string;
  at: number;
  serial: number;
  position: number | null;
  kind: string;
  detail: string;
  peer: string | null;
};

let serial = 0;

/** Orders the events of one millisecond, with no counter that relays would have to share. */
function nextSerial(): number {
  const microseconds = Math.floor((performance.timeOrigin + performance.now()) * 1000);
  serial = Math.max(serial + 1, microseconds);
  return serial;
}

export function record(tx: Transaction, events: readonly NewEvent[]): Promise<void> {
  const rows = events.map((event): EventRow => ({
    queue_id: event.queueId,
    at: tx.now,
    serial: nextSerial(),
    position: event.position ?? null,
    kind: event.kind,
    detail: event.detail,
    peer: event.peer ?? null,
  }));
  return tx.insert("events", rows);
}

export function eventOf({ queue_id, position, at, kind, detail, peer }: EventRow): HistoryEvent {
  return {
    queueId: queue_id,
    ...(position !== null && { position }),
    at,
    kind,
    detail,
    ...(peer !== null && { peer }),
  };
}
