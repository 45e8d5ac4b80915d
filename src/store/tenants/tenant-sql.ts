// Tenants themselves, their suspension and their limits. Each writer first locks the tenant's name.
import { DAY, HOUR, SECOND } from "../../base/clock.js";
import type { Transaction } from "../engines/transaction.js";
import { EXPIRY_STEP } from "../expiry.js";
import { clip } from "../queue/sql/rows.js";
import { forgetSpent, removeStateUnder, spend } from "../state/sql.js";
import type { Suspension, Tenant, TenantStore, TenantTerms, Unreconciled } from "./records.js";

type TenantRow = {
  name: string;
  streams: string;
  pools: string;
  per_hour: number | null;
  per_day: number | null;
  created_at: number;
  suspended_at: number | null;
  suspended_by: string | null;
  suspended_for: string | null;
};

/** By this time every relay knows of a suspension, and has stored the mail that it took before. */
const RECONCILE_AFTER = 3 * SECOND;

function tenantOf(row: TenantRow): Tenant {
  const { suspended_at: at, suspended_by: by, suspended_for: reason } = row;
  return {
    name: row.name,
    streams: JSON.parse(row.streams) as string[],
    pools: JSON.parse(row.pools) as string[],
    recipientsPerHour: row.per_hour,
    recipientsPerDay: row.per_day,
    createdAt: row.created_at,
    ...(at !== null && { suspension: { at, by: by ?? "", reason: reason ?? "" } }),
  };
}

function columnsOf(
  terms: TenantTerms,
): Pick<TenantRow, "streams" | "pools" | `per_${"hour" | "day"}`> {
  return {
    streams: JSON.stringify(terms.streams),
    pools: JSON.stringify(terms.pools),
    per_hour: terms.recipientsPerHour,
    per_day: terms.recipientsPerDay,
  };
}

const LIVE = "SELECT * FROM tenants WHERE deleted_at IS NULL";

export async function getTenant(tx: Transaction, name: string): Promise<Tenant | undefined> {
  const [row] = await tx.all<TenantRow>(`${LIVE} AND name = ?`, name);
  return row && tenantOf(row);
}

/** Reads a tenant, and keeps others from changing or deleting it until the transaction ends. */
export async function lockTenant(tx: Transaction, name: string): Promise<Tenant | undefined> {
  await tx.lock([`tenant ${name}`]);
  return getTenant(tx, name);
}

async function tenantsAfter(tx: Transaction, after: string, limit: number): Promise<Tenant[]> {
  const rows = await tx.all<TenantRow>(`${LIVE} AND name > ? ORDER BY name LIMIT ?`, after, limit);
  return rows.map(tenantOf);
}

async function createTenant(
  tx: Transaction,
  name: string,
  terms: TenantTerms,
): ReturnType<TenantStore["create"]> {
  if (await lockTenant(tx, name)) return "taken";
  const deleted = await tx.all("SELECT 1 FROM tenants WHERE name = ?", name);
  if (deleted.length > 0 && !(await forget(tx, name))) return "retired";
  await tx.insert("tenants", [{ name, ...columnsOf(terms), created_at: tx.now, resumed_at: 0 }]);
  return { name, ...terms, createdAt: tx.now };
}

async function changeTenant(
  tx: Transaction,
  name: string,
  terms: Partial<TenantTerms>,
): Promise<Tenant | undefined> {
  const before = await lockTenant(tx, name);
  if (!before) return undefined;
  const given = Object.entries(terms).filter(([, value]) => value !== undefined);
  const tenant: Tenant = { ...before, ...Object.fromEntries(given) };
  await tx.update("tenants", ["name"], [{ name, ...columnsOf(tenant) }]);
  return tenant;
}

async function removeTenant(tx: Transaction, name: string): ReturnType<TenantStore["remove"]> {
  if (!(await lockTenant(tx, name))) return "no-tenant";
  const exists = async (from: string): Promise<boolean> =>
    (await tx.all(`SELECT 1 FROM ${from} WHERE tenant = ? LIMIT 1`, name)).length > 0;
  if (await exists("messages JOIN contents ON queue_id = id")) return "has-mail";
  const domains = "(SELECT tenant FROM domains WHERE status <> 'deleted') AS live";
  if (await exists(domains)) return "has-domains";
  await tx.run(
    "DELETE FROM webhooks WHERE endpoint IN (SELECT id FROM tenant_webhooks WHERE tenant = ?)",
    name,
  );
  await tx.run("DELETE FROM tenant_webhooks WHERE tenant = ?", name);
  await tx.run("DELETE FROM tenant_tokens WHERE tenant = ?", name);
  await tx.run(
    "UPDATE tenants SET deleted_at = ?, reconcile_at = NULL WHERE name = ?",
    tx.now,
    name,
  );
  return "removed";
}

