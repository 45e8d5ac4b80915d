// Received reports and daily counts. Strangers write the reports, so every field is cut to a limit.
import { randomBytes } from "node:crypto";
import { DAY } from "../../base/clock.js";
import type { Transaction } from "../engines/transaction.js";
import { expireRows } from "../expiry.js";
import type { Window } from "../paging.js";
import { clip } from "../queue/sql/rows.js";
import type { KindSql } from "../records.js";
import {
  type Count,
  COUNTERS,
  FEEDBACK_DAYS,
  type ReceivedReport,
  type ReportFilter,
  type Totals,
} from "./records.js";

type NewReport = Omit<ReceivedReport, "receivedAt">;

type ReportRow = {
  id: string;
  received_at: number;
  kind: string;
  source: string;
  author: string;
  subject: string;
  recipients: string;
  status: string | null;
  queue_id: string | null;
  stream: string | null;
  address: string | null;
  note: string;
};

const WINDOW = 500;
const MOST_RECIPIENTS = 20;

function rowOf(report: NewReport, now: number): ReportRow {
  return {
    id: report.id,
    received_at: now,
    kind: report.kind,
    source: clip(report.source),
    author: clip(report.from),
    subject: clip(report.subject),
    recipients: JSON.stringify(report.recipients.slice(0, MOST_RECIPIENTS).map(clip)),
    status: report.status === undefined ? null : clip(report.status),
    queue_id: report.tied?.queueId ?? null,
    stream: report.tied?.stream ?? null,
    address: report.tied?.address ?? null,
    note: clip(report.note),
  };
}

function reportOf(row: ReportRow): ReceivedReport {
  const { id, kind, source, subject, status, queue_id, stream, address, note } = row;
  const tied = queue_id !== null && {
    queueId: queue_id,
    stream: stream ?? "",
    ...(address !== null && { address }),
  };
  return {
    id,
    receivedAt: row.received_at,
    kind,
    source,
    from: row.author,
    subject,
    recipients: JSON.parse(row.recipients) as string[],
    ...(status !== null && { status }),
    ...(tied && { tied }),
    note,
  };
}

/** The ids among these that are stored already. The caller holds their locks. */
async function presentReports(tx: Transaction, ids: string[]): Promise<Set<string>> {
  const rows = await tx.all<{ id: string }>("SELECT id FROM reports WHERE id IN (?)", ids);
  return new Set(rows.map(({ id }) => id));
}

const cursorOf = (row: ReportRow): string => `${row.received_at}/${row.id}`;

/** Reads the next window of older reports, and returns up to `limit` that match. */
async function reportWindow(
  tx: Transaction,
  { tied, kind }: ReportFilter,
  after: string,
  limit: number,
): Promise<Window<ReceivedReport>> {
  const [, time = Number.MAX_SAFE_INTEGER, id = ""] = /^(\d{1,15})\/(.*)$/s.exec(after) ?? [];
  const rows = await tx.all<ReportRow>(
    `SELECT * FROM reports WHERE (received_at, id) < (?, ?)
     ORDER BY received_at DESC, id DESC LIMIT ?`,
    Number(time),
    id,
    WINDOW,
  );
  const found = rows
    .filter((row) => (kind ?? row.kind) === row.kind && tied !== (row.queue_id === null))
    .slice(0, limit);
  const last = rows[WINDOW - 1];
  return {
    matches: found.map((row) => [cursorOf(row), reportOf(row)]),
    next: last && cursorOf(last),
  };
}

/** Each process counts in rows of its own, so that no relay waits for another's row lock. */
const writer = randomBytes(6).toString("base64url");

const ADDING = `ON CONFLICT (day, stream, domain, writer) DO UPDATE
  SET ${COUNTERS.map((name) => `${name} = counts.${name} + excluded.${name}`).join()}`;

const NONE = { sent: 0, bounced: 0, complained: 0, unsubscribed: 0, suppressed: 0 };

const dayOf = (time: number): number => Math.floor(time / DAY);

function addCounts(tx: Transaction, counts: readonly Count[]): Promise<void> {
  const rows = new Map<string, Totals & { day: number; writer: string }>();
  for (const { stream, domain, counter } of counts) {
    const key = `${stream} ${domain}`;
    const row = rows.get(key) ?? { day: dayOf(tx.now), stream, domain, writer, ...NONE };
    row[counter] += 1;
    rows.set(key, row);
  }
  const sorted = [...rows.keys()].sort().flatMap((key) => rows.get(key) ?? []);
  return tx.insert("counts", sorted, ADDING);
}

function dayTotals(tx: Transaction, daysAgo: number): Promise<Totals[]> {
  return tx.all(
    `SELECT stream, domain, ${COUNTERS.map((name) => `sum(${name}) AS ${name}`).join()}
     FROM counts WHERE day = ? GROUP BY stream, domain`,
    dayOf(tx.now) - daysAgo,
  );
}

const REPORTS = { table: "reports", key: "id", column: "received_at" };
const COUNTS = { table: "counts", key: "day, stream, domain, writer", column: "day" };

export const sql = {
  reads: { presentReports, reportWindow, dayTotals },
  writes: {},
  async commit(tx, batches) {
    const reports = batches.flatMap(({ report }) => (report ? rowOf(report, tx.now) : []));
    const counts = batches.flatMap((batch) => batch.counts ?? []);
    await tx.insert("reports", reports);
    await addCounts(tx, counts);
  },
  async expire(tx) {
    const cutoff = tx.now - FEEDBACK_DAYS * DAY;
    const moreReports = await expireRows(tx, REPORTS, cutoff);
    return (await expireRows(tx, COUNTS, dayOf(cutoff))) || moreReports;
  },
} satisfies KindSql;
