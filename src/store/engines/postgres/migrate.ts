// The queue's tables are in a schema of their own, `sealpost`, so the database may hold others.
import { causeOf, errorCode, Problem } from "../../../base/problem.js";
import type { Dialect } from "../../migrations/dialect.js";
import { migrationFrom, noQueue, refuseNewer, SCHEMA_VERSION } from "../../migrations/schema.js";
import type { Transaction } from "../transaction.js";
import type { Database } from "./database.js";
import { tlsAdvice } from "./tls.js";

const DIALECT: Dialect = {
  text: 'text COLLATE "C"',
  integer: "bigint",
  bytes: "bytea",
  clustered: "",
  // By default vacuum waits for a fifth of a table to change. Most of this table is history, so
  // that would take long, and meanwhile each claim would step over dead index entries.
  churning: "WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 50000)",
};

const ADVICE: Readonly<Record<string, string>> = {
  "28000": "Check the user in the URL, and pg_hba.conf.",
  "28P01": "Check the user and the password in the URL.",
  "3D000": "Make it first, with `createdb --owner USER NAME`.",
  "42501": "Make the user the owner of the database, or of a schema in it named sealpost.",
  "25006": "The URL must name the primary server, not a standby.",
};

/** The schema's version, or 0 where there is no queue. */
async function versionOf(tx: Transaction, name: string): Promise<number> {
  const tables = await tx.all<{ tablename: string }>(
    "SELECT tablename FROM pg_tables WHERE schemaname = 'sealpost'",
  );
  if (tables.length === 0) return 0;
  if (!tables.some(({ tablename }) => tablename === "sealpost_version")) {
    throw new Problem(
      `The schema sealpost of ${name} is not a Sealpost queue, and has not been changed. ` +
        "Use another database.",
    );
  }
  const [row] = await tx.all<{ version: number }>("SELECT version FROM sealpost.sealpost_version");
  refuseNewer(row?.version ?? 0, name);
  return row?.version ?? 0;
}

async function create(tx: Transaction, name: string): Promise<void> {
  const [facts] = await tx.all<{ encoding: string; schema: string | null }>(
    `SELECT current_setting('server_encoding') AS encoding,
       (SELECT nspname FROM pg_namespace WHERE nspname = 'sealpost') AS schema`,
  );
  if (facts?.encoding !== "UTF8") {
    throw new Problem(
      `${name} is encoded as ${facts?.encoding}, which cannot hold every address and subject. ` +
        "Make the database with `createdb --encoding UTF8 --template template0`.",
    );
  }
  // IF NOT EXISTS would need the right to create one even where it exists.
  if (facts.schema === null) await tx.run("CREATE SCHEMA sealpost");
  await tx.run("CREATE TABLE sealpost.sealpost_version AS SELECT 0 AS version");
}

async function migrate(tx: Transaction, name: string): Promise<void> {
  // Relays that start together take turns, and the later ones find nothing left to do.
  await tx.lock(["migrate"]);
  const version = await versionOf(tx, name);
  if (version === SCHEMA_VERSION) return;
  if (version === 0) await create(tx, name);
  await tx.run(migrationFrom(version, DIALECT));
  await tx.run("UPDATE sealpost_version SET version = ?", SCHEMA_VERSION);
}

/** Turns an error from opening the database into a Problem that says what to do. */
export function explain(database: Database, error: unknown): Problem {
  if (error instanceof Problem) return error;
  const general = "Check the URL, that PostgreSQL is running, and what its log says.";
  const advice = tlsAdvice(error) ?? ADVICE[errorCode(error) ?? ""] ?? general;
  return new Problem(`Cannot use the queue at ${database.name}: ${causeOf(error)}. ${advice}`);
}

/**
 * Brings the schema up to date. If there is no queue yet, a visitor fails instead of creating one.
 */
export async function makeReady(database: Database, visitor: boolean): Promise<void> {
  const version = await database.read((tx) => versionOf(tx, database.name));
  if (version === 0 && visitor) throw noQueue(database.name);
  if (version < SCHEMA_VERSION) await database.write((tx) => migrate(tx, database.name));
}
