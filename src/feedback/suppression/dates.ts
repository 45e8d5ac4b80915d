// Dates as spreadsheets and mail services write them. One with no zone is UTC. `Date.parse` would
// take 01/02/2026 for January, and 30 February for March.
import { DAY, MINUTE, SECOND } from "../../base/clock.js";

export type DateOrder = "dmy" | "mdy";

const MONTHS =
  "january february march april may june july august september october november december".split(
    " ",
  );

/** Day 0 of a spreadsheet. */
const SERIAL_START = Date.UTC(1899, 11, 30);

const TIME =
  /(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt)? ?(?:([+-])(\d\d):?(\d\d)?)?(?: \(?(?:utc|gmt)\)?)?$/;

const YEAR_FIRST = /^(\d{4})([-/.]?)(\d\d?)\2(\d\d?)$/;
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)$/;
const DAY_AND_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[ -]([a-z]{3,})\.?,?[ -](\d{4}|\d\d)$/;
const NAME_AND_DAY = /^([a-z]{3,})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})$/;

const UNREADABLE = "is not a date. Write it as 2026-03-01 or 2026-03-01T09:30:00Z";
const AMBIGUOUS = "can be read in more than one way. Add --dates dmy or --dates mdy";

type Day = readonly [year: number, month: number, day: number];

const monthOf = (name = ""): number => MONTHS.findIndex((month) => month.startsWith(name)) + 1;
const yearOf = (digits = ""): number => Number(digits) + (digits.length === 2 ? 2000 : 0);

function dayOf(text: string, order: DateOrder | undefined): Day | string {
  const iso = YEAR_FIRST.exec(text);
  if (iso && (iso[2] || text.length === 8)) return [Number(iso[1]), Number(iso[3]), Number(iso[4])];
  const british = DAY_AND_NAME.exec(text);
  if (british) return [yearOf(british[3]), monthOf(british[2]), Number(british[1])];
  const american = NAME_AND_DAY.exec(text);
  if (american) return [yearOf(american[3]), monthOf(american[1]), Number(american[2])];

  const [, a, , b, year] = YEAR_LAST.exec(text) ?? [];
  if (year === undefined) return UNREADABLE;
  const known = order ?? orderShownBy(text) ?? (a === b && year.length === 4 ? "dmy" : undefined);
  if (known === undefined) return AMBIGUOUS;
  const [month, day] = known === "dmy" ? [b, a] : [a, b];
  return [yearOf(year), Number(month), Number(day)];
}

/** The time in milliseconds since midnight UTC, or NaN if there is no such time. */
function timeOf(parts: readonly (string | undefined)[]): number {
  const [, h = 0, m = 0, s = 0, fraction = "", half, sign, zoneH = 0, zoneM = 0] = parts;
  if (Number(h) > (half ? 12 : 23) || Number(m) > 59 || Number(s) > 60) return Number.NaN;
  const hour = half ? (Number(h) % 12) + (half === "pm" ? 12 : 0) : Number(h);
  const offset = (Number(zoneH) * 60 + Number(zoneM)) * (sign === "-" ? -1 : 1);
  const seconds = Number(`${s}${fraction.replace(",", ".")}`);
  return (hour * 60 + Number(m) - offset) * MINUTE + Math.round(seconds * SECOND);
}

/**
 * Reads Unix time in seconds or milliseconds, or a spreadsheet's count of days. Their ranges do not
 * overlap.
 */
function fromNumber(text: string): number | undefined {
  const value = Number(text.replace(",", "."));
  if (/^\d{9,10}(?:[.,]\d+)?$/.test(text)) return Math.round(value * SECOND);
  if (/^\d{13}$/.test(text)) return value;
  if (!/^[3-6]\d{4}(?:[.,]\d+)?$/.test(text)) return undefined;
  return SERIAL_START + Math.round((value * DAY) / SECOND) * SECOND;
}

/**
 * The order of day and month that a date such as 25/03/2026 proves. A two-digit year proves none,
 * because it might come first.
 */
export function orderShownBy(text: string): DateOrder | undefined {
  const [, a, , b] = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?\d{4}\b/.exec(text) ?? [];
  if (Number(a) > 12) return "dmy";
  return Number(b) > 12 ? "mdy" : undefined;
}

/** Returns the time, or else what is wrong, worded to follow the date in a message. */
export function parseDate(written: string, order?: DateOrder): number | string {
  if (written.length > 80) return UNREADABLE;
  const text = written.trim().toLowerCase().replace(/\s+/g, " ");
  const number = fromNumber(text);
  if (number !== undefined) return number;
  const time = TIME.exec(text);
  const date = text.slice(0, time?.index).replace(/^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /, "");
  const parts = dayOf(date, order);
  if (typeof parts === "string") return parts;
  const [year, month, day] = parts;
  const midnight = new Date(Date.UTC(year, month - 1, day));
  const real = year >= 1970 && midnight.getUTCMonth() === month - 1;
  const at = midnight.getTime() + timeOf(time ?? []);
  return real && !Number.isNaN(at) ? at : UNREADABLE;
}
