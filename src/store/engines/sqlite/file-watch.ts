// Notices when the queue's files are removed or replaced under a process that has them open.
// SQLite goes on writing to a file that has lost its name, and reports success, though no later
// start will find what it wrote.
import { type BigIntStats, realpathSync, statSync } from "node:fs";
import type { Database, Statement } from "better-sqlite3";
import { readPragma } from "./file.js";

const look = (path: string): BigIntStats | undefined =>
  statSync(path, { bigint: true, throwIfNoEntry: false });

export class FileWatch {
  readonly #db: Database;
  readonly #file: string;
  /** The files as they were when opened. An inode's number is not reused while it is open. */
  readonly #opened = new Map<string, BigIntStats>();
  /** Gives a number that changes when another connection commits. */
  readonly #dataVersion: Statement;
  #last = { size: 0n, dataVersion: undefined as unknown };
  #overwritten = false;

  constructor(db: Database) {
    this.#db = db;
    // SQLite follows a symbolic link, and keeps its other files beside the target.
    this.#file = realpathSync(db.name);
    this.#dataVersion = db.prepare("PRAGMA data_version").pluck();
    // In a new queue, it is the first read that makes the other files.
    this.#dataVersion.get();
    for (const path of [db.name, `${this.#file}-wal`, `${this.#file}-shm`]) {
      const stats = look(path);
      if (stats) this.#opened.set(path, stats);
    }
    this.fault();
  }

  /** Why nothing new may be stored, or undefined where the files are in place. */
  fault(): string | undefined {
    for (const [path, opened] of this.#opened) {
      const now = look(path);
      if (!now) return explain(path, "removed");
      if (now.ino !== opened.ino || now.dev !== opened.dev) return explain(path, "replaced");
      if (path === this.#db.name) this.#overwritten ||= this.#wasCut(now.size);
    }
    return this.#overwritten ? explain(this.#db.name, "cut short or overwritten") : undefined;
  }

  /**
   * Whether something else truncated the file. SQLite shrinks it only after a commit, and never
   * below its pages.
   */
  #wasCut(size: bigint): boolean {
    if (size === 0n) return true;
    const last = this.#last;
    this.#last = { size, dataVersion: this.#dataVersion.get() };
    if (size >= last.size || this.#last.dataVersion !== last.dataVersion) return false;
    return size < readPragma(this.#db, "page_count") * readPragma(this.#db, "page_size");
  }
}

function explain(path: string, what: string): string {
  return (
    `${path} was ${what} while the queue was open, so nothing new can be stored safely. ` +
    "Let waiting mail leave if it can, and then restart the relay"
  );
}
