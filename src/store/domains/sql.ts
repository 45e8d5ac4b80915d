// Claims to domains, and the log of changes from which each relay learns what to drop from its cache.
import { HOUR } from "../../base/clock.js";
import type { Parameter, Row, Transaction } from "../engines/transaction.js";
import { sql as outbox } from "../outbox/sql.js";
import type { KindSql } from "../records.js";
import { sql as tenants } from "../tenants/sql.js";
import type { ClaimChange, ClaimFilter, DomainClaim, NameClaims, SaveResult } from "./records.js";

const STEP = 1000;
const KEEP_CHANGES = HOUR;
const LIVE = "status <> 'deleted'";

interface ClaimRow extends Pick<DomainClaim, "id" | "name" | "tenant" | "status" | "revision"> {
  readonly check_at: number | null;
  readonly details: string;
}

async function select(tx: Transaction, rest: string, ...args: Parameter[]): Promise<DomainClaim[]> {
  const rows = await tx.all<ClaimRow>(
    `SELECT id, name, tenant, status, revision, check_at, details FROM domains WHERE ${rest}`,
    ...args,
  );
  return rows.map(({ details, check_at, ...columns }) => ({
    ...(JSON.parse(details) as DomainClaim),
    ...columns,
    checkAt: check_at ?? undefined,
  }));
}

function rowOf({ id, name, tenant, status, revision, checkAt, ...details }: DomainClaim): Row {
  // An encrypted value starts with the id of its secret.
  const secrets = new Set(details.keys.flatMap(({ encrypted }) => encrypted?.split(".", 1) ?? []));
  return {
    id,
    name,
    tenant,
    status,
    revision: revision + 1,
    check_at: checkAt === undefined ? null : Math.round(checkAt),
    flagged: details.flaggedAt === undefined ? 0 : 1,
    secrets: [...secrets].toSorted().join(" "),
    details: JSON.stringify(details),
  };
}

async function getClaim(
  tx: Transaction,
  name: string,
  tenant: string,
): Promise<DomainClaim | undefined> {
  return (await select(tx, `name = ? AND tenant = ? AND ${LIVE}`, name, tenant))[0];
}

async function claimById(tx: Transaction, id: string): Promise<DomainClaim | undefined> {
  return (await select(tx, "id = ?", id))[0];
}

async function claimsTo(tx: Transaction, names: readonly string[]): Promise<NameClaims[]> {
  // One statement, so that a claim which is being verified is seen in one state or the other.
  const claims = await select(tx, `name IN (?) AND ${LIVE}`, names);
  return [...new Set(claims.map(({ name }) => name))].map((name) => {
    const own = claims.filter((claim) => claim.name === name);
    const pending = own.flatMap(({ status, tenant }) => (status === "pending" ? [tenant] : []));
    return { name, verified: own.find(({ status }) => status === "verified"), pending };
  });
}

function listClaims(
  tx: Transaction,
  { tenant, status, flagged, prefix, backwards }: ClaimFilter,
  after: readonly [name: string, tenant: string],
  limit: number,
): Promise<DomainClaim[]> {
  const [beyond, order] = backwards ? ["<", "name DESC, tenant DESC"] : [">", "name, tenant"];
  const conditions: [string, ...Parameter[]][] = [
    [LIVE],
    [`(name, tenant) ${beyond} (?, ?)`, ...after],
  ];
  if (tenant !== undefined) conditions.push(["tenant = ?", tenant]);
  if (status !== undefined) conditions.push(["status = ?", status]);
  if (flagged !== undefined) conditions.push([`flagged = ${flagged ? 1 : 0}`]);
  if (prefix) conditions.push(["name >= ? AND name < ?", prefix, `${prefix}~`]);
  const where = conditions.map(([text]) => text).join(" AND ");
  const args = conditions.flatMap(([, ...values]) => values);
  return select(tx, `${where} ORDER BY ${order} LIMIT ?`, ...args, limit);
}

async function countClaims(tx: Transaction, tenant: string): Promise<number> {
  const text = `SELECT count(*) AS count FROM domains WHERE tenant = ? AND ${LIVE}`;
  return Number((await tx.all<{ count: number }>(text, tenant))[0]?.count);
}

