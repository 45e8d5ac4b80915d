// The outcomes of a group of batches, worked out in memory between one read and one write, so that
// the number of statements does not grow with the group.
import { formatReply } from "../../../message/smtp-reply.js";
import type { Transaction } from "../../engines/transaction.js";
import type { Batch } from "../../store.js";
import type { Outcome } from "../records.js";
import { lockMessages, releaseContents } from "./contents.js";
import { type NewEvent, record } from "./events.js";
import { revoke } from "./leases.js";
import { byMessage, type RecipientRow } from "./rows.js";

type Settle = NonNullable<Batch["settle"]>;
type Progress = Omit<RecipientRow, "address" | "notify" | "orcpt" | "stream">;

export class GroupSettlement {
  readonly #tx: Transaction;
  /** By queue id, and then by position. */
  readonly #recipients = new Map<string, Map<number, Progress>>();
  readonly #changed = new Set<Progress>();
  readonly #overtaken: Progress[] = [];
  readonly #events: NewEvent[] = [];

  constructor(tx: Transaction) {
    this.#tx = tx;
  }

  /** Locks and reads the recipients that some batches are about. */
  async read(settles: readonly Settle[]): Promise<void> {
    if (settles.length === 0) return;
    const ids = settles.map(({ lease }) => lease.queueId);
    const positions = settles.flatMap(({ outcomes }) => outcomes.map(({ position }) => position));
    await lockMessages(this.#tx, ids);
    const rows = await this.#tx.all<Progress>(
      `SELECT queue_id, position, destination, state, due_at, lease, attempts, warned, reason,
         changed_at
       FROM recipients WHERE queue_id IN (?) AND (lease IN (?) OR position + 0 IN (?))`,
      ids,
      settles.map(({ lease }) => lease.token),
      [...new Set(positions)],
    );
    for (const [id, group] of byMessage(rows)) {
      this.#recipients.set(id, new Map(group.map((row) => [row.position, row])));
    }
  }

  holds(settle: Settle): boolean {
    const { lease, outcomes } = settle;
    if (outcomes.length === 0) return this.#leased(settle).length > 0;
    const recipients = this.#recipients.get(lease.queueId);
    return outcomes.every(({ position }) => recipients?.get(position)?.lease === lease.token);
  }

  /** Ends a lease that is held. A recipient with no outcome is handed back. */
  end(settle: Settle): void {
    const outcomes = new Map(settle.outcomes.map((outcome) => [outcome.position, outcome]));
    for (const row of this.#leased(settle)) {
      this.#apply(row, outcomes.get(row.position) ?? { kind: "returned", position: row.position });
    }
  }

  /**
   * Records deliveries made under a lost lease. The mail did arrive, and must not be sent again.
   */
  keepDeliveries({ lease, outcomes }: Settle): void {
    for (const outcome of outcomes) {
      const row = this.#recipients.get(lease.queueId)?.get(outcome.position);
      if (!row || outcome.kind !== "delivered" || row.state === "delivered") continue;
      this.#overtaken.push({ ...row });
      this.#apply(row, outcome);
    }
  }

  async write(): Promise<void> {
    const changed = [...this.#changed];
    await this.#tx.update("recipients", ["queue_id", "position"], changed);
    await revoke(this.#tx, this.#overtaken);
    await record(this.#tx, this.#events);
    const ended = changed.filter((row) => row.state !== "queued").map((row) => row.queue_id);
    await releaseContents(this.#tx, ended);
  }

  #leased({ lease }: Settle): Progress[] {
    const recipients = this.#recipients.get(lease.queueId)?.values() ?? [];
    return [...recipients].filter((row) => row.lease === lease.token);
  }

  #apply(row: Progress, outcome: Outcome): void {
    const { now } = this.#tx;
    this.#changed.add(row);
    row.lease = null;
    if (outcome.kind === "returned") {
      row.due_at = Math.min(now, outcome.dueSince ?? now);
      if (outcome.warned) row.warned = 1;
      row.destination = outcome.destination ?? row.destination;
      return;
    }
    if (outcome.kind === "suppressed") {
      const { kind, position, reason } = outcome;
      this.#events.push({ queueId: row.queue_id, position, kind, detail: reason });
      row.state = kind;
      row.reason = reason;
      row.due_at = null;
      row.changed_at = now;
      return;
    }
    const { kind, position, peer } = outcome;
    const detail = formatReply(outcome.reply);
    this.#events.push({ queueId: row.queue_id, position, kind, detail, peer });
    row.attempts += 1;
    row.changed_at = now;
    row.reason = kind === "delivered" ? "" : detail;
    if (outcome.kind === "deferred") {
      row.due_at = now + Math.round(outcome.retryIn);
      row.warned ||= Number(outcome.warned);
    } else {
      row.due_at = null;
      row.state = outcome.kind;
    }
  }
}
