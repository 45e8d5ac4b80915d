// Tenants' webhook endpoints. What waits to be sent to them is in the outbox, with the operator's.
import { groupBy } from "../../base/group-by.js";
import type { Transaction } from "../engines/transaction.js";
import { sql as outbox } from "../outbox/sql.js";
import { newQueueId } from "../queue/queue-id.js";
import { MOST_WEBHOOKS, type Addition, type TenantEvent, type TenantWebhook } from "./records.js";
import { lockTenant } from "./tenant-sql.js";

type WebhookRow = Omit<TenantWebhook, "events" | "createdAt"> & {
  events: string;
  created_at: number;
};

async function select(
  tx: Transaction,
  where: string,
  parameters: readonly (string | number | string[])[],
): Promise<TenantWebhook[]> {
  const rows = await tx.all<WebhookRow>(
    `SELECT * FROM tenant_webhooks WHERE ${where}`,
    ...parameters,
  );
  return rows.map(({ events, created_at, ...rest }) => {
    return { ...rest, events: JSON.parse(events) as string[], createdAt: created_at };
  });
}

function listWebhooks(tx: Transaction, tenant: string): Promise<TenantWebhook[]> {
  return select(tx, "tenant = ? ORDER BY created_at, id", [tenant]);
}

function webhooksAfter(tx: Transaction, id: string): Promise<TenantWebhook[]> {
  return select(tx, "id > ? ORDER BY id LIMIT 200", [id]);
}

function dueWebhooks(tx: Transaction, limit: number): Promise<TenantWebhook[]> {
  const due = "SELECT 1 FROM webhooks WHERE endpoint = tenant_webhooks.id AND due_at <= ?";
  return select(tx, `EXISTS (${due}) ORDER BY random() LIMIT ?`, [tx.now, limit]);
}

async function addWebhook(tx: Transaction, webhook: TenantWebhook): Promise<Addition> {
  const { events, createdAt, ...rest } = webhook;
  if (!(await lockTenant(tx, webhook.tenant))) return "no-tenant";
  if ((await listWebhooks(tx, webhook.tenant)).length >= MOST_WEBHOOKS) return "full";
  const row = { ...rest, events: JSON.stringify(events), created_at: createdAt };
  await tx.insert("tenant_webhooks", [row]);
  return "added";
}

async function removeWebhook(tx: Transaction, tenant: string, id: string): Promise<boolean> {
  const remove = "DELETE FROM tenant_webhooks WHERE tenant = ? AND id = ? RETURNING 1";
  if ((await tx.all(remove, tenant, id)).length === 0) return false;
  await tx.run("DELETE FROM webhooks WHERE endpoint = ?", id);
  return true;
}

function replaceSecret(tx: Transaction, id: string, secret: string): Promise<void> {
  return tx.run("UPDATE tenant_webhooks SET secret = ? WHERE id = ?", secret, id);
}

/** Endpoints are read inside the commit, so no relay or command can act on an outdated list. */
export async function queueWebhooks(
  tx: Transaction,
  events: readonly TenantEvent[],
): Promise<void> {
  const names = [...new Set(events.map(({ tenant }) => tenant))];
  const endpointsOf = groupBy(await select(tx, "tenant IN (?)", [names]), ({ tenant }) => tenant);
  const webhooks = events.flatMap(({ tenant, event, payload }) =>
    (endpointsOf.get(tenant) ?? [])
      .filter((endpoint) => endpoint.events.includes(event))
      .map(({ id }) => ({ id: `msg_${newQueueId(tx.now)}`, endpoint: id, payload })),
  );
  await outbox.commit(tx, [{ webhooks }]);
}

export const reads = { listWebhooks, webhooksAfter, dueWebhooks };
export const writes = { addWebhook, removeWebhook, replaceSecret };
