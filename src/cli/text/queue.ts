// The queue and its history, as `queue` and `trace` print them for people.
import { formatDuration } from "../../base/clock.js";
import { printable, printableHeader } from "../../base/log/printable.js";
import { counted, formatNumber, formatSize, shortened } from "../../base/wording.js";
import type {
  QueueEntry,
  QueueSummary,
  RecipientStatus,
  TracedMessage,
} from "../../store/queue/queue-admin.js";
import { formatTable } from "../output.js";

/** A listing shows this many destinations, and this many recipients of a message. */
const SHOWN = { destinations: 20, recipients: 5 };

const moment = (at: number): string => `${new Date(at).toISOString().slice(0, 19)}Z`;
const ageOf = (at: number, now: number): string => formatDuration(Math.max(0, now - at));
const indent = (text: string): string => text.replace(/^/gm, "  ");

function stateOf({ state, active, nextAttemptAt }: RecipientStatus, now: number): string {
  if (active) return "being sent";
  if (nextAttemptAt === undefined) return state;
  return nextAttemptAt <= now ? "due now" : `due in ${formatDuration(nextAttemptAt - now)}`;
}

function recipientLines(recipients: readonly RecipientStatus[], now: number): string[][] {
  return recipients.map((recipient) => [
    recipient.address,
    stateOf(recipient, now),
    counted(recipient.attempts, "attempt"),
  ]);
}

function destinationTable({ destinations }: QueueSummary, now: number): string {
  const rows = destinations
    .slice(0, SHOWN.destinations)
    .map((line) => [
      line.destination,
      ...[line.queued, line.held, line.failed].map(formatNumber),
      ageOf(line.oldestAt, now),
      shortened(line.lastReason, 80),
    ]);
  const table = formatTable([
    ["DESTINATION", "QUEUED", "HELD", "FAILED", "OLDEST", "LAST REASON"],
    ...rows,
  ]);
  const hidden = destinations.length - rows.length;
  return hidden > 0 ? `${table}\nand ${counted(hidden, "more destination")}` : table;
}

export function formatSummary(summary: QueueSummary, now: number): string {
  const { messages, queued, held, failed, ages, reasons } = summary;
  const headline =
    `${counted(messages, "message")} for ${counted(queued + held + failed, "recipient")}: ` +
    `${formatNumber(queued)} queued, ${formatNumber(held)} held, ${formatNumber(failed)} failed`;
  const ageTable = formatTable([
    ["AGE", ...ages.map(({ age }) => age)],
    ["Recipients", ...ages.map(({ recipients }) => formatNumber(recipients))],
  ]);
  const reasonRows = reasons.map(({ reason, recipients }) => [
    formatNumber(recipients),
    shortened(reason, 200),
  ]);
  const reasonTable =
    reasons.length > 0 ? [formatTable([["RECIPIENTS", "REASON"], ...reasonRows])] : [];
  return [headline, destinationTable(summary, now), ageTable, ...reasonTable].join("\n\n");
}

export function formatEntry(entry: QueueEntry, now: number): string {
  const { id, acceptedAt, size, from, subject } = entry;
  const shown = entry.recipients.slice(0, SHOWN.recipients);
  const rows = recipientLines(shown, now).map((row, index) => [
    ...row,
    shortened(shown[index]?.reason ?? "", 80),
  ]);
  const hidden = entry.recipients.length - shown.length;
  return [
    formatTable([[id, ageOf(acceptedAt, now), formatSize(size), from, shortened(subject, 60)]]),
    indent(formatTable(rows)),
    ...(hidden > 0 ? [`  and ${counted(hidden, "more recipient")}`] : []),
  ].join("\n");
}

function factsTable(message: TracedMessage): string {
  const keys = message.signatures.map(({ domain, selector }) => `d=${domain} s=${selector}`);
  const waiting = message.recipients.some(({ state }) => state === "queued");
  const rows = [
    ["Message-ID", message.messageId],
    ["From", message.from],
    ["Sender", `<${message.sender}>`],
    ["Size", formatSize(message.size)],
    ["Stream", message.stream],
    ["Signed", keys.join(", ") || "no"],
    ["Expires", waiting ? moment(message.expiresAt) : ""],
    ["Report on", message.reportOn ?? ""],
    ["Reports", message.reports.join(", ")],
  ];
  return formatTable(rows.filter(([, value]) => value !== ""));
}

function timeline({ acceptedAt, submitter, recipients, events }: TracedMessage): string {
  const rows = events.map(({ at, kind, position, peer, detail }) => {
    const address = position === undefined ? undefined : recipients[position]?.address;
    const parties = [address, peer && `at ${peer}`].filter(Boolean).join(" ");
    return [moment(at), kind, [parties, detail].filter(Boolean).join(": ")];
  });
  return formatTable([[moment(acceptedAt), "accepted", `from ${submitter}`], ...rows]);
}

export function formatTrace(message: TracedMessage, now: number): string {
  const rows = recipientLines(message.recipients, now).map((row, index) => [
    ...row,
    `via ${message.recipients[index]?.destination}`,
  ]);
  const parts = [factsTable(message), formatTable(rows), timeline(message)].map(indent);
  return `${message.id}  ${printable(message.subject)}\n${parts.join("\n\n")}`;
}

export function formatHeader(header: Buffer): string {
  return indent(printableHeader(header.toString()));
}
