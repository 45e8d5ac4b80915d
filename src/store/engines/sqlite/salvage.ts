// Rebuilds a queue that has an unreadable page inside a message.
//
// SQLite can neither update nor delete a row whose pages it cannot follow, and the rows beside it
// may fail too. So everything that can be read is copied to a new file, and SQLite's backup API
// writes that over the queue, which needs no page of the old one to be sound. Nothing else is lost:
//
// 1. The backup holds the queue's write lock from before the copy until its own commit, so no
//    process stores anything that the copy lacks.
// 2. The backup is one transaction. A crash or a full disk leaves the queue as it was.
// 3. Only the bytes of messages may be left out. Damage to any other table ends the attempt.
// 4. A damaged message keeps its recipients and a row in `contents`, marked as unreadable.
//    Delivery then records an outcome for each recipient, as it does for a wrong checksum.
import { randomUUID } from "node:crypto";
import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite, { type Database } from "better-sqlite3";
import { causeOf, errorCode, Problem } from "../../../base/problem.js";
import { UNREADABLE } from "../../queue/sql/contents.js";
import type { ContentRow } from "../../queue/sql/rows.js";
import type { Row } from "../transaction.js";
import { createPrivately, LONGEST_WAIT, migrate, readPragma } from "./file.js";

export const isCorrupt = (error: unknown): boolean =>
  errorCode(error)?.startsWith("SQLITE_CORRUPT") ?? false;

/** The tables that hold messages' bytes, each with the first column of its key. */
const BYTES = { contents: "queue_id", chunks: "body_id" } as const;

interface Found {
  readonly rowid: number;
  readonly key: string;
  /** Absent where it cannot be read. */
  readonly row: Row | undefined;
}

function unlessCorrupt<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (isCorrupt(error)) return undefined;
    throw error;
  }
}

/** Lists rows from the index of the primary key, since a scan would end at the first bad page. */
function* rowsOf(db: Database, table: keyof typeof BYTES): Generator<Found> {
  const list = `SELECT rowid, ${BYTES[table]} AS key FROM ${table} INDEXED BY sqlite_autoindex_${table}_1`;
  const read = db.prepare<[number], Row>(`SELECT * FROM ${table} WHERE rowid = ?`);
  for (const { rowid, key } of db.prepare<[], Omit<Found, "row">>(list).iterate()) {
    yield { rowid, key, row: unlessCorrupt(() => read.get(rowid)) };
  }
}

function unreadableKeys(db: Database, table: keyof typeof BYTES): string[] {
  const keys: string[] = [];
  for (const { key, row } of rowsOf(db, table)) if (!row) keys.push(key);
  return keys;
}

/** The queue ids of the messages that SQLite cannot read whole. This reads all waiting mail. */
export function unreadableMessages(db: Database): string[] {
  const users = db.prepare<[string], string>("SELECT queue_id FROM contents WHERE body_id = ?");
  const throughChunks = unreadableKeys(db, "chunks").flatMap(
    (bodyId) => unlessCorrupt(() => users.pluck().all(bodyId)) ?? [],
  );
  return [...new Set([...unreadableKeys(db, "contents"), ...throughChunks])];
}

/**
 * Builds the row that replaces an unreadable one. It keeps the header for the operator, if
 * readable, and the body's id so that its chunks can be freed.
 */
function remainsOf(db: Database, { rowid, key }: Found): ContentRow {
  const read = <Value>(select: string): Value | undefined =>
    unlessCorrupt(() => db.prepare<[number], Value>(select).pluck().get(rowid));
  const bodyId = read<string>(
    `SELECT body_id FROM contents INDEXED BY contents_by_body
     WHERE body_id IS NOT NULL AND rowid + 0 = ?`,
  );
  return {
    queue_id: key,
    body_id: bodyId ?? null,
    body_size: 0,
    header: read<Buffer>("SELECT header FROM contents WHERE rowid = ?") ?? Buffer.alloc(0),
    body: Buffer.alloc(0),
    header_crc: null,
    body_crc: null,
  };
}

