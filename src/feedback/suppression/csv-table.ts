// Finds the table in a CSV file: its encoding, its separator, its headings and what they mean.
import { parse } from "csv-parse/sync";
import { causeOf, Problem } from "../../base/problem.js";
import { decodeText } from "../../config/text-file.js";
import { listedAddress } from "./address.js";
import { unguarded } from "./csv-export.js";
import { lettersOf, reasonNamed } from "./reason-words.js";

/**
 * The headings that can name each field, reduced to lower-case letters, the best match first. The
 * order matters: Mailchimp has both `Email Address` and a postal `Address`.
 */
const HEADINGS = {
  address: "emailaddress email recipientemail recipient emailadresse mail address emails addresses",
  reason: "reason suppressionreason suppressiontype",
  status: "emailstatus subscriptionstatus status code state type",
  optedOut:
    "unsubscribed unsubscribedfromallemail emailoptout hasoptedoutofemail optout optedout donotemail suppressed blocklisted blacklisted",
  subscribed: "subscribed issubscribed",
  stream: "stream",
  created:
    "created createdat createddate unsubtime cleantime lastupdatetime suppressedat dateadded added date timestamp",
  expires: "expires expiresat expireson expiry expirydate expiration expirationdate until",
  source: "source",
  origin: "origin",
  queueId: "queueid",
  detail: "detail details error unsubreason note comment description",
};

type Field = keyof typeof HEADINGS;

const FIELDS = Object.keys(HEADINGS) as Field[];
const SEPARATORS = [",", ";", "\t", "|"];

/** The headings are looked for in this many rows. */
const TOP = 50;

/** All rows are held in memory, so that a file with a fault can be refused before any is stored. */
const MOST_ROWS = 2_000_000;

export interface TableRow {
  readonly line: number;
  readonly cells: Readonly<Partial<Record<Field, string>>>;
  /** Set if the row's cells may be in the wrong columns, and says why. */
  readonly fault?: string;
}

interface Table {
  /** The headings, reduced to lower-case letters. */
  readonly headings: readonly string[];
  /** What was skipped, for the user to check. */
  readonly notes: readonly string[];
  readonly rows: readonly TableRow[];
}

interface Layout {
  readonly separator: string;
  /** The number of rows before the data, the headings included. */
  readonly above: number;
  readonly headings: readonly string[];
  readonly columns: ReadonlyMap<Field, number>;
  /** How many fields were recognised, by heading or by content. More means a likelier layout. */
  readonly named: number;
}

/** `="text"` and `'text` are two ways to keep a spreadsheet from reading a cell as a number. */
function plain(cell: string): string {
  const text = cell.trim();
  if (/^'[^\s'"=+\-@]\S*$/.test(text)) return text.replace(/^'|'$/g, "");
  return /^="([^"]*)"$/.exec(text)?.[1] ?? unguarded(text);
}

function eachRow(
  text: string,
  delimiter: string,
  visit: (cells: string[], line: number) => void,
  to?: number,
): void {
  parse(text, {
    delimiter,
    to,
    record_delimiter: ["\r\n", "\n", "\r"],
    relax_column_count: true,
    relax_quotes: true,
    ltrim: true,
    on_record(cells: string[], { lines }) {
      visit(cells.map(plain), lines);
      return null;
    },
  });
}

function columnsOf(headings: readonly string[]): Map<Field, number> {
  const letters = headings.map(lettersOf);
  const columns = new Map<Field, number>();
  for (const field of FIELDS) {
    const name = HEADINGS[field].split(" ").find((one) => letters.includes(one));
    if (name) columns.set(field, letters.indexOf(name));
  }
  return columns;
}

/** If no heading is recognised, takes the addresses from the only column that has any. */
function layoutByContent(top: readonly string[][], separator: string): Layout[] {
  const places = top.flatMap((cells) =>
    cells.flatMap((cell, at) => (listedAddress(cell) ? at : [])),
  );
  const [column, ...others] = new Set(places);
  if (column === undefined || others.length > 0) return [];
  const above = top.findIndex((cells) => cells.some((cell) => cell.includes("@")));
  const headings = top.slice(0, above).findLast((cells) => cells[column]) ?? [];
  const columns = columnsOf(headings).set("address", column);
  return [{ separator, above, headings, columns, named: columns.size - 1 }];
}

/**
 * Finds a status column by values such as `subscribed`, which mark people who must not be
 * suppressed.
 */
function withStatus(layout: Layout, top: readonly string[][]): Layout {
  const used = new Set(layout.columns.values());
  const says = (cell: string, at: number): boolean =>
    !used.has(at) && /^(?:un)?subscribed$/i.test(cell);
  const at = top
    .slice(layout.above)
    .find((cells) => cells.some(says))
    ?.findIndex(says);
  if (at === undefined) return layout;
  return { ...layout, columns: new Map(layout.columns).set("status", at) };
}

/**
 * Amazon SES's file has no headings: `ann@example.com,BOUNCE`. A column holds reasons where most
 * of its cells name one, so that a stray "Spam" among names or notes decides nothing.
 */
