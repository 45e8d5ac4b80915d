// Webhooks that wait to be sent. As with mail, a lease moves the due time to when it runs out.
import { DAY } from "../../base/clock.js";
import type { Transaction } from "../engines/transaction.js";
import type { KindSql, Records } from "../records.js";
import type { LeasedWebhook, WebhookResult } from "./records.js";

const STEP = 1000;

function commit(tx: Transaction, batches: readonly Records[]): Promise<void> {
  const fresh = { created_at: tx.now, due_at: tx.now, attempts: 0 };
  const webhooks = batches.flatMap((batch) => batch.webhooks ?? []);
  const rows = webhooks.map(({ id, endpoint, payload }) => ({ id, endpoint, payload, ...fresh }));
  return tx.insert("webhooks", rows);
}

async function claimWebhooks(
  tx: Transaction,
  endpoint: string,
  limit: number,
  leaseTime: number,
): Promise<LeasedWebhook[]> {
  const due = await tx.all<LeasedWebhook>(
    `SELECT id, endpoint, payload, attempts + 1 AS attempts FROM webhooks
     WHERE endpoint = ? AND due_at <= ? ORDER BY due_at, id LIMIT ? FOR UPDATE SKIP LOCKED`,
    endpoint,
    tx.now,
    limit,
  );
  const due_at = tx.now + leaseTime;
  await tx.update(
    "webhooks",
    ["id"],
    due.map(({ id, attempts }) => ({ id, attempts, due_at })),
  );
  return due;
}

/**
 * A finished webhook is removed even if its lease was lost. Only the current lease may set a retry.
 */
async function settleWebhooks(tx: Transaction, results: readonly WebhookResult[]): Promise<void> {
  const done = results.filter(({ retryIn }) => retryIn === undefined).map(({ id }) => id);
  await tx.run("DELETE FROM webhooks WHERE id IN (?)", done);
  for (const { id, attempts, retryIn } of results) {
    if (retryIn === undefined) continue;
    await tx.run(
      "UPDATE webhooks SET due_at = ? WHERE id = ? AND attempts = ?",
      tx.now + Math.round(retryIn),
      id,
      attempts,
    );
  }
}

/** The id of the newest webhook that is beyond the newest `most`, or "" where none is. */
async function webhookBeyond(tx: Transaction, most: number): Promise<string> {
  const [row] = await tx.all<{ id: string }>(
    "SELECT id FROM webhooks ORDER BY id DESC LIMIT 1 OFFSET ?",
    most,
  );
  return row?.id ?? "";
}

/** Drops some of the oldest, by age or up to an id, and gives the endpoint of each. */
async function dropWebhooks(tx: Transaction, age: number, upTo: string): Promise<string[]> {
  const dropped = await tx.all<{ endpoint: string }>(
    `DELETE FROM webhooks WHERE id IN (
       SELECT id FROM (SELECT id, created_at FROM webhooks ORDER BY id LIMIT ?) AS oldest
       WHERE created_at <= ? OR id <= ?)
     RETURNING endpoint`,
    STEP,
    tx.now - age,
    upTo,
  );
  return dropped.map(({ endpoint }) => endpoint);
}

/** The webhook sender gives up sooner, and logs it. This limit applies when no sender is running. */
const KEEP_UNSENT = 7 * DAY;

export const sql = {
  reads: { webhookBeyond },
  writes: { claimWebhooks, settleWebhooks, dropWebhooks },
  commit,
  expire: async (tx) => (await dropWebhooks(tx, KEEP_UNSENT, "")).length === STEP,
} satisfies KindSql;