async function obstacleTo(
  tx: Transaction,
  { claims, most }: ClaimChange,
): Promise<SaveResult | undefined> {
  for (const { id, name, tenant, status, revision } of claims) {
    if (revision === 0) {
      if (await getClaim(tx, name, tenant)) return "exists";
      if (most !== undefined && (await countClaims(tx, tenant)) >= most) return "too-many";
    } else if ((await claimById(tx, id))?.revision !== revision) return "stale";
    if (status !== "verified") continue;
    const [holder] = await select(tx, "name = ? AND status = 'verified'", name);
    if (holder && !claims.some((claim) => claim.id === holder.id)) return "stale";
  }
  return undefined;
}

async function saveClaims(tx: Transaction, change: ClaimChange): Promise<SaveResult> {
  // Writers take turns, so that changes are committed in the order of their positions.
  await tx.lock(["domains"]);
  const obstacle = await obstacleTo(tx, change);
  if (obstacle) return obstacle;
  const { claims, webhooks, tenantEvents = [] } = change;
  for (const claim of claims) {
    if (claim.revision === 0) await tx.insert("domains", [rowOf(claim)]);
    else if (claim.keys.length > 0) await tx.update("domains", ["id"], [rowOf(claim)]);
    else await tx.run("DELETE FROM domains WHERE id = ?", claim.id);
  }
  if (!change.isRoutine) {
    const first = (await lastPosition(tx)) + 1;
    await tx.insert(
      "domain_changes",
      claims.map(({ name }, index) => ({ position: first + index, name, changed_at: tx.now })),
    );
  }
  await outbox.commit(tx, [{ webhooks }]);
  if (tenantEvents.length > 0) await tenants.commit(tx, [{ tenantEvents }]);
  return "saved";
}

async function lastPosition(tx: Transaction): Promise<number> {
  const text = "SELECT position FROM domain_changes ORDER BY position DESC LIMIT 1";
  return (await tx.all<{ position: number }>(text))[0]?.position ?? 0;
}

async function changesSince(
  tx: Transaction,
  since: number | undefined,
): Promise<{ position: number; names?: string[] }> {
  const position = await lastPosition(tx);
  if (since === position) return { position, names: [] };
  if (since === undefined || position < since || position - since > STEP) return { position };
  const rows = await tx.all<{ name: string }>(
    "SELECT name FROM domain_changes WHERE position > ? AND position <= ?",
    since,
    position,
  );
  const isWhole = rows.length === position - since;
  return isWhole ? { position, names: rows.map(({ name }) => name) } : { position };
}

async function isAnyDue(tx: Transaction): Promise<boolean> {
  return (await tx.all("SELECT 1 FROM domains WHERE check_at <= ? LIMIT 1", tx.now)).length > 0;
}

async function leaseDue(tx: Transaction, limit: number, leaseTime: number): Promise<DomainClaim[]> {
  await tx.lock(["domains"]);
  const due = await select(tx, "check_at <= ? ORDER BY check_at LIMIT ?", tx.now, limit);
  const leased = due.map(({ id }) => ({ id, check_at: tx.now + leaseTime }));
  await tx.update("domains", ["id"], leased);
  return due;
}

async function countBySecret(tx: Transaction): Promise<{ secrets: string[]; count: number }[]> {
  const rows = await tx.all<{ secrets: string; count: number }>(
    "SELECT secrets, count(*) AS count FROM domains WHERE secrets > '' GROUP BY secrets",
  );
  return rows.map(({ secrets, count }) => ({ secrets: secrets.split(" "), count: Number(count) }));
}

function notUnderSecret(
  tx: Transaction,
  secretId: string,
  afterId: string,
  limit: number,
): Promise<DomainClaim[]> {
  const where = "id > ? AND secrets <> '' AND secrets <> ? ORDER BY id LIMIT ?";
  return select(tx, where, afterId, secretId, limit);
}

/** The newest change is always kept, because the next position follows from it. */
async function expire(tx: Transaction): Promise<boolean> {
  const dropped = await tx.all(
    `DELETE FROM domain_changes WHERE changed_at < ? AND position < ? AND position IN (
       SELECT position FROM domain_changes ORDER BY position LIMIT ?) RETURNING position`,
    tx.now - KEEP_CHANGES,
    await lastPosition(tx),
    STEP,
  );
  return dropped.length === STEP;
}

export const sql = {
  reads: {
    getClaim,
    claimById,
    claimsTo,
    listClaims,
    countClaims,
    changesSince,
    isAnyDue,
    countBySecret,
    notUnderSecret,
  },
  writes: { saveClaims, leaseDue },
  expire,
} satisfies KindSql;
