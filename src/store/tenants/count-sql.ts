// Each tenant's daily counts, for its statistics and for suspension by rate.
import { randomBytes } from "node:crypto";
import { DAY } from "../../base/clock.js";
import type { Transaction } from "../engines/transaction.js";
import { expireRows } from "../expiry.js";
import { COUNTERS, FEEDBACK_DAYS } from "../feedback/records.js";
import type { Counts, TenantEvent, TenantStore } from "./records.js";

/** Each process counts in rows of its own, so that no relay waits for another's row lock. */
const writer = randomBytes(6).toString("base64url");

const KEY = "day, tenant, resumed_at, writer";
const SUMS = COUNTERS.map((name) => `sum(${name}) AS ${name}`).join();
const ADDING = `ON CONFLICT (${KEY}) DO UPDATE
  SET ${COUNTERS.map((name) => `${name} = tenant_counts.${name} + excluded.${name}`).join()}`;

const today = (tx: Transaction): number => Math.floor(tx.now / DAY);

export async function addCounts(tx: Transaction, events: readonly TenantEvent[]): Promise<void> {
  const sums = new Map<string, Counts>();
  for (const { tenant, counters = [] } of events) {
    for (const counter of counters) {
      const sum = sums.get(tenant) ?? {
        sent: 0,
        bounced: 0,
        complained: 0,
        unsubscribed: 0,
        suppressed: 0,
      };
      sum[counter] += 1;
      sums.set(tenant, sum);
    }
  }
  if (sums.size === 0) return;
  const tenants = await tx.all<{ tenant: string; resumed_at: number }>(
    "SELECT name AS tenant, resumed_at FROM tenants WHERE name IN (?) ORDER BY name",
    [...sums.keys()],
  );
  const rows = tenants.map((row) => ({ day: today(tx), ...row, writer, ...sums.get(row.tenant) }));
  await tx.insert("tenant_counts", rows, ADDING);
}

function dailyCounts(
  tx: Transaction,
  tenant: string,
  days: number,
): ReturnType<TenantStore["dailyCounts"]> {
  return tx.all(
    `SELECT day, ${SUMS} FROM tenant_counts WHERE day IN (?) AND tenant = ? GROUP BY day ORDER BY day`,
    Array.from({ length: days }, (_, ago) => today(tx) - ago),
    tenant,
  );
}

function recentCounts(tx: Transaction, least: number): ReturnType<TenantStore["recentCounts"]> {
  return tx.all(
    `SELECT tenant, ${SUMS} FROM tenant_counts JOIN tenants
       ON name = tenant AND tenants.resumed_at = tenant_counts.resumed_at
     WHERE day >= ? AND suspended_at IS NULL AND deleted_at IS NULL
     GROUP BY tenant HAVING sum(sent) >= ? AND sum(bounced) + sum(complained) > 0`,
    today(tx) - 1,
    least,
  );
}

export function expireCounts(tx: Transaction): Promise<boolean> {
  const counts = { table: "tenant_counts", key: KEY, column: "day" };
  return expireRows(tx, counts, today(tx) - FEEDBACK_DAYS);
}

export const reads = { dailyCounts, recentCounts };
