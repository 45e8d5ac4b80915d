// Creates the queue's file, checks that a file is a Sealpost queue, and sets it up for durability.
import { closeSync, existsSync, mkdirSync, openSync, realpathSync, statSync } from "node:fs";
import { basename, dirname } from "node:path";
import Sqlite, { type Database } from "better-sqlite3";
import { causeOf, errorCode, Problem } from "../../../base/problem.js";
import type { Dialect } from "../../migrations/dialect.js";
import { migrationFrom, noQueue, refuseNewer, SCHEMA_VERSION } from "../../migrations/schema.js";

/** "SEAL", in the header field that SQLite keeps for telling whose file it is. */
const APPLICATION_ID = 0x5345414c;

/** The length of the header that every SQLite database starts with. */
const HEADER_SIZE = 100;

/** How long to wait for another process that is writing. */
export const LONGEST_WAIT = 10_000;

const DIALECT: Dialect = {
  text: "TEXT",
  integer: "INTEGER",
  bytes: "BLOB",
  clustered: "WITHOUT ROWID",
  churning: "WITHOUT ROWID",
};

export const readPragma = (db: Database, name: string): number =>
  Number(db.pragma(name, { simple: true }));

/** SQLite gives its -wal and -shm files the mode of the database, so they are private too. */
export function createPrivately(file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  try {
    // Never open an existing file here: closing any descriptor of it would drop this process's
    // locks.
    closeSync(openSync(file, "wx", 0o600));
  } catch (error) {
    if (errorCode(error) !== "EEXIST") throw error;
  }
}

const notOurs = (file: string): Problem =>
  new Problem(`${file} is not a Sealpost queue, and has not been changed. Check queue.url.`);

/** The schema's version, or 0 for an empty file. */
function versionOf(db: Database): number {
  const read = db.transaction(() => {
    if (readPragma(db, "application_id") === APPLICATION_ID) return readPragma(db, "user_version");
    if (db.prepare("SELECT 1 FROM sqlite_schema").get()) throw notOurs(db.name);
    return 0;
  });
  const version = read();
  refuseNewer(version, db.name);
  return version;
}

/** Turns an error from opening the file into a Problem that says what to do. */
export function explain(file: string, error: unknown): Problem {
  if (error instanceof Problem) return error;
  const code = errorCode(error) ?? "";
  if (code === "SQLITE_NOTADB") return notOurs(file);
  const advice = code.startsWith("SQLITE_CORRUPT")
    ? "Restore it from a backup, or rescue its mail with the .recover command of sqlite3."
    : "It must be on a local disk with free space, in a folder that this user can write to.";
  return new Problem(`Cannot use the queue at ${file}: ${causeOf(error)}. ${advice}`);
}

/**
 * SQLite takes an empty file for a new database, and deletes the log beside it. A queue has its
 * first page before it has a log, so this state means that the file was removed or cut short.
 */
function refuseOrphanedLog(file: string): void {
  // SQLite follows a symbolic link, and keeps the log beside the target.
  const log = `${existsSync(file) ? realpathSync(file) : file}-wal`;
  if (!existsSync(log)) return;
  const size = statSync(file, { throwIfNoEntry: false })?.size;
  if (size !== undefined && size >= HEADER_SIZE) return;
  throw new Problem(
    `The queue at ${file} ${size === undefined ? "is missing" : `has been cut to ${size} bytes`}, ` +
      `though its log ${log} is there. Mail may have been lost, and nothing has been changed. ` +
      `Move all the ${basename(file)}* files away. Then restore a backup, or start with an empty queue.`,
  );
}

/** Opens a queue that this version understands, and changes nothing in it. */
export function openFile(file: string, { create }: { create: boolean }): Database {
  let db: Database | undefined;
  try {
    refuseOrphanedLog(file);
    if (create) createPrivately(file);
    else if (!statSync(file, { throwIfNoEntry: false })) throw noQueue(file);
    db = new Sqlite(file, { fileMustExist: true, timeout: LONGEST_WAIT });
    if (versionOf(db) === 0 && !create) throw noQueue(file);
    // A connection to a file in WAL mode starts at NORMAL, which can lose the last commits.
    db.pragma("synchronous = FULL");
    // On macOS, a plain fsync stops at the drive's cache.
    db.pragma("fullfsync = ON");
    return db;
  } catch (error) {
    db?.close();
    throw explain(file, error);
  }
}

/** Brings the schema up to date, and sets the file up for a relay's load. */
export function makeReady(db: Database): void {
  const version = versionOf(db);
  // SQLite ignores this setting once the file has a table.
  if (version === 0) db.pragma("auto_vacuum = INCREMENTAL");
  db.pragma("journal_mode = WAL");
  db.pragma("wal_autocheckpoint = 4000");
  db.pragma(`journal_size_limit = ${32 * 2 ** 20}`);
  db.pragma("cache_size = -8000");
  db.pragma("temp_store = MEMORY");
  if (version < SCHEMA_VERSION) migrate(db);
}

export function migrate(db: Database): void {
  const apply = db.transaction(() => {
    // Read the version again under the write lock, because another process may have migrated first.
    db.exec(migrationFrom(versionOf(db), DIALECT));
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${SCHEMA_VERSION}`);
  });
  apply.immediate();
}

/** What `queue move` leaves in the file, so that its mail is not sent from both places. */
interface MoveMark {
  /** Identifies the move. The same id is stored in the target database. */
  readonly id: string;
  readonly to: string;
}

export function readMoveMark(db: Database): MoveMark | undefined {
  const value: unknown = db.prepare("SELECT value FROM state WHERE key = 'moved'").pluck().get();
  return typeof value === "string" ? (JSON.parse(value) as MoveMark) : undefined;
}

export function writeMoveMark(db: Database, mark: MoveMark): void {
  const note = "INSERT OR REPLACE INTO state (key, value, version) VALUES ('moved', ?, 1)";
  db.prepare(note).run(JSON.stringify(mark));
}

export function refuseMoved(db: Database): void {
  const to = readMoveMark(db)?.to;
  if (to === undefined) return;
  throw new Problem(
    `The queue at ${db.name} has moved to ${to}. Set queue.url to that database; or, if ` +
      "`sealpost queue move` did not finish, run it again first.",
  );
}
