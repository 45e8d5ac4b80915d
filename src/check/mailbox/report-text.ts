// Formats the test mailbox's report as plain text. No function here adds a final line end.
import { printable } from "../../base/log/printable.js";
import type { DmarcResult } from "../auth/dmarc.js";
import { formatReport } from "../why-broke/report-text.js";
import type { ChecklistItem } from "./checklist.js";
import type { MailboxReport } from "./examine.js";

const LABEL_WIDTH = 10;

/** Puts a label before some lines of text, which must already be printable. */
export function labelled(label: string, text: string): string {
  const margin = `\n  ${" ".repeat(LABEL_WIDTH)}`;
  return `  ${label.padEnd(LABEL_WIDTH)}${text.replace(/\n(?!\n)/g, margin)}`;
}

export function dmarcLine({ result, reason, policy }: DmarcResult): string {
  return printable(`${result}  ${reason}${policy ? ` (policy ${policy})` : ""}`);
}

/** Formats the sender, the subject, and the results of DKIM, SPF and DMARC. */
export function formatVerdicts(report: MailboxReport): string {
  const { from, subject, signatures, spf, dmarc } = report;
  return [
    labelled("From", printable(from)),
    labelled("Subject", printable(subject)),
    labelled("DKIM", formatReport({ signatures, removedSignatures: [] })),
    labelled("SPF", printable(`${spf.result}  ${spf.reason}`)),
    labelled("DMARC", dmarcLine(dmarc)),
  ].join("\n");
}

export function formatMailboxReport(report: MailboxReport): string {
  const { client, sender, receivedAt, authenticationResults, checklist } = report;
  const time = new Date(receivedAt).toISOString().replace(/\.\d+/, "");
  return [
    printable(`${time}  <${sender}> from ${client.helo} [${client.address}]`),
    formatVerdicts(report),
    "",
    `  ${authenticationResults.trimEnd().replaceAll("\r\n\t", "\n    ")}`,
    "",
    "  The bulk-sender rules of Gmail, Yahoo and Microsoft:",
    ...checklist.map(checklistLine),
  ].join("\n");
}

const MARKS = { pass: "ok", fail: "FAILS", unknown: "cannot tell" };

function checklistLine({ result, title, detail, requiredBy }: ChecklistItem): string {
  const whose = result === "fail" ? ` (${requiredBy.join(", ")})` : "";
  return printable(`    ${MARKS[result].padEnd(13)}${title.padEnd(23)}${detail}${whose}`);
}
