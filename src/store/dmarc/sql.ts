// A report and its rows are written in one transaction, so a crash leaves both or neither and a
// repeat changes nothing. Each day of a domain has a bounded number of rows, which bounds the time
// for which any of these operations holds up mail.
import { createHash } from "node:crypto";
import { DAY } from "../../base/clock.js";
import type { Transaction } from "../engines/transaction.js";
import { expireRows } from "../expiry.js";
import { clip } from "../queue/sql/rows.js";
import type { KindSql } from "../records.js";
import { mergeRows, someAddresses } from "./merge-rows.js";
import { DMARC_DAYS, RECENT_DAYS } from "./records.js";
import type { Counts, DayRow, DayTotals, Evidence, Mark, NewReport } from "./records.js";
import type { PeriodRow, ReportFilter, ReportTally, StoredReport } from "./records.js";

const ROWS_A_DAY = 200;
const ROWS_A_PERIOD = 600;
/** Strangers can send reports that do not count, so those are not kept for long. */
const UNCOUNTED_DAYS = 30;
const EVIDENCE_DAYS = 30;
/** A run of reports starts within this many days, so that one old report cannot make it a month. */
const RUN_DAYS = 40;

const dayOf = (time: number): number => Math.floor(time / DAY);

interface RowColumns extends Counts {
  facts: string;
  priority: number;
  addresses: string;
}

function rowFrom({ facts, priority, addresses, messages, passing }: RowColumns): DayRow {
  return {
    facts: JSON.parse(facts) as DayRow["facts"],
    priority,
    addresses: someAddresses(addresses.split(" ").filter(Boolean)),
    messages,
    passing,
  };
}

async function addRows(tx: Transaction, report: NewReport, rows: readonly DayRow[]): Promise<void> {
  const { domain } = report;
  // A receiver's day need not start at midnight UTC, so a report goes to the day of its middle.
  const day = dayOf(Math.min((report.beginsAt + report.endsAt) / 2, tx.now));
  const stored = await tx.all<RowColumns>(
    "DELETE FROM dmarc_rows WHERE domain = ? AND day = ? RETURNING *",
    domain,
    day,
  );
  const merged = mergeRows([...stored.map(rowFrom), ...rows], ROWS_A_DAY).map((row) => {
    const { priority, messages, passing } = row;
    const facts = JSON.stringify(row.facts);
    const id = createHash("sha256").update(facts).digest("base64url").slice(0, 16);
    const addresses = row.addresses.join(" ");
    return { domain, day, id, facts, priority, addresses, messages, passing };
  });
  await tx.insert("dmarc_rows", merged);
}

type Copy = Pick<StoredReport, "sender" | "standing" | "messages" | "passing" | "receivedAt">;

/**
 * Anyone can put another receiver's name and report id on a report. So a trusted report is the
 * repeat only of a trusted one that came from the same sender or the operator, or says the same.
 */
function repeats(report: NewReport, copy: Copy): boolean {
  if (report.standing !== "trusted") {
    return copy.standing === "trusted" || copy.standing === report.standing;
  }
  const saysTheSame = copy.messages === report.messages && copy.passing === report.passing;
  return copy.standing === "trusted" && (saysTheSame || [report.sender, ""].includes(copy.sender));
}

async function add(
  tx: Transaction,
  report: NewReport,
  rows: readonly DayRow[],
): Promise<{ repeat: boolean; firstAt: number }> {
  const { id, sender, standing, kind, domain, policy, messages, passing } = report;
  await tx.lock([`dmarc ${domain}`]);
  const copies = await tx.all<Copy>(
    `SELECT sender, standing, messages, passing, received_at AS "receivedAt"
     FROM dmarc_reports WHERE id = ?`,
    id,
  );
  const earlier = copies.find((copy) => repeats(report, copy));
  if (earlier) return { repeat: true, firstAt: earlier.receivedAt };
  await tx.run("DELETE FROM dmarc_reports WHERE id = ? AND standing <> 'trusted'", id);
  // One day longer than its rows, so that a repeat is known for as long as they are kept.
  const keptFor = standing === "trusted" ? DMARC_DAYS + 1 : UNCOUNTED_DAYS;
  await tx.insert("dmarc_reports", [
    {
      id,
      sender,
      standing,
      kind,
      domain,
      policy,
      messages,
      passing,
      reporter: clip(report.reporter),
      report_id: clip(report.reportId),
      begins_at: report.beginsAt,
      ends_at: report.endsAt,
      source: clip(report.source),
      note: clip(report.note),
      received_at: tx.now,
      expires_at: tx.now + keptFor * DAY,
    },
  ]);
  if (rows.length > 0) await addRows(tx, report, rows);
  return { repeat: false, firstAt: tx.now };
}

