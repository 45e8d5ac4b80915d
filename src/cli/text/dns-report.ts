// The result of `dns --check`, for a person.
import { printable } from "../../base/log/printable.js";
import { counted } from "../../base/wording.js";
import type { Finding } from "../../dns/finding.js";
import { formatRecords, type RecordFormat } from "../../dns/record-formats.js";
import type { DomainReport } from "../../keys/dns-report.js";

const INDENT = " ".repeat(11);

export function formatDnsReport(reports: readonly DomainReport[], format: RecordFormat): string {
  const findings = reports.flatMap(findingsOf);
  const count = (level: Finding["level"]): string =>
    counted(findings.filter((finding) => finding.level === level).length, level);
  const domains = reports.map((report) => domainLines(report, format).join("\n"));
  return [...domains, `${count("fault")}, ${count("warning")}.`].join("\n\n");
}

function findingsOf({ keys, otherSelectors, spf, dmarc }: DomainReport): Finding[] {
  return [...keys, ...otherSelectors, spf, dmarc].flatMap(({ findings }) => findings);
}

function domainLines(report: DomainReport, format: RecordFormat): string[] {
  const { domain, keys, spf, dmarc } = report;
  const zone = keys[0]?.zone ?? domain;
  const item = (heading: string, findings: readonly Finding[]): string[] => [
    `  ${verdictOf(findings).padEnd(9)}${printable(heading)}`,
    ...findings.flatMap((finding) => findingLines(finding, format, zone)),
  ];
  return [
    domain,
    ...keys.flatMap(({ name, alias, servers, state, findings }) => {
      const where = servers.length > 0 ? `, on ${servers.join(", ")}` : "";
      const stage = state && state !== "active" ? ` (${state})` : "";
      return item(`DKIM   ${name}${alias ? ` -> ${alias}` : ""}${stage}${where}`, findings);
    }),
    ...report.otherSelectors.flatMap(({ name, findings }) =>
      item(`DKIM   ${name} (another sender's)`, findings),
    ),
    ...item(
      spf.record ? `SPF    ${spf.record} (${spf.lookups} of 10 look-ups)` : "SPF",
      spf.findings,
    ),
    ...item(dmarc.record ? `DMARC  ${dmarc.record} (at ${dmarc.name})` : "DMARC", dmarc.findings),
  ];
}

function verdictOf(findings: readonly Finding[]): string {
  const has = (level: string): boolean => findings.some((finding) => finding.level === level);
  return has("fault") ? "FAULT" : has("warning") ? "warning" : "ok";
}

function findingLines(finding: Finding, format: RecordFormat, zone: string): string[] {
  const { message, suggestion } = finding;
  const record = suggestion ? formatRecords([suggestion], format, { zone }).split("\n") : [];
  const lines = [message, ...record.map((line) => `  ${line.replace("\t", "  ")}`)];
  return lines.map((line) => INDENT + printable(line));
}
