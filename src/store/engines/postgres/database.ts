// Transactions on PostgreSQL. A broken connection is thrown away and the next transaction makes a
// new one, which is all that it takes to recover from a restart or a failover.
import pg from "pg";
import type { Clock } from "../../../base/clock.js";
import { BodySwept } from "../../queue/sql/contents.js";
import type { Transactor } from "../group-commit.js";
import { PostgresTransaction } from "./statements.js";
import { connectionOptions } from "./tls.js";

type Work<Result> = (tx: PostgresTransaction) => Promise<Result>;

const CONNECTIONS = 8;

// Set for each transaction, so that no default of the server, the role or the URL can undo them.
// - Waits are bounded, and so is how long a frozen relay can keep its locks.
// - Every statement has an index made for it. A queue swings between empty and huge faster than
//   statistics follow, and a plan made for the one would scan the other.
const SETTINGS = `
  SET LOCAL search_path = sealpost;
  SET LOCAL lock_timeout = '5s';
  SET LOCAL statement_timeout = '15s';
  SET LOCAL idle_in_transaction_session_timeout = '20s';
  SET LOCAL enable_seqscan = off;
  SET LOCAL enable_bitmapscan = off;
  SET LOCAL enable_hashjoin = off;
  SET LOCAL enable_mergejoin = off;
  SET LOCAL jit = off;
  SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint AS now,
    CASE WHEN current_setting('synchronous_commit') <> 'remote_apply'
      THEN set_config('synchronous_commit', 'on', true) END`;

/**
 * The classes of SQLSTATE that one statement can cause: bad data, a constraint, a deadlock, a
 * limit.
 */
const STATEMENT_FAULT = /^(22|23|40|54)/;

/**
 * Reads 64-bit integers as numbers, which is safe because no count or time here comes near 2^53.
 */
function numbersParser(): pg.CustomTypesConfig {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  types.setTypeParser(pg.types.builtins.NUMERIC, Number);
  return types;
}

/** Names a database with neither the password nor the options, which may hold one. */
function describeDatabase(url: string): string {
  const { host, pathname } = new URL(url);
  return `postgres://${host}${pathname}`;
}

/** Ignores a connection's error event, because the query that it breaks gets the same error. */
const heardElsewhere = (): void => {};

export class Database implements Transactor {
  readonly name: string;
  readonly #pool: pg.Pool;
  readonly #clock: Clock | undefined;

  constructor(url: string, clock?: Clock) {
    this.name = describeDatabase(url);
    this.#clock = clock;
    this.#pool = new pg.Pool({
      ...connectionOptions(url),
      fallback_application_name: "sealpost",
      max: CONNECTIONS,
      connectionTimeoutMillis: 5000,
      idleTimeoutMillis: 60_000,
      // For a server that has gone silent, and so cannot apply its own time-outs.
      query_timeout: 20_000,
      keepAlive: true,
      types: numbersParser(),
    });
    this.#pool.on("error", heardElsewhere);
    this.#pool.on("connect", (client) => client.on("error", heardElsewhere));
  }

  read<Result>(work: Work<Result>): Promise<Result> {
    return this.#transact("REPEATABLE READ READ ONLY", work);
  }

  /** The locking relies on each statement seeing what was committed while it waited. */
  write<Result>(work: Work<Result>): Promise<Result> {
    return this.#transact("READ COMMITTED", work);
  }

  mayBeOneRequest(error: unknown): boolean {
    if (error instanceof pg.DatabaseError) return STATEMENT_FAULT.test(error.code ?? "");
    return error instanceof BodySwept;
  }

  close(): Promise<void> {
    return this.#pool.end();
  }

  async #transact<Result>(isolation: string, work: Work<Result>): Promise<Result> {
    const client = await this.#pool.connect();
    let reusable = false;
    try {
      const begun: unknown = await client.query(`BEGIN ISOLATION LEVEL ${isolation}; ${SETTINGS}`);
      const serverTime = (begun as pg.QueryResult<{ now: number }>[]).at(-1)?.rows[0]?.now;
      const now = Math.round(this.#clock?.now() ?? Number(serverTime));
      const result = await work(new PostgresTransaction(client, now));
      await client.query("COMMIT");
      reusable = true;
      return result;
    } finally {
      // Closing the connection rolls back, and needs no answer from a server that may give none.
      client.release(!reusable);
    }
  }
}
