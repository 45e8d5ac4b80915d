// The PostgreSQL engine. Commits are grouped, one group at a time. Everything else has a
// transaction of its own, since it takes other locks and the server shares syncs by itself.
import { setImmediate as turn } from "node:timers/promises";
import type { Clock } from "../../../base/clock.js";
import { commitGroup, LARGEST_GROUP } from "../group-commit.js";
import { type Engine, isRead, perform, type Request } from "../operations.js";
import { Database } from "./database.js";
import { explain, makeReady } from "./migrate.js";

interface Waiting extends Request {
  resolve(value: unknown): void;
  reject(reason: unknown): void;
}

function grouping(database: Database): (request: Request) => Promise<unknown> {
  const waiting: Waiting[] = [];
  let working = false;

  async function work(): Promise<void> {
    working = true;
    while (waiting.length > 0) {
      const group = waiting.splice(0, LARGEST_GROUP);
      for (const [index, result] of (await commitGroup(database, group)).entries()) {
        if (result.status === "fulfilled") group[index]?.resolve(result.value);
        else group[index]?.reject(result.reason);
      }
      // The callers just answered may commit again at once. Waiting one turn lets them join the
      // next group.
      await turn();
    }
    working = false;
  }

  return (request) =>
    new Promise((resolve, reject) => {
      waiting.push({ ...request, resolve, reject });
      if (!working) void work();
    });
}

export async function openDatabase(
  url: string,
  visitor: boolean,
  clock?: Clock,
): Promise<Database> {
  const database = new Database(url, clock);
  try {
    await makeReady(database, visitor);
    return database;
  } catch (error) {
    await database.close();
    throw explain(database, error);
  }
}

export async function openPostgres(url: string, visitor: boolean, clock?: Clock): Promise<Engine> {
  const database = await openDatabase(url, visitor, clock);
  const commit = grouping(database);
  return {
    request(request) {
      if (request.name === "commit") return commit(request);
      return database[isRead(request) ? "read" : "write"]((tx) => perform(tx, request));
    },
    // PostgreSQL's autovacuum frees space by itself.
    compact: async () => false,
    close: () => database.close(),
  };
}