function withReasons(layout: Layout, top: readonly string[][]): Layout {
  // A title or Excel's `sep=,` above the data is taken as headings, but names no field.
  if (columnsOf(layout.headings).size > 0) return layout;
  const rows = top.slice(layout.above);
  const columns = new Map(layout.columns);
  const claim = (field: Field, fits: (cell: string) => boolean): void => {
    const width = Math.max(...rows.map(widthOf));
    for (let at = 0; at < width && !columns.has(field); at++) {
      const cells = rows.flatMap((row) => row[at] || []);
      const isFree = ![...columns.values()].includes(at);
      if (isFree && cells.filter(fits).length > cells.length / 2) columns.set(field, at);
    }
  };
  claim("reason", (cell) => reasonNamed(cell) !== undefined);
  if (columns.has("reason")) {
    claim("origin", (cell) => /^(?:recipient|customer|admin)$/i.test(cell));
  }
  return { ...layout, columns, named: columns.size - 1 };
}

function layoutsWith(text: string, separator: string): Layout[] {
  const top: string[][] = [];
  try {
    eachRow(text.slice(0, 2 ** 18), separator, (cells) => top.push(cells), TOP);
  } catch {
    // The rows before the error are enough here. If this separator is chosen, the full read reports
    // the error.
  }
  const headed = top.flatMap((headings, index) => {
    const columns = columnsOf(headings);
    const fits = columns.has("address") && !headings.some((cell) => listedAddress(cell));
    return fits ? { separator, above: index + 1, headings, columns, named: columns.size } : [];
  });
  const layouts = headed.length > 0 ? headed : layoutByContent(top, separator);
  return layouts.map((layout) => withReasons(withStatus(layout, top), top));
}

function layoutOf(text: string, name: string): Layout {
  const layouts = SEPARATORS.flatMap((separator) => layoutsWith(text, separator));
  const [best] = layouts.sort((a, b) => b.named - a.named);
  if (best) return best;
  throw new Problem(
    `${name} has no one column of addresses. Put the heading "address" or "email" above them, ` +
      "with one address to a row.",
  );
}

function notesOn({ above, headings, columns }: Layout, wide: boolean): string[] {
  const used = new Set(columns.values());
  const guessed = above === 1 && headings.length > 0 && !columnsOf(headings).has("address");
  const unused = headings.filter((heading, at) => heading !== "" && !used.has(at));
  return [
    ...(above > 1 ? [`The first ${above} rows are taken as titles and headings.`] : []),
    ...(guessed ? [`The first row is taken as headings: ${headings.join(", ")}.`] : []),
    ...(unused.length > 0 ? [`These columns are not used: ${unused.join(", ")}.`] : []),
    ...(wide ? ["There are no headings, so the other columns are not used."] : []),
  ];
}

function textOf(bytes: Buffer, name: string): string {
  if (/^(?:504b0304|d0cf11e0|1f8b)/.test(bytes.toString("hex", 0, 4))) {
    throw new Problem(`${name} is a workbook or an archive. Unpack it, or save it as CSV.`);
  }
  // DOS programs end a file with Ctrl-Z.
  return decodeText(bytes).replace(/\cZ$/, "");
}

function refuseTooLong(text: string, name: string): void {
  const lineEnd = /\r\n?|\n/g;
  for (let lines = 0; lineEnd.test(text); lines++) {
    if (lines > MOST_ROWS) {
      throw new Problem(`${name} has over 2 million rows. Import it in parts.`);
    }
  }
}

const widthOf = (cells: readonly string[]): number => cells.findLastIndex(Boolean) + 1;

/**
 * Whether a cell holds whole rows, as happens when a quote is not closed and runs on to the next
 * one.
 */
function swallowsRows(cell: string, separator: string, column: number): boolean {
  if (!cell.startsWith('"')) return false;
  const [, ...lines] = cell.split(/[\r\n]+/);
  return lines.some((line) => listedAddress(line.split(separator)[column] ?? ""));
}

function faultIn(cells: readonly string[], layout: Layout): string | undefined {
  const { separator, headings, columns } = layout;
  if (cells.some((cell) => swallowsRows(cell, separator, columns.get("address") ?? 0))) {
    return "it ends a quote that an earlier row left open, which hides the rows between";
  }
  const overflows =
    headings.length > 0
      ? widthOf(cells) > headings.length
      : cells.filter((cell) => cell.includes("@")).length > 1;
  return overflows
    ? "it has too many cells. Give each address a row, and quote any separator"
    : undefined;
}

export function readTable(bytes: Buffer, name: string): Table {
  const text = textOf(bytes, name);
  refuseTooLong(text, name);
  const layout = layoutOf(text, name);
  const { separator, above, headings, columns } = layout;
  const rows: TableRow[] = [];
  const seen = { rows: 0, line: 0, wide: false };
  const visit = (all: string[], line: number): void => {
    seen.line = line;
    const cells: Partial<Record<Field, string>> = {};
    for (const [field, at] of columns) cells[field] = all[at] ?? "";
    if (++seen.rows <= above) {
      const fault = "it has an address, but comes before the headings. Move those to the top";
      if (listedAddress(cells.address ?? "")) rows.push({ line, cells, fault });
      return;
    }
    // Files that were joined together repeat their headings.
    if (widthOf(all) === 0 || all.every((cell, at) => cell === headings[at])) return;
    seen.wide ||= headings.length === 0 && widthOf(all) > columns.size;
    rows.push({ line, cells, fault: faultIn(all, layout) });
  };
  try {
    eachRow(text, separator, visit);
  } catch (error) {
    throw new Problem(
      `${name} is not CSV after line ${seen.line}: ${causeOf(error)}. Mend it there.`,
    );
  }
  return { headings: headings.map(lettersOf), notes: notesOn(layout, seen.wide), rows };
}