type PeriodColumns = RowColumns & Record<"first" | "last" | "recent" | "recent_passing", number>;

async function rows(tx: Transaction, domain: string, days: number): Promise<PeriodRow[]> {
  const from = dayOf(tx.now) - days;
  const totals = await dayTotals(tx, domain, days);
  const [first, last] = [totals[0]?.day, totals.at(-1)?.day];
  if (first === undefined || last === undefined) return [];
  const old = last - RECENT_DAYS;
  // Each priority takes its turn, as in merge-rows.ts.
  const found = await tx.all<PeriodColumns>(
    `SELECT min(facts) AS facts, max(priority) AS priority, string_agg(addresses, ' ') AS addresses,
       sum(messages) AS messages, sum(passing) AS passing, min(day) AS first, max(day) AS last,
       sum(CASE WHEN day > ? THEN messages ELSE 0 END) AS recent,
       sum(CASE WHEN day > ? THEN passing ELSE 0 END) AS recent_passing
     FROM dmarc_rows WHERE domain = ? AND day >= ? AND facts <> 'null'
     GROUP BY id
     ORDER BY row_number() OVER (PARTITION BY max(priority) ORDER BY sum(messages) DESC, id), 2 DESC
     LIMIT ?`,
    old,
    old,
    domain,
    from,
    ROWS_A_PERIOD,
  );
  const listed = found.map((row) => ({
    ...rowFrom(row),
    firstDay: row.first,
    lastDay: row.last,
    recent: { messages: row.recent, passing: row.recent_passing },
  }));
  const rest = difference(totals, listed);
  if (rest.messages === 0) return listed;
  const recent = difference(
    totals.filter(({ day }) => day > old),
    listed.map((row) => row.recent),
  );
  const others = { facts: null, priority: 0, addresses: [], firstDay: first, lastDay: last };
  return [...listed, { ...others, ...rest, recent }];
}

function difference(whole: readonly Counts[], part: readonly Counts[]): Counts {
  const sum = (all: readonly Counts[], name: keyof Counts): number =>
    all.reduce((total, each) => total + each[name], 0);
  return {
    messages: sum(whole, "messages") - sum(part, "messages"),
    passing: sum(whole, "passing") - sum(part, "passing"),
  };
}

function dayTotals(tx: Transaction, domain: string, days: number): Promise<DayTotals[]> {
  return tx.all(
    `SELECT day, sum(messages) AS messages, sum(passing) AS passing
     FROM dmarc_rows WHERE domain = ? AND day >= ? GROUP BY day ORDER BY day`,
    domain,
    dayOf(tx.now) - days,
  );
}

const COUNTED = "dmarc_reports WHERE domain = ? AND standing = 'trusted' AND kind = 'aggregate'";

