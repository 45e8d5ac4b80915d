// Translates the shared SQL for PostgreSQL. Many rows go in one statement, because most of a
// statement's cost is its round trip.
import type { PoolClient } from "pg";
import type { Parameter, Row, Transaction } from "../transaction.js";

/** The protocol counts parameters in 16 bits. */
const MOST_PARAMETERS = 60_000;

/** The first half of each advisory lock's key, "SEAL", to keep clear of other programs' locks. */
const LOCK_SPACE = 0x5345414c;

function translate(text: string): string {
  let count = 0;
  return text.replaceAll("IN (?)", "= ANY(?)").replaceAll("?", () => `$${++count}`);
}

/** Replaces NUL and unpaired surrogates, which mail may contain and PostgreSQL's text cannot. */
function storable<Given>(value: Given): Given | string {
  return typeof value === "string" ? value.replace(/[\0\p{Cs}]/gu, "\ufffd") : value;
}

export class PostgresTransaction implements Transaction {
  readonly now: number;
  readonly #client: PoolClient;

  constructor(client: PoolClient, now: number) {
    this.#client = client;
    this.now = now;
  }

  async all<Found>(text: string, ...parameters: Parameter[]): Promise<Found[]> {
    const values = parameters.map((one) =>
      Array.isArray(one) ? one.map(storable<unknown>) : storable(one),
    );
    return (await this.#client.query(translate(text), values)).rows as Found[];
  }

  async run(text: string, ...parameters: Parameter[]): Promise<void> {
    await this.all(text, ...parameters);
  }

  async insert(table: string, rows: readonly Row[], onConflict = ""): Promise<void> {
    if (!rows[0]) return;
    const columns = Object.keys(rows[0]);
    const tuple = `(${columns.map(() => "?").join()})`;
    const most = Math.floor(MOST_PARAMETERS / columns.length);
    for (let start = 0; start < rows.length; start += most) {
      const some = rows.slice(start, start + most);
      const tuples = some.map(() => tuple).join();
      await this.#client.query(
        translate(`INSERT INTO ${table} (${columns.join()}) VALUES ${tuples} ${onConflict}`),
        some.flatMap((row) => Object.values(row).map(storable)),
      );
    }
  }

  async update(table: string, key: readonly string[], rows: readonly Row[]): Promise<void> {
    if (!rows[0]) return;
    const changed = Object.keys(rows[0]).filter((column) => !key.includes(column));
    await this.run(
      `UPDATE ${table} SET ${changed.map((column) => `${column} = given.${column}`).join()}
       FROM json_populate_recordset(NULL::${table}, ?) AS given
       WHERE ${key.map((column) => `${table}.${column} = given.${column}`).join(" AND ")}`,
      JSON.stringify(rows, (_, value: unknown) => storable(value)),
    );
  }

  lock(names: readonly string[]): Promise<void> {
    return this.run(
      `SELECT pg_advisory_xact_lock(${LOCK_SPACE}, hash)
       FROM (SELECT hashtext(name) AS hash FROM unnest(?::text[]) AS name ORDER BY 1) AS sorted`,
      names,
    );
  }
}