/**
 * Removes a step's worth of what a deleted tenant has left. If that was the last, it frees the name
 * and returns true. A new tenant of that name must inherit nothing.
 */
async function forget(tx: Transaction, name: string): Promise<boolean> {
  const history = await tx.all("SELECT 1 FROM messages WHERE tenant = ? LIMIT 1", name);
  if (history.length > 0) return false;
  const gone = await tx.all(
    `DELETE FROM suppressions WHERE tenant = ?
       AND address IN (SELECT address FROM suppressions WHERE tenant = ? LIMIT ?) RETURNING 1`,
    name,
    name,
    EXPIRY_STEP,
  );
  if (gone.length >= EXPIRY_STEP) return false;
  // With these left, a new tenant's message could be taken for a repeat, and never be sent.
  if (await removeStateUnder(tx, `idempotency:${name}/`)) return false;
  await forgetSpent(tx, limitAccounts(name));
  await tx.run("DELETE FROM tenant_counts WHERE tenant = ?", name);
  await tx.run("DELETE FROM refusals WHERE origin = ?", `tenant ${name}`);
  await tx.run("DELETE FROM tenants WHERE name = ?", name);
  return true;
}

/** One step of the sweep. Says whether there may be more. */
export async function expireDeleted(tx: Transaction): Promise<boolean> {
  const [deleted] = await tx.all<{ name: string }>(
    `SELECT name FROM tenants WHERE deleted_at IS NOT NULL
       AND NOT EXISTS (SELECT 1 FROM messages WHERE tenant = tenants.name) LIMIT 1`,
  );
  if (deleted && !(await lockTenant(tx, deleted.name))) await forget(tx, deleted.name);
  return deleted !== undefined;
}

async function setSuspension(
  tx: Transaction,
  name: string,
  suspension: Omit<Suspension, "at"> | undefined,
): Promise<boolean> {
  const tenant = await lockTenant(tx, name);
  if (!tenant || Boolean(tenant.suspension) === Boolean(suspension)) return false;
  const row = {
    name,
    suspended_at: suspension ? tx.now : null,
    suspended_by: suspension ? clip(suspension.by) : null,
    suspended_for: suspension ? clip(suspension.reason) : null,
    reconcile_at: tx.now + RECONCILE_AFTER,
    ...(!suspension && { resumed_at: tx.now }),
  };
  await tx.update("tenants", ["name"], [row]);
  return true;
}

async function unreconciled(tx: Transaction): Promise<Unreconciled[]> {
  const rows = await tx.all<TenantRow & { reconcile_at: number }>(
    "SELECT * FROM tenants WHERE reconcile_at <= ? ORDER BY reconcile_at LIMIT 100",
    tx.now,
  );
  return rows.map(({ name, suspended_at, reconcile_at }) => {
    return { name, suspended: suspended_at !== null, dueAt: reconcile_at };
  });
}

function markReconciled(tx: Transaction, { name, dueAt }: Unreconciled): Promise<void> {
  const clear = "UPDATE tenants SET reconcile_at = NULL WHERE name = ? AND reconcile_at = ?";
  return tx.run(clear, name, dueAt);
}

/** The names under which a tenant's recipients are counted, for the hour and for the day. */
function limitAccounts(name: string): [string, string] {
  return [`recipients:tenant ${name}`, `recipients a day:tenant ${name}`];
}

async function spendRecipients(
  tx: Transaction,
  ...[name, count, { hour, day }]: Parameters<TenantStore["spend"]>
): ReturnType<TenantStore["spend"]> {
  const [hourly, daily] = limitAccounts(name);
  if (hour !== undefined && !(await spend(tx, hourly, count, hour, HOUR))) return "hour";
  if (day === undefined || (await spend(tx, daily, count, day, DAY))) return undefined;
  // These recipients are refused, so they must not use up the hour's limit.
  if (hour !== undefined) await spend(tx, hourly, -count, Infinity, HOUR);
  return "day";
}

export const reads = { getTenant, tenantsAfter, unreconciled };
export const writes = {
  createTenant,
  changeTenant,
  removeTenant,
  setSuspension,
  markReconciled,
  spendRecipients,
};
