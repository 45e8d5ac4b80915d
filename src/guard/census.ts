// The population of each ZIP code, from a CSV file, for the `population` condition.
import { parse } from "csv-parse/sync";
import { Problem } from "../base/problem.js";

/** People by five-digit ZIP code. */
export type Census = ReadonlyMap<string, number>;

/** Headings to look for, best first. They are compared as lower-case letters and digits only. */
const ZIP_HEADINGS = [/^(?:zip|zcta|postalcode)/, /^geo(?:id|graphy)/, /^name$/];
/** The Census Bureau calls the total P1_001N in 2020, P001001 in 2010, and B01003_001E in the ACS. */
const POPULATION_HEADINGS = [
  /^(?:population|p1001n|p001001|b01003001e|dp10001c)$/,
  /population(?!density)|^(?:total)?pop\d*$/,
  /^(?:estimate)?total$/,
];
/**
 * Accepts `90210`, the Census Bureau's `ZCTA5 90210` and `860Z200US90210`, and `601`, from which a
 * spreadsheet has dropped the leading zeros.
 */
const ZIP_CODE = /^(?:ZCTA5 |\w+US|'|=")?(\d{3,5})(?:\.0+|")?$/;
const COUNT = /^(?:\d+(?=(?:[.,]0{1,2})?$)|\d{1,3}(?:[,.'\s]\d{3})+$)/;

interface Row {
  readonly cells: readonly string[];
  readonly line: number;
}

interface Table {
  readonly zip: number;
  readonly population: number;
  readonly width: number;
  readonly rows: readonly Row[];
}

export function parseCensus(text: string, file: string): Census {
  const table = findTable(text);
  if (!table) {
    throw new Problem(
      `${file} is not a census in CSV. It needs a column headed "zip" and one headed "population", with rows below.`,
    );
  }
  const census = new Map<string, number>();
  for (const { cells, line } of table.rows) {
    const refuse = (cause: string): Problem => new Problem(`${file}, line ${line}: ${cause}.`);
    const [place = "", people = ""] = [cells[table.zip], cells[table.population]];
    const zip = ZIP_CODE.exec(place)?.[1]?.padStart(5, "0");
    const count = countIn(people);
    if (cells.slice(table.width).some(Boolean)) {
      throw refuse("the row has too many cells. Write numbers with no thousands separator");
    }
    if (zip === undefined) throw refuse(`${JSON.stringify(place)} is not a five-digit ZIP code`);
    if (count === undefined) throw refuse(`${JSON.stringify(people)} is not a number of people`);
    if ((census.get(zip) ?? count) !== count) {
      throw refuse(`${zip} is listed again, with another population. Keep one`);
    }
    census.set(zip, count);
  }
  return census;
}

/** A spreadsheet may add thousands separators, or write an exponent. */
function countIn(cell: string): number | undefined {
  if (/^\d(?:\.\d+)?E\+?0?\d$/i.test(cell)) return Math.round(Number(cell));
  const digits = COUNT.exec(cell)?.[0].replace(/\D/g, "");
  return digits === undefined ? undefined : Number(digits);
}

/** A ZIP+4 code is looked up by its first five digits. */
export function populationOf(census: Census | undefined, zipCode: string): number | undefined {
  return census?.get(zipCode.slice(0, 5));
}

function findTable(text: string): Table | undefined {
  for (const delimiter of [",", ";", "\t", "|"]) {
    const rows = rowsOf(text, delimiter);
    const table = headedTable(rows) ?? bareTable(rows);
    if (table) return table;
  }
  return undefined;
}

/** Titles may come before the headings, and the Bureau puts a row of descriptions after them. */
function headedTable(rows: readonly Row[]): Table | undefined {
  for (const [index, { cells }] of rows.slice(0, 20).entries()) {
    const names = cells.map((cell) => cell.toLowerCase().replace(/[^a-z\d]/g, ""));
    const columnOf = (headings: readonly RegExp[], taken = -1): number | undefined =>
      headings
        .map((heading) => names.findIndex((name, at) => at !== taken && heading.test(name)))
        .find((at) => at >= 0);
    const zip = columnOf(ZIP_HEADINGS);
    const population = columnOf(POPULATION_HEADINGS, zip);
    if (zip === undefined || population === undefined) continue;
    const described = !/\d/.test(rows[index + 1]?.cells[zip] ?? "");
    const data = rows.slice(index + (described ? 2 : 1));
    return data.length > 0 ? { zip, population, width: cells.length, rows: data } : undefined;
  }
  return undefined;
}

/** With no headings there must be two columns: the code, and then its population. */
function bareTable(rows: readonly Row[]): Table | undefined {
  const cells = rows[0]?.cells ?? [];
  const fits = cells.length === 2 && ZIP_CODE.test(cells[0] ?? "");
  return fits ? { zip: 0, population: 1, width: 2, rows } : undefined;
}

/** The rows that are not empty. Gives none if the text is not CSV with this delimiter. */
function rowsOf(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  try {
    parse(text, {
      delimiter,
      record_delimiter: ["\r\n", "\n", "\r"],
      comment: "#",
      comment_no_infix: true,
      relax_column_count: true,
      relax_quotes: true,
      ltrim: true,
      on_record(record: string[], { lines }) {
        const cells = record.map((cell) => cell.replace(/\cZ$/, "").trim());
        if (cells.some(Boolean)) rows.push({ cells, line: lines });
        return null;
      },
    });
  } catch {
    return [];
  }
  return rows;
}
