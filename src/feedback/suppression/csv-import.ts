// Reads a suppression list that a spreadsheet or a mail service saved. It stores nothing, so that a
// file with a fault can be refused whole.
import { Problem } from "../../base/problem.js";
import { label } from "../../config/values.js";
import { parseQueueId } from "../../store/queue/queue-id.js";
import type { NewSuppression, SuppressionReason } from "../../store/suppressions/records.js";
import { listedAddress } from "./address.js";
import { readTable, type TableRow } from "./csv-table.js";
import { type DateOrder, orderShownBy, parseDate } from "./dates.js";
import { lettersOf, reasonNamed } from "./reason-words.js";

/** The source, reason, stream and expiry are defaults, for rows that give none. */
interface ImportOptions {
  readonly source: string;
  readonly reason?: SuppressionReason;
  readonly stream?: string;
  readonly expiresAt?: number;
  readonly dates?: DateOrder;
  /** The names of the configured streams, so that `News` is read as `news`. */
  readonly streams?: readonly string[];
}

interface ImportedList {
  readonly entries: readonly NewSuppression[];
  /** One message for each row that cannot be read, with its line number. */
  readonly faults: readonly string[];
  readonly notes: readonly string[];
}

/**
 * Statuses of people who still want mail. It is easy to export a whole audience instead of those
 * who left.
 */
const STILL_A_READER = /^(?:subscribed|active|delivered|softbounced?|transient|deferred)$/;
const TEMPORARY_REPLY = /^(?:smtp; ?)?(?:4\d\d\b|4\.\d\.\d)/i;
const YES = /^(?:true|yes|y|x|1|wahr|ja|vrai|oui)$/i;
const NO = /^(?:|false|no|n|0|falsch|nein|faux|non)$/i;

/** The start of a reply or of an enhanced code, as SendGrid and Mailgun list a bounce. */
const REPLY = /^(?:smtp; ?)?(?:[45]\d\d\b|[45]\.\d\.\d)/i;

const NO_DATE = /^(?:|never|none|null|n\/a|-)$/i;

const quoted = (text: string): string => JSON.stringify(text.slice(0, 80));

function streamNamed(text: string, streams: readonly string[] = []): string {
  if (streams.includes(text)) return text;
  const [only, ...others] = streams.filter((name) => lettersOf(name) === lettersOf(text));
  return only !== undefined && others.length === 0 ? only : text;
}

/**
 * Infers the reason from the headings. Mailchimp saves one file for each status, and nothing else
 * in it says which.
 */
function reasonOfFile(headings: readonly string[], name: string): SuppressionReason | undefined {
  if (headings.includes("unsubtime")) return "unsubscribe";
  if (headings.includes("cleantime")) return "bounce";
  if (!headings.includes("memberrating")) return undefined;
  throw new Problem(
    `${name} looks like Mailchimp's file of subscribed members. Import the unsubscribed and ` +
      "cleaned files of that export.",
  );
}

/** Whether the day or the month comes first, if some date in the file proves it. */
function orderOfFile(rows: readonly TableRow[], name: string): DateOrder | undefined {
  const lines = new Map<DateOrder, number>();
  for (const { line, cells } of rows) {
    for (const order of [orderShownBy(cells.created ?? ""), orderShownBy(cells.expires ?? "")]) {
      if (order && !lines.has(order)) lines.set(order, line);
    }
  }
  if (lines.size < 2) return [...lines.keys()][0];
  throw new Problem(
    `${name} has the day first in line ${lines.get("dmy")}, and the month first in line ` +
      `${lines.get("mdy")}. Write its dates as 2026-03-01.`,
  );
}

/** Returns the cell, if any, which shows that this address should still get mail. */
function stillReads(cells: TableRow["cells"]): string | undefined {
  const { reason = "", status = "", optedOut, subscribed = "" } = cells;
  const word = [reason, status].find(
    (text) => STILL_A_READER.test(lettersOf(text)) || TEMPORARY_REPLY.test(text),
  );
  if (word) return quoted(word);
  // Someone who is still subscribed may have bounced, and is then suppressed all the same.
  if (reasonNamed(reason) ?? reasonNamed(status)) return undefined;
  if (optedOut !== undefined && NO.test(optedOut)) return `an opt-out of ${quoted(optedOut)}`;
  return YES.test(subscribed) ? "being subscribed" : undefined;
}

/** Reads a row as an entry, or says what is wrong with it. */
function entryOf({ cells, fault }: TableRow, given: ImportOptions): NewSuppression | string {
  const { address: written = "", reason: why = "", status = "", stream = "" } = cells;
  if (fault) return fault;
  const address = listedAddress(written);
  if (!address) return written ? `${quoted(written)} is not an address` : "it has no address";
  const reader = stillReads(cells);
  if (reader) return `${reader} is no reason to suppress ${address}`;
  if (stream && !label.safeParse(stream).success) return `${quoted(stream)} is not a stream's name`;

  const dates: (number | undefined)[] = [];
  for (const text of [cells.created ?? "", cells.expires ?? ""]) {
    const at = NO_DATE.test(text) ? undefined : parseDate(text, given.dates);
    if (typeof at === "string") return `${quoted(text)} ${at}`;
    dates.push(at);
  }
  const named = reasonNamed(why, cells.origin);
  const bounced = [why, status, cells.detail ?? ""].some((text) => REPLY.test(text));
  return {
    address,
    reason:
      named ?? reasonNamed(status, cells.origin) ?? given.reason ?? (bounced ? "bounce" : "manual"),
    stream: stream ? streamNamed(stream, given.streams) : (given.stream ?? ""),
    detail: [named ? "" : why, cells.detail].filter(Boolean).join(": "),
    source: cells.source || given.source,
    queueId: parseQueueId(cells.queueId ?? ""),
    createdAt: dates[0],
    expiresAt: dates[1] ?? given.expiresAt,
  };
}

export function readSuppressions(
  bytes: Buffer,
  name: string,
  options: ImportOptions,
): ImportedList {
  const { headings, notes, rows } = readTable(bytes, name);
  const reason = reasonOfFile(headings, name);
  const dates = options.dates ?? orderOfFile(rows, name);
  const given = { ...options, reason: options.reason ?? reason, dates };
  const entries: NewSuppression[] = [];
  const faults: string[] = [];
  for (const row of rows) {
    const entry = entryOf(row, given);
    if (typeof entry === "string") faults.push(`line ${row.line}: ${entry}.`);
    else entries.push(entry);
  }
  return { entries, faults, notes };
}
