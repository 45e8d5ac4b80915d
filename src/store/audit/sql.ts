// The audit log. An id begins with the time, so the order of ids is the order of changes.
import { randomBytes } from "node:crypto";
import { DAY } from "../../base/clock.js";
import type { Transaction } from "../engines/transaction.js";
import { expireRows } from "../expiry.js";
import type { Window } from "../paging.js";
import type { KindSql } from "../records.js";
import type { AuditEntry, NewAuditEntry } from "./records.js";

const KEPT_FOR = 400 * DAY;
/** The operator and each tenant have separate limits, so no tenant can push out another's entries. */
const MOST_KEPT = { operator: 100_000, tenant: 2000 };
const WINDOW = 500;
/** Sorts after every id. */
const NEWEST = "~";

type AuditRow = Omit<AuditEntry, "by" | "tenant"> & {
  readonly id: string;
  readonly actor: string;
  readonly tenant: string;
};

async function add(tx: Transaction, { by, tenant = "", ...entry }: NewAuditEntry): Promise<void> {
  await tx.lock([`audit ${tenant}`]);
  const [last] = await tx.all<{ serial: number }>(
    "SELECT serial FROM audit WHERE tenant = ? ORDER BY serial DESC LIMIT 1",
    tenant,
  );
  const serial = (last?.serial ?? 0) + 1;
  const at = Math.floor(tx.now);
  const order = [at, serial].map((part) => part.toString(16).padStart(12, "0")).join("");
  const id = order + randomBytes(4).toString("hex");
  await tx.insert("audit", [{ id, at, tenant, serial, actor: by, ...entry }]);
  const most = tenant === "" ? MOST_KEPT.operator : MOST_KEPT.tenant;
  await tx.run("DELETE FROM audit WHERE tenant = ? AND serial <= ?", tenant, serial - most);
}

async function window(tx: Transaction, search: string, after: string): Promise<Window<AuditEntry>> {
  const rows = await tx.all<AuditRow>(
    `SELECT id, at, actor, tenant, via, client, action, target, result FROM audit
     WHERE id < ? ORDER BY id DESC LIMIT ?`,
    after || NEWEST,
    WINDOW,
  );
  const wanted = search.toLowerCase();
  const matches = rows
    .filter(({ actor, tenant, client, action, target, result }) =>
      [actor, tenant, client, action, target, result].join("\n").toLowerCase().includes(wanted),
    )
    .map(
      ({ id, actor, tenant, ...rest }) =>
        [id, { by: actor, tenant: tenant || undefined, ...rest }] as const,
    );
  return { matches, next: rows.length === WINDOW ? rows.at(-1)?.id : undefined };
}

export const sql = {
  reads: { window },
  writes: { add },
  expire: (tx) => expireRows(tx, { table: "audit", key: "id", column: "at" }, tx.now - KEPT_FOR),
} satisfies KindSql;
