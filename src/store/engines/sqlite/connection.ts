// Transactions on SQLite. Every call blocks, so a relay uses this only from its worker thread.
import type { Database, Statement } from "better-sqlite3";
import { errorCode } from "../../../base/problem.js";
import type { Transactor } from "../group-commit.js";
import type { Parameter, Row, Transaction } from "../transaction.js";
import { explain, LONGEST_WAIT, readPragma } from "./file.js";
import { isCorrupt, salvage } from "./salvage.js";

/** How many pages one step of compaction frees: 4 MiB. */
const COMPACTION_STEP = 1000;

/** A search for damaged mail reads the whole queue, so after one fails the next waits this long. */
const SALVAGE_PAUSE = 60_000;

const isBusy = (error: unknown): boolean => errorCode(error)?.startsWith("SQLITE_BUSY") ?? false;

function translate(text: string): string {
  return text
    .replaceAll("IN (?)", "IN (SELECT value FROM json_each(?))")
    .replace(/\sFOR UPDATE[\w ]*$/, "");
}

const bind = (parameters: Parameter[]): unknown[] =>
  parameters.map((value) => (Array.isArray(value) ? JSON.stringify(value) : value));

export class Connection implements Transactor, Transaction {
  now = 0;
  readonly #db: Database;
  readonly #clock: () => number;
  readonly #statements = new Map<string, Statement>();
  #failedSalvage: { readonly at: number; readonly error: unknown } | undefined;

  constructor(db: Database, clock: () => number) {
    this.#db = db;
    this.#clock = clock;
    // We retry by ourselves. SQLite's own waits grow to 100 ms, and would miss the gaps that
    // another writer leaves.
    db.pragma("busy_timeout = 1");
  }

  read<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return this.#transact("BEGIN", work);
  }

  write<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return this.#transact("BEGIN IMMEDIATE", work);
  }

  /** A full disk counts too, because a delivery outcome may fit where a new message did not. */
  mayBeOneRequest(error: unknown): boolean {
    return !isBusy(error);
  }

  async compact(): Promise<boolean> {
    if (readPragma(this.#db, "freelist_count") === 0) return false;
    await this.write(async () => this.#db.exec(`PRAGMA incremental_vacuum(${COMPACTION_STEP})`));
    if (readPragma(this.#db, "freelist_count") > 0) return true;
    // The file shrinks only at a checkpoint. This one gives up at once if a backup is reading.
    this.#db.pragma("wal_checkpoint(TRUNCATE)");
    return false;
  }

  async all<Found>(text: string, ...parameters: Parameter[]): Promise<Found[]> {
    return this.#prepared(text).all(bind(parameters)) as Found[];
  }

  async run(text: string, ...parameters: Parameter[]): Promise<void> {
    const statement = this.#prepared(text);
    // A SELECT is run here only to lock rows. SQLite has locked the whole file already, so skip it.
    if (!statement.reader) statement.run(bind(parameters));
  }

  async insert(table: string, rows: readonly Row[], onConflict = ""): Promise<void> {
    if (!rows[0]) return;
    const columns = Object.keys(rows[0]);
    const places = columns.map(() => "?");
    const statement = this.#prepared(
      `INSERT INTO ${table} (${columns.join()}) VALUES (${places.join()}) ${onConflict}`,
    );
    for (const row of rows) statement.run(Object.values(row));
  }

  async update(table: string, key: readonly string[], rows: readonly Row[]): Promise<void> {
    if (!rows[0]) return;
    const changed = Object.keys(rows[0]).filter((column) => !key.includes(column));
    const equals = (column: string): string => `${column} = ?`;
    const statement = this.#prepared(
      `UPDATE ${table} SET ${changed.map(equals).join()} WHERE ${key.map(equals).join(" AND ")}`,
    );
    const columns = [...changed, ...key];
    for (const row of rows) statement.run(columns.map((column) => row[column]));
  }

  async lock(): Promise<void> {}

  async #transact<Result>(
    begin: string,
    work: (tx: Transaction) => Promise<Result>,
  ): Promise<Result> {
    const deadline = performance.now() + LONGEST_WAIT;
    for (let salvaged = false; ;) {
      try {
        this.#prepared(begin).run();
        this.now = Math.round(this.#clock());
        const result = await work(this);
        this.#prepared("COMMIT").run();
        return result;
      } catch (error) {
        if (this.#db.inTransaction) this.#db.exec("ROLLBACK");
        if (/^SQLITE_(FULL|IOERR)/.test(errorCode(error) ?? "")) this.#rewindLog();
        if (isCorrupt(error) && !salvaged) {
          await this.#salvage(error);
          salvaged = true;
        } else if (!isBusy(error) || performance.now() > deadline) throw error;
      }
    }
  }

  /** Rebuilds the queue without the messages that cannot be read, or else throws. */
  async #salvage(cause: unknown): Promise<void> {
    const failed = this.#failedSalvage;
    if (failed && performance.now() - failed.at < SALVAGE_PAUSE) throw failed.error;
    try {
      if (!(await salvage(this.#db, Math.round(this.#clock())))) throw cause;
    } catch (error) {
      this.#failedSalvage = { at: performance.now(), error: explain(this.#db.name, error) };
      throw this.#failedSalvage.error;
    }
  }

  /**
   * Checkpoints, so that the write-ahead log reuses its space from the start. On a full disk the
   * log cannot grow to its automatic checkpoint, so even the deletions that would make room fail.
   */
  #rewindLog(): void {
    try {
      this.#db.pragma("wal_checkpoint(PASSIVE)");
    } catch {
      // The caller is given the original error instead.
    }
  }

  #prepared(text: string): Statement {
    let statement = this.#statements.get(text);
    if (!statement) {
      statement = this.#db.prepare(translate(text));
      this.#statements.set(text, statement);
    }
    return statement;
  }
}