async function evidence(tx: Transaction, domain: string): Promise<Evidence> {
  const [latest] = await tx.all<{ ends_at: number }>(
    `SELECT ends_at FROM ${COUNTED} ORDER BY begins_at DESC LIMIT 1`,
    domain,
  );
  if (!latest) return { days: 0, receivers: 0 };
  // A report that names no policy neither starts a run nor ends one.
  const [named] = await tx.all<{ policy: string }>(
    `SELECT policy FROM ${COUNTED} AND policy <> '' ORDER BY begins_at DESC LIMIT 1`,
    domain,
  );
  const policy = named?.policy ?? "";
  const [run] = await tx.all<{ since: number | null }>(
    `SELECT min(begins_at) AS since FROM ${COUNTED} AND policy = ? AND begins_at >= ?
       AND begins_at >=
         (SELECT coalesce(max(begins_at), 0) FROM ${COUNTED} AND policy <> ? AND policy <> '')`,
    domain,
    policy,
    tx.now - RUN_DAYS * DAY,
    domain,
    policy,
  );
  // A report on no mail is no evidence.
  // One sender may use many names, and one name may come both by mail and from a file.
  const [spread] = await tx.all<Record<"days" | "names" | "senders", number>>(
    `SELECT count(DISTINCT begins_at / ${DAY}) AS days, count(DISTINCT lower(reporter)) AS names,
       count(DISTINCT CASE WHEN sender = '' THEN lower(reporter) ELSE sender END) AS senders
     FROM ${COUNTED} AND begins_at >= ? AND messages > 0`,
    domain,
    (dayOf(tx.now) - EVIDENCE_DAYS) * DAY,
  );
  return {
    latestAt: latest.ends_at,
    policy,
    sinceAt: run?.since ?? undefined,
    days: spread?.days ?? 0,
    receivers: Math.min(spread?.names ?? 0, spread?.senders ?? 0),
  };
}

async function domains(tx: Transaction, from: string, limit: number): Promise<string[]> {
  const found = await tx.all<{ domain: string }>(
    "SELECT DISTINCT domain FROM dmarc_rows WHERE domain >= ? ORDER BY domain LIMIT ?",
    from,
    limit,
  );
  return found.map(({ domain }) => domain);
}

function tally(tx: Transaction, domain: string | undefined, days: number): Promise<ReportTally[]> {
  const which =
    domain === undefined
      ? "standing IN ('dropped', 'refused') AND received_at >= ?"
      : "begins_at >= ? AND domain = ?";
  return tx.all(
    `SELECT standing, kind, count(*) AS reports, sum(messages) AS messages, sum(passing) AS passing
     FROM dmarc_reports WHERE ${which} GROUP BY standing, kind`,
    (dayOf(tx.now) - days) * DAY,
    ...(domain === undefined ? [] : [domain]),
  );
}

function reports(tx: Transaction, filter: ReportFilter, limit: number): Promise<StoredReport[]> {
  const given = (["domain", "standing", "kind"] as const).filter((name) => filter[name]);
  return tx.all(
    `SELECT id, sender, standing, kind, domain, reporter, report_id AS "reportId",
       begins_at AS "beginsAt", ends_at AS "endsAt", policy, messages, passing, source, note,
       received_at AS "receivedAt"
     FROM dmarc_reports WHERE ${[...given.map((name) => `${name} = ?`), "1 = 1"].join(" AND ")}
     ORDER BY received_at DESC, begins_at DESC LIMIT ?`,
    ...given.map((name) => filter[name] ?? ""),
    limit,
  );
}

function marks(tx: Transaction, domain: string): Promise<{ source: string; mark: Mark }[]> {
  return tx.all("SELECT source, mark FROM dmarc_marks WHERE domain = ?", domain);
}

async function setMarks(
  tx: Transaction,
  domain: string,
  sources: readonly string[],
  mark: Mark | null,
): Promise<void> {
  await tx.lock([`dmarc ${domain}`]);
  await tx.run("DELETE FROM dmarc_marks WHERE domain = ? AND source IN (?)", domain, sources);
  const marked = mark ? [...new Set(sources)].map((source) => ({ domain, source, mark })) : [];
  await tx.insert("dmarc_marks", marked);
}

const REPORTS = { table: "dmarc_reports", key: "id, sender", column: "expires_at" };
const ROWS = { table: "dmarc_rows", key: "domain, day, id", column: "day" };

export const sql = {
  reads: { rows, dayTotals, evidence, domains, tally, reports, marks },
  writes: { add, setMarks },
  async expire(tx) {
    const moreReports = await expireRows(tx, REPORTS, tx.now);
    return (await expireRows(tx, ROWS, dayOf(tx.now) - DMARC_DAYS - 1)) || moreReports;
  },
} satisfies KindSql;
