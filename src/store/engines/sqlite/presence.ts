// Whether any relay is running on a queue. Each holds a shared lock on an empty database beside it,
// which the system drops when the process dies. A process id could not tell: ids are reused, and in
// a container every relay is number 1.
import Sqlite, { type Database } from "better-sqlite3";
import { errorCode } from "../../../base/problem.js";
import { createPrivately, LONGEST_WAIT } from "./file.js";

export class Presence {
  readonly #lock: Database;

  constructor(queueFile: string) {
    const file = `${queueFile}-lock`;
    createPrivately(file);
    this.#lock = new Sqlite(file, { timeout: 0 });
  }

  /** Keeps relays out until `join` or `close`. Returns false if a relay is running already. */
  exclude(): boolean {
    try {
      this.#lock.pragma("journal_mode = MEMORY");
      this.#lock.exec("BEGIN EXCLUSIVE");
      return true;
    } catch (error) {
      if (errorCode(error) === "SQLITE_BUSY") return false;
      throw error;
    }
  }

  /** Counts this process as a running relay, until `close`. */
  join(): void {
    if (this.#lock.inTransaction) this.#lock.exec("ROLLBACK");
    this.#lock.pragma(`busy_timeout = ${LONGEST_WAIT}`);
    this.#lock.exec("BEGIN; SELECT 1 FROM sqlite_schema");
  }

  close(): void {
    this.#lock.close();
  }
}