function* readableRows(db: Database, table: string): Generator<Row> {
  if (table === "contents") {
    for (const found of rowsOf(db, table)) yield found.row ?? remainsOf(db, found);
  } else if (table === "chunks") {
    for (const { row } of rowsOf(db, table)) if (row) yield row;
  } else {
    yield* db.prepare<[], Row>(`SELECT * FROM ${table}`).iterate();
  }
}

function copySchema(db: Database, copy: Database): void {
  for (const name of ["page_size", "auto_vacuum", "application_id", "user_version"]) {
    copy.pragma(`${name} = ${readPragma(db, name)}`);
  }
  const definitions = "SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY type DESC";
  for (const sql of db.prepare<[], string>(definitions).pluck().all()) copy.exec(sql);
}

function copyRows(db: Database, copy: Database): void {
  const tables = "SELECT name FROM sqlite_schema WHERE type = 'table'";
  for (const table of copy.prepare<[], string>(tables).pluck().all()) {
    const columns = copy.prepare(`SELECT * FROM ${table}`).columns();
    const places = columns.map(({ name }) => `@${name}`);
    const insert = copy.prepare(`INSERT INTO ${table} VALUES (${places.join()})`);
    for (const row of readableRows(db, table)) insert.run(row);
  }
}

function markUnreadable(copy: Database, ids: readonly string[], now: number): void {
  const note = copy.prepare(
    `INSERT OR IGNORE INTO events (queue_id, at, serial, kind, detail)
     VALUES (?, ?, -1, 'damaged', 'A page that held it cannot be read, so the queue was rebuilt')`,
  );
  const mark = copy.prepare(
    `UPDATE contents SET body_crc = ${UNREADABLE}, header_crc = coalesce(header_crc, ${UNREADABLE})
     WHERE queue_id = ?`,
  );
  for (const id of ids) {
    note.run(id, now);
    mark.run(id);
  }
}

/** Calls `fill` once the queue's write lock is held, and then writes the copy over the queue. */
async function overwrite(file: string, copy: Database, fill: () => void): Promise<void> {
  const deadline = performance.now() + LONGEST_WAIT;
  let filled = false;
  // The backup's first step takes the lock and copies nothing. Where another process holds the
  // lock, the backup ends without calling this. The number is of pages to copy in the next step.
  const progress = (): number => {
    if (!filled) fill();
    filled = true;
    return 10_000;
  };
  for (;;) {
    await copy.backup(file, { progress });
    if (filled) return;
    if (performance.now() > deadline) throw new Error("another process keeps it locked");
    await sleep(2);
  }
}

/** Rebuilds the queue if any message is unreadable, and returns whether it did. */
export async function salvage(db: Database, now: number): Promise<boolean> {
  const ids = unreadableMessages(db);
  if (ids.length === 0) return false;
  const file = `${db.name}-rebuild-${randomUUID().slice(0, 8)}`;
  let copy: Database | undefined;
  try {
    createPrivately(file);
    const rebuilt = (copy = new Sqlite(file));
    rebuilt.pragma("journal_mode = MEMORY");
    rebuilt.pragma("synchronous = OFF");
    copySchema(db, rebuilt);
    const fill = rebuilt.transaction(() => {
      copyRows(db, rebuilt);
      // Damage can stop a migration, and an older schema has no checksums to mark.
      migrate(rebuilt);
      markUnreadable(rebuilt, ids, now);
    });
    await overwrite(db.name, rebuilt, fill);
    return true;
  } catch (error) {
    const advice = isCorrupt(error)
      ? "Restore it from a backup, or rescue its mail with the .recover command of sqlite3"
      : "Rebuilding needs free space of twice the file's size";
    throw new Problem(
      `The queue at ${db.name} has damaged mail (${ids.join(", ")}), and cannot be rebuilt ` +
        `without it: ${causeOf(error)}. ${advice}`,
    );
  } finally {
    copy?.close();
    rmSync(file, { force: true });
  }
}
