// What an operator can do to recipients. Each change is written into their history.
import type { Transaction } from "../../engines/transaction.js";
import type { QueueFilter } from "../filter.js";
import type { QueueAction } from "../queue-admin.js";
import { LEASE_TIME, SCHEDULED } from "../records.js";
import { lockMessages, releaseContents } from "./contents.js";
import { record } from "./events.js";
import { revoke, REVOKED } from "./leases.js";
import type { RecipientRow } from "./rows.js";
import { sendTimes } from "./scheduled.js";
import { pickRecipients } from "./survey.js";

type Change = Partial<Pick<RecipientRow, "state" | "due_at" | "lease" | "reason">>;

interface Rule {
  /** The name of the event in history. */
  readonly kind: string;
  /** Returns undefined for a recipient that the action does not apply to. */
  change(row: RecipientRow, now: number, by: string): Change | undefined;
}

const inFlight = (row: RecipientRow, now: number): boolean =>
  row.lease !== null && (row.due_at ?? 0) > now;

/** A hold keeps the last reply behind these words, and a release takes it out again. */
const LAST_REPLY = ". Last reply: ";

function heldReason(by: string, reply: string): string {
  // Some holds are released by their reason, so a server must not be able to imitate one.
  const keeps = reply !== "" && !/held by /i.test(reply);
  return keeps ? `Held by ${by}${LAST_REPLY}${reply}` : `Held by ${by}`;
}

const replyIn = (held: string): string => held.split(LAST_REPLY).slice(1).join(LAST_REPLY);

const RULES: Readonly<Record<QueueAction, Rule>> = {
  retry: {
    kind: "retried",
    change(row, now) {
      if (row.state === "held" || inFlight(row, now)) return undefined;
      return { state: "queued", due_at: Math.min(row.due_at ?? now, now) };
    },
  },
  hold: {
    kind: "held",
    change(row, now, by) {
      if (row.state !== "queued") return undefined;
      const lease = inFlight(row, now) ? REVOKED : null;
      return { state: "held", due_at: null, lease, reason: heldReason(by, row.reason) };
    },
  },
  release: {
    kind: "released",
    change(row, now) {
      if (row.state !== "held") return undefined;
      // An attempt that was running when the recipient was held may still be running, so wait out
      // its lease.
      const quiet = row.lease === REVOKED ? row.changed_at + LEASE_TIME : now;
      return { state: "queued", due_at: Math.max(now, quiet), reason: replyIn(row.reason) };
    },
  },
  delete: {
    kind: "deleted",
    change: () => ({ state: "deleted", due_at: null, lease: null }),
  },
};

/**
 * Acts on what the filter picks among its `ids`, and gives the recipients that it changed.
 * `positions` narrows each message to some of its recipients.
 */
export async function act(
  tx: Transaction,
  action: QueueAction,
  filter: QueueFilter & { readonly ids: readonly string[] },
  by: string,
  positions?: Readonly<Record<string, readonly number[]>>,
): Promise<Pick<RecipientRow, "queue_id" | "destination">[]> {
  const rule = RULES[action];
  await lockMessages(tx, filter.ids);
  const picked = await pickRecipients(tx, filter);
  const times = await sendTimes(tx, picked);
  const changes = picked.flatMap((row) => {
    if (positions && !positions[row.queue_id]?.includes(row.position)) return [];
    const change = rule.change(row, tx.now, by);
    // Neither a retry nor a release sends scheduled mail before its time.
    const sendAt = times.get(row.queue_id) ?? 0;
    if (!change || (action === "retry" && sendAt > tx.now)) return [];
    if (change.due_at && change.due_at < sendAt) change.due_at = sendAt;
    return { row, change };
  });
  await revoke(
    tx,
    changes.map(({ row }) => row),
  );

  const rows = changes.map(({ row, change }) => {
    const { queue_id, position, destination, state, due_at, reason } = row;
    const lease = row.lease === null ? null : REVOKED;
    const kept = { queue_id, position, destination, state, due_at, lease, reason };
    return { ...kept, ...change, changed_at: tx.now };
  });
  await tx.update("recipients", ["queue_id", "position"], rows);
  const events = rows.map(({ queue_id: queueId, position, destination }) => {
    const kind = action === "delete" && destination === SCHEDULED ? "cancelled" : rule.kind;
    return { queueId, position, kind, detail: `by ${by}` };
  });
  await record(tx, events);
  if (action === "delete") await releaseContents(tx, filter.ids);
  return rows.map(({ queue_id, destination }) => ({ queue_id, destination }));
}
