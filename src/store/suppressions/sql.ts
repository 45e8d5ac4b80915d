// The suppression list. Its key starts with the tenant and the address, so a look-up is one seek
// however long it is.
import { domainToUnicode } from "node:url";
import type { Transaction } from "../engines/transaction.js";
import { expireRows } from "../expiry.js";
import type { Window } from "../paging.js";
import { clip } from "../queue/sql/rows.js";
import type { KindSql } from "../records.js";
import {
  type EntryKind,
  type NewSuppression,
  type Suppression,
  SUPPRESSION_REASONS,
  type SuppressionFilter,
  suppressionKey,
  type SuppressionReason,
} from "./records.js";

type SuppressionRow = {
  tenant: string;
  address: string;
  stream: string;
  reason: SuppressionReason;
  detail: string;
  source: string;
  queue_id: string | null;
  created_at: number;
  expires_at: number | null;
};

/** The most rows that one step of a search reads. */
const WINDOW = 2000;

const keyOf = ({ address, stream, reason }: SuppressionRow | Suppression): string =>
  `${reason}/${stream}/${address}`;

const endOf = (row: SuppressionRow): number => row.expires_at ?? Infinity;

function entryOf(row: SuppressionRow): Suppression {
  const { tenant, queue_id, created_at, expires_at, ...rest } = row;
  return {
    ...(tenant !== "" && { tenant }),
    ...rest,
    ...(queue_id !== null && { queueId: queue_id }),
    createdAt: created_at,
    ...(expires_at !== null && { expiresAt: expires_at }),
  };
}

function rowOf(entry: NewSuppression, now: number): SuppressionRow {
  return {
    tenant: entry.tenant ?? "",
    address: suppressionKey(entry.address),
    stream: entry.stream ?? "",
    reason: entry.reason,
    detail: clip(entry.detail ?? "").trim(),
    source: clip(entry.source),
    queue_id: entry.queueId ?? null,
    created_at: Math.round(entry.createdAt ?? now),
    expires_at: entry.expiresAt === undefined ? null : Math.round(entry.expiresAt),
  };
}

function contains(address: string, part: string): boolean {
  if (address.includes(part)) return true;
  const at = address.lastIndexOf("@") + 1;
  const domain = address.slice(at);
  return domain.includes("xn--") && (address.slice(0, at) + domainToUnicode(domain)).includes(part);
}

function picks({ search, stream, reason }: SuppressionFilter, row: SuppressionRow): boolean {
  return (
    (stream ?? row.stream) === row.stream &&
    (reason ?? row.reason) === row.reason &&
    contains(row.address, search ?? "")
  );
}

async function liveRows(
  tx: Transaction,
  keys: string[],
  tenants: string[],
): Promise<SuppressionRow[]> {
  const rows = await tx.all<SuppressionRow>(
    "SELECT * FROM suppressions WHERE tenant IN (?) AND address IN (?)",
    tenants,
    keys,
  );
  return rows.filter((row) => endOf(row) > tx.now);
}

async function findSuppressions(
  tx: Transaction,
  addresses: readonly string[],
  stream: string,
  tenant = "",
): Promise<(Suppression | undefined)[]> {
  const keys = addresses.map(suppressionKey);
  const rank = (row: SuppressionRow): number => SUPPRESSION_REASONS.indexOf(row.reason);
  const holding = (await liveRows(tx, keys, [tenant])).filter((row) =>
    ["", stream].includes(row.stream),
  );
  // A Map keeps the last entry for each address, and the sort puts the most serious last.
  const gravest = new Map(
    holding.sort((a, b) => rank(b) - rank(a)).map((row) => [row.address, entryOf(row)]),
  );
  return keys.map((key) => gravest.get(key));
}

/** Reads the next window of entries, and returns up to `limit` that match. */
async function suppressionWindow(
  tx: Transaction,
  filter: SuppressionFilter,
  after: string,
  limit: number,
): Promise<Window<Suppression>> {
  const [reason = "", stream = "", ...address] = after.split("/");
  const rows = await tx.all<SuppressionRow>(
    `SELECT * FROM suppressions WHERE tenant = ? AND (address, stream, reason) > (?, ?, ?)
     ORDER BY address, stream, reason LIMIT ?`,
    filter.tenant ?? "",
    address.join("/"),
    stream,
    reason,
    WINDOW,
  );
  const found = rows.filter((row) => endOf(row) > tx.now && picks(filter, row)).slice(0, limit);
  const last = rows[WINDOW - 1];
  return { matches: found.map((row) => [keyOf(row), entryOf(row)]), next: last && keyOf(last) };
}

/**
 * If two relays write one entry at once, the entry that lasts longer wins, whichever commits first.
 */
const LONGER_LASTING = `ON CONFLICT (tenant, address, stream, reason) DO UPDATE
  SET detail = excluded.detail, source = excluded.source, queue_id = excluded.queue_id,
    created_at = excluded.created_at, expires_at = excluded.expires_at
  WHERE suppressions.expires_at < coalesce(excluded.expires_at, suppressions.expires_at + 1)`;

async function addSuppressions(
  tx: Transaction,
  entries: readonly NewSuppression[],
): Promise<number> {
  if (entries.length === 0) return 0;
  const given = entries.map((entry) => rowOf(entry, tx.now));
  const present = await liveRows(
    tx,
    given.map((row) => row.address),
    [...new Set(given.map((row) => row.tenant))],
  );
  const identity = (row: SuppressionRow): string => `${row.tenant}/${keyOf(row)}`;
  const ends = new Map(present.map((row) => [identity(row), endOf(row)]));
  const news = new Map<string, SuppressionRow>();
  for (const row of given) {
    const key = identity(row);
    if (endOf(row) <= (ends.get(key) ?? tx.now)) continue;
    ends.set(key, endOf(row));
    news.set(key, row);
  }
  const sorted = [...news.keys()].sort().flatMap((key) => news.get(key) ?? []);
  await tx.insert("suppressions", sorted, LONGER_LASTING);
  return sorted.length;
}

async function setSuppressionNote(
  tx: Transaction,
  addresses: readonly string[],
  { tenant = "", stream = "", reason }: EntryKind,
  note: string,
): Promise<void> {
  await tx.run(
    `UPDATE suppressions SET detail = ?
     WHERE tenant = ? AND address IN (?) AND stream = ? AND reason = ?`,
    clip(note).trim(),
    tenant,
    addresses.map(suppressionKey),
    stream,
    reason,
  );
}

async function removeSuppressions(
  tx: Transaction,
  address: string,
  only: Omit<SuppressionFilter, "search"> = {},
): Promise<Suppression[]> {
  const live = await liveRows(tx, [suppressionKey(address)], [only.tenant ?? ""]);
  const rows = live.filter((row) => picks(only, row));
  for (const row of rows) {
    await tx.run(
      "DELETE FROM suppressions WHERE tenant = ? AND address = ? AND stream = ? AND reason = ?",
      row.tenant,
      row.address,
      row.stream,
      row.reason,
    );
  }
  return rows.map(entryOf);
}

const EXPIRING = {
  table: "suppressions",
  key: "tenant, address, stream, reason",
  column: "expires_at",
};

export const sql = {
  reads: { findSuppressions, suppressionWindow },
  writes: { addSuppressions, setSuppressionNote, removeSuppressions },
  commit: (tx, batches) =>
    addSuppressions(
      tx,
      batches.flatMap((batch) => batch.suppressions ?? []),
    ),
  expire: (tx) => expireRows(tx, EXPIRING, tx.now),
} satisfies KindSql;
