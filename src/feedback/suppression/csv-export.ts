// Writes the suppression list as CSV (RFC 4180). Replies and addresses come from strangers, and a
// spreadsheet runs a cell as a formula if it starts with =, +, - or @, or their full-width forms. A
// leading apostrophe keeps such a cell as text.
import type { Suppression } from "../../store/suppressions/records.js";

export const CSV_HEADER = "address,reason,stream,created,expires,source,queue_id,detail\r\n";

// A spreadsheet that expects `;` or a tab as separator starts a new cell there, even inside quotes.
const RISKY = /(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠'])/g;
const GUARDED = /(^|[;\t\r\n])'(?=[ "]*[=+\-@＝＋－＠'])/g;

function cell(text = ""): string {
  const safe = text.replace(RISKY, "$1'");
  return /[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

/** A cell's text, without the apostrophes that export gave it. */
export const unguarded = (text: string): string => text.replace(GUARDED, "$1");

const dateOf = (at: number | undefined): string =>
  at === undefined ? "" : new Date(at).toISOString();

export function csvLine(entry: Suppression): string {
  const { address, reason, stream, createdAt, expiresAt, source, queueId, detail } = entry;
  const dates = [dateOf(createdAt), dateOf(expiresAt)];
  return `${[address, reason, stream, ...dates, source, queueId, detail].map(cell).join()}\r\n`;
}
