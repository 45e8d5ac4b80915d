// Refused mail. Anyone who can reach a listener can cause a refusal, so rows are limited in number.
// Strangers, the operator's clients and each tenant have a limit of their own, so that a flood from
// one of them pushes out only its own rows.
import { createHash } from "node:crypto";
import { printable } from "../../base/log/printable.js";
import type { Row, Transaction } from "../engines/transaction.js";
import { expireRows } from "../expiry.js";
import { folded, INDEXED_LENGTH } from "../migrations/dialect.js";
import { spellings } from "../queue/sql/selection.js";
import type { KindSql } from "../records.js";
import type { FoundRefusals, NewRefusal, RefusalRecord } from "./records.js";

const MOST_KEPT: Readonly<Record<string, number>> = { strangers: 1000, clients: 10_000 };
const MOST_FOR_A_TENANT = 1000;

interface RefusalRow {
  readonly id: string;
  readonly at: number;
  readonly first_at: number;
  readonly times: number;
  readonly client: string;
  readonly login: string | null;
  readonly tenant: string | null;
  readonly sender: string | null;
  readonly recipient: string | null;
  readonly reason: string;
  readonly reply: string;
  readonly remedy: string | null;
}

function originOf({ tenant, isStranger }: NewRefusal): string {
  if (tenant !== undefined) return `tenant ${tenant}`;
  return isStranger ? "strangers" : "clients";
}

function rowOf(refusal: NewRefusal, at: number, keepFor: number): Row {
  const facts = {
    origin: originOf(refusal),
    client: refusal.client,
    login: refusal.user ?? null,
    tenant: refusal.tenant ?? null,
    sender: refusal.sender ?? null,
    recipient: refusal.recipient ?? null,
    reason: refusal.reason,
    reply: refusal.reply,
    remedy: refusal.remedy ?? null,
  };
  const id = createHash("sha256").update(JSON.stringify(facts)).digest("base64url").slice(0, 22);
  return { id, ...facts, at, first_at: at, times: refusal.count, expires_at: at + keepFor };
}

/** No two of the refusals may be the same. A repeat of a stored one adds to its count. */
async function add(
  tx: Transaction,
  refusals: readonly NewRefusal[],
  keepFor: number,
): Promise<void> {
  // The sweep takes this lock too.
  await tx.lock(["expire refusals"]);
  await tx.insert(
    "refusals",
    refusals.map((refusal) => rowOf(refusal, Math.floor(tx.now), keepFor)),
    `ON CONFLICT (id) DO UPDATE
     SET at = excluded.at, expires_at = excluded.expires_at, times = refusals.times + excluded.times`,
  );
  for (const origin of new Set(refusals.map(originOf))) {
    await tx.run(
      `DELETE FROM refusals WHERE id IN
         (SELECT id FROM refusals WHERE origin = ? ORDER BY at DESC, id DESC LIMIT ? OFFSET ?)`,
      origin,
      refusals.length,
      MOST_KEPT[origin] ?? MOST_FOR_A_TENANT,
    );
  }
}

function recordOf(row: RefusalRow): RefusalRecord {
  return {
    at: row.at,
    firstAt: row.first_at,
    count: row.times,
    client: row.client,
    user: row.login ?? undefined,
    tenant: row.tenant ?? undefined,
    sender: row.sender ?? undefined,
    recipient: row.recipient ?? undefined,
    reason: row.reason,
    reply: row.reply,
    remedy: row.remedy ?? undefined,
  };
}

async function find(
  tx: Transaction,
  query: string,
  limit: number,
  tenant: string | undefined,
): Promise<FoundRefusals> {
  const bare = printable(/<([^<>]*)>$/.exec(query.trim())?.[1] ?? query.trim());
  if (bare === "") return { refusals: [] };
  const keys = spellings(bare).map((name) => Array.from(name).slice(0, INDEXED_LENGTH).join(""));
  const rows = await tx.all<RefusalRow>(
    `SELECT * FROM refusals
     WHERE (${folded("sender")} IN (?) OR ${folded("recipient")} IN (?) OR client IN (?))
       AND expires_at > ? ${tenant === undefined ? "" : "AND tenant = ?"}
     ORDER BY at DESC, id DESC LIMIT ?`,
    keys,
    keys,
    keys,
    tx.now,
    ...(tenant === undefined ? [] : [tenant]),
    limit + 1,
  );
  const refusals = rows.slice(0, limit).map(recordOf);
  return rows.length > limit ? { refusals, moreRefusals: true } : { refusals };
}

export const sql = {
  reads: { find },
  writes: { add },
  expire: (tx) => expireRows(tx, { table: "refusals", key: "id", column: "expires_at" }, tx.now),
} satisfies KindSql;
