// The complaints and delivery reports that came to us. Strangers write them, so each is cut to size.
import type { Transaction } from "../engines/transaction.js";
import { clip } from "../queue/sql/rows.js";
import type { ReceivedReport, ReportFilter } from "./records.js";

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
export async function presentReports(tx: Transaction, ids: string[]): Promise<Set<string>> {
  if (ids.length === 0) return new Set();
  const rows = await tx.all<{ id: string }>("SELECT id FROM reports WHERE id IN (?)", ids);
  return new Set(rows.map(({ id }) => id));
}

export function addReports(tx: Transaction, reports: readonly NewReport[]): Promise<void> {
  return tx.insert(
    "reports",
    reports.map((report) => rowOf(report, tx.now)),
  );
}

const placeOf = (row: ReportRow): string => `${row.received_at}/${row.id}`;

/** Up to `limit` matches among the next older rows, each with the place to go on from after it. */
export async function reportWindow(
  tx: Transaction,
  { tied, kind }: ReportFilter,
  after: string,
  limit: number,
): Promise<{ matches: [place: string, ReceivedReport][]; next: string | undefined }> {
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
    matches: found.map((row) => [placeOf(row), reportOf(row)]),
    next: last && placeOf(last),
  };
}
