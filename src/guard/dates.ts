// The written forms of a date: found by the date detector, and kept by SHIFT_DATE.

const MONTHS =
  "January February March April May June July August September October November December".split(
    " ",
  );
const NAME = MONTHS.map((name) => `${name.slice(0, 3)}(?:${name.slice(3)})?`).join("|");
const DAY = String.raw`(?<day>\d\d?)`;
const ORDINAL = "(?<ordinal>st|nd|rd|th)?";
const YEAR = String.raw`(?<year>[12]\d{3})`;

/** A numeric date is read month first, as in the United States, unless that is impossible. */
export const DATE_FORMS = [
  String.raw`${YEAR}[-/](?<month>\d\d?)[-/]${DAY}`,
  String.raw`(?<month>0?[1-9]|1[0-2])[-/]${DAY}[-/](?<year>[12]\d{3}|\d\d)`,
  String.raw`(?<day>1[3-9]|[23]\d)[-/.](?<month>\d\d?)[-/.]${YEAR}`,
  String.raw`(?<month>${NAME})\.? ${DAY}${ORDINAL},? ${YEAR}`,
  String.raw`${DAY}${ORDINAL} (?<month>${NAME})\.?,? ${YEAR}`,
].map((form) => String.raw`(?<![\w/-])${form}(?![\d/]|-\d)`);

const READERS = DATE_FORMS.map((form) => new RegExp(`^${form}$`, "di"));

interface Shift {
  readonly shiftYears: number;
  readonly shiftMonths: number;
  readonly shiftDays: number;
}

function readDate(written: string): { date: Date; found: RegExpExecArray } | undefined {
  const found = READERS.map((reader) => reader.exec(written)).find(Boolean);
  if (!found?.groups) return undefined;
  const { year = "", month = "", day = "" } = found.groups;
  const named = MONTHS.findIndex((name) => name.toLowerCase().startsWith(month.toLowerCase()));
  const index = named < 0 ? Number(month) - 1 : named;
  const date = new Date(Date.UTC(Number(year.padStart(4, "20")), index, Number(day)));
  return date.getUTCMonth() === index ? { date, found } : undefined;
}

export function isDate(written: string): boolean {
  return readDate(written) !== undefined;
}

/** Moves a date and keeps its format. A day past the end of the new month becomes its last day. */
export function shiftDate(written: string, shift: Shift): string | undefined {
  const { date, found } = readDate(written) ?? {};
  if (!date) return undefined;
  const year = date.getUTCFullYear() + shift.shiftYears;
  const month = date.getUTCMonth() + shift.shiftMonths;
  const lastDay = new Date(Date.UTC(year, month + 1, 0)).getUTCDate();
  const day = Math.min(date.getUTCDate(), lastDay) + shift.shiftDays;
  const moved = new Date(Date.UTC(year, month, day));

  let result = written;
  const fields = Object.entries(found?.indices?.groups ?? {}).filter(([, range]) => range);
  for (const [field, [start, end]] of fields.toSorted((a, b) => b[1][0] - a[1][0])) {
    result =
      result.slice(0, start) +
      writeField(field, moved, written, written.slice(start, end)) +
      result.slice(end);
  }
  return result;
}

function writeField(field: string, date: Date, whole: string, old: string): string {
  const day = date.getUTCDate();
  const width = /[a-z]/i.test(whole) && !old.startsWith("0") ? 1 : old.length;
  if (field === "year") return String(date.getUTCFullYear()).slice(-old.length);
  if (field === "day") return String(day).padStart(width, "0");
  if (field === "ordinal") {
    return (day > 10 && day < 14 ? undefined : ["th", "st", "nd", "rd"][day % 10]) ?? "th";
  }
  if (/\d/.test(old)) return String(date.getUTCMonth() + 1).padStart(width, "0");
  const name = MONTHS[date.getUTCMonth()] ?? "";
  return old.length === 3 && old !== "May" ? name.slice(0, 3) : name;
}
