// What `dmarc status` and `dmarc reports` print for people.
import { printable } from "../../base/log/printable.js";
import { counted, formatNumber, formatUtc, shortened } from "../../base/wording.js";
import type { DomainStatus } from "../../dmarc/dmarc.js";
import { byUrgency } from "../../dmarc/sources.js";
import { affectedText, markText, passRate, stepTitle } from "../../dmarc/wording.js";
import type { StoredReport } from "../../store/dmarc/records.js";
import { formatTable } from "../output.js";

const MOST_SOURCES = 40;

function sourceTable({ sources }: DomainStatus): string[] {
  if (sources.length === 0) return [];
  const shown = sources.toSorted(byUrgency).slice(0, MOST_SOURCES);
  const rows = shown.map((source) => {
    const { name, kind, messages, state, addresses } = source;
    const where = addresses.slice(0, 2).join(", ") + (addresses.length > 2 ? ", …" : "");
    return [name, kind, markText(source), formatNumber(messages), passRate(source), state, where];
  });
  const heading = ["SOURCE", "KIND", "WHOSE", "MESSAGES", "PASS", "NOW", "ADDRESSES"];
  const more = sources.length - rows.length;
  const rest = more > 0 ? [`…and ${counted(more, "more source")}, which --json lists.`] : [];
  return ["", formatTable([heading, ...rows]), ...rest];
}

function otherReports({ reports: { untrusted, failure, tls } }: DomainStatus): string[] {
  return [
    untrusted.reports > 0 &&
      `Not counted: ${counted(untrusted.reports, "report")} whose own mail did not pass DMARC, about ${counted(untrusted.messages, "message")}.`,
    failure.reports > 0 && `${counted(failure.reports, "failure report")}.`,
    tls.reports > 0 &&
      `TLS reports: ${formatNumber(tls.messages - tls.passing)} of ${counted(tls.messages, "session")} to this domain failed.`,
  ].filter((line) => line !== false);
}

export function formatStatus(status: DomainStatus): string {
  const { domain, policyDomain, record, days, messages, next } = status;
  const inherited = policyDomain === domain ? "" : ` (from ${policyDomain}, as are the figures)`;
  const share = messages > 0 ? `, of which ${passRate(status)} pass` : "";
  const publish = next.ready ? "Publish this TXT record" : "When that is settled, publish";
  const advice = [
    `Next step: ${stepTitle(next)}`,
    `  ${next.summary}`,
    ...next.holds.map((hold) => `  - ${hold}`),
    ...(next.record ? ["", `  ${publish} at ${next.recordName}:`, `    ${next.record}`] : []),
    ...[affectedText(next), ...next.warnings].flatMap((line) => (line ? ["", `  ${line}`] : [])),
  ];
  return [
    printable(`${domain}: ${record ?? "no DMARC record was found"}${inherited}`),
    `In the last ${counted(days, "day")}, receivers reported ${counted(messages, "message")}${share}.`,
    ...otherReports(status),
    ...sourceTable(status),
    "",
    ...advice.map(printable),
  ].join("\n");
}

export function formatReports(reports: readonly StoredReport[]): string {
  const rows = reports.map((report) => [
    formatUtc(report.receivedAt, "minute"),
    report.standing,
    report.kind,
    report.domain || "-",
    shortened(report.reporter || report.source, 40),
    report.kind === "unreadable" ? "-" : `${report.passing} of ${report.messages}`,
    report.note,
  ]);
  const heading = ["RECEIVED (UTC)", "STANDING", "KIND", "DOMAIN", "FROM", "PASS", "NOTE"];
  return formatTable([heading, ...rows]);
}
