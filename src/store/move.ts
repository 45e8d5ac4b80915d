// Moves a SQLite queue into PostgreSQL: every table, whatever later migrations have added.
//
// The copy is one transaction, so relays on the database see all of it or none. Just before that
// commits, the file is marked as moved, after which no relay will open it. So at any interruption
// the mail can be sent from one place at most. The copy carries the mark's id, by which a second
// run knows whether the first got through.
import { randomUUID } from "node:crypto";
import type { Database as Sqlite } from "better-sqlite3";
import { Problem } from "../base/problem.js";
import type { Database } from "./engines/postgres/database.js";
import { openDatabase } from "./engines/postgres/engine.js";
import { explain } from "./engines/postgres/migrate.js";
import type { PostgresTransaction } from "./engines/postgres/statements.js";
import { readMoveMark, makeReady, writeMoveMark, openFile } from "./engines/sqlite/file.js";
import { Presence } from "./engines/sqlite/presence.js";
import { salvage } from "./engines/sqlite/salvage.js";
import type { Row } from "./engines/transaction.js";
import { releaseContents } from "./queue/sql/contents.js";
import { getState, writeState } from "./state/sql.js";

const STEP = { rows: 2000, bytes: 4 * 2 ** 20 };

export interface Moved {
  /** The database, without its password. */
  readonly to: string;
  /** How many messages are queued, held or failed. History is moved too, but not counted. */
  readonly messages: number;
  /** Whether an earlier run had already completed the move. */
  readonly already: boolean;
}

function* inSteps(source: Sqlite, select: string): Generator<Row[]> {
  let step = { rows: [] as Row[], bytes: 0 };
  for (const row of source.prepare<[], Row>(select).iterate()) {
    step.rows.push(row);
    for (const value of Object.values(row)) {
      if (value instanceof Uint8Array) step.bytes += value.length;
    }
    if (step.rows.length < STEP.rows && step.bytes < STEP.bytes) continue;
    yield step.rows;
    step = { rows: [], bytes: 0 };
  }
  yield step.rows;
}

async function copyTables(source: Sqlite, tx: PostgresTransaction): Promise<void> {
  const tables = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'";
  for (const table of source.prepare<[], string>(tables).pluck().all()) {
    // The database may be in use already. Where both have a row, the database's is newer and is
    // kept.
    for (const rows of inSteps(source, `SELECT * FROM ${table}`)) {
      await tx.insert(table, rows, "ON CONFLICT DO NOTHING");
    }
  }
  await tx.run("DELETE FROM state WHERE key = 'moved'");
  // If this file is a backup of one that was moved before, some of its mail has been sent since.
  // Drop the bytes of those messages.
  for (const rows of inSteps(source, "SELECT queue_id FROM contents")) {
    await releaseContents(
      tx,
      rows.map((row) => String(row.queue_id)),
    );
  }
}

async function transfer(source: Sqlite, target: Database): Promise<Moved> {
  // Take the write lock, because a command's change during the copy would be left behind.
  source.exec("BEGIN IMMEDIATE");
  const mark = readMoveMark(source) ?? { id: randomUUID(), to: target.name };
  const messages = Number(source.prepare("SELECT count(*) FROM contents").pluck().get());
  const key = `moved/${mark.id}`;

  const already = await target.write(async (tx) => {
    await tx.lock([key]);
    if (await getState(tx, key)) return true;
    if (mark.to !== target.name) {
      throw new Problem(
        `The queue at ${source.name} has moved to ${mark.to}. Moving it to ${target.name} ` +
          "as well would send its mail twice.",
      );
    }
    await copyTables(source, tx);
    await writeState(tx, key, source.name);
    writeMoveMark(source, mark);
    source.exec("COMMIT");
    return false;
  });
  return { to: target.name, messages, already };
}

export async function moveQueue(file: string, url: string): Promise<Moved> {
  const source = openFile(file, { create: false });
  let presence: Presence | undefined;
  let target: Database | undefined;
  try {
    presence = new Presence(file);
    if (!presence.exclude()) {
      throw new Problem(`A relay is running on ${file}. Stop it with \`sealpost stop\` first.`);
    }
    makeReady(source);
    // One unreadable message would otherwise keep all the rest from moving.
    await salvage(source, Date.now());
    target = await openDatabase(url, false);
    return await transfer(source, target);
  } catch (error) {
    throw target ? explain(target, error) : error;
  } finally {
    source.close();
    presence?.close();
    await target?.close();
  }
}
