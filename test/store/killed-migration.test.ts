// A store that the first release wrote, whose migration is killed after some of it has been done.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { statSync } from "node:fs";
import Sqlite from "better-sqlite3";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { missingPostgres, usePostgres } from "../support/postgres.js";
import { temporaryLocation } from "../support/store.js";
import { dumpOf, expectOldMailDelivered } from "./old-queue.js";
import { query } from "./set-up.js";

const built = (file: string) =>
  JSON.stringify(new URL(`../../dist/store/${file}.js`, import.meta.url).href);

function start(script: string) {
  const child = spawn(process.execPath, ["--input-type=module", "-e", script], {
    stdio: "inherit",
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  return { child, signal: once(child, "exit").then(([, signal]) => signal) };
}

test.for([0.5, 1])("SQLite, killed after %d of its statements, migrates whole", async (share) => {
  const location = temporaryLocation();
  new Sqlite(location.file).exec(dumpOf("sqlite", 2)).close();
  const tables = () => query(location, "SELECT sql FROM sqlite_schema ORDER BY name");
  const before = await tables();
  // The real migration runs, one statement at a time. A tiny cache makes its changes reach the disk.
  const { signal } = start(`
    import { makeReady, openFile } from ${built("engines/sqlite/file")};
    const db = openFile(${JSON.stringify(location.file)}, { create: false });
    const exec = db.exec.bind(db);
    db.exec = (script) => {
      db.pragma("cache_size = 1");
      const statements = script.split(/;\\n/);
      statements.slice(0, statements.length * ${share}).forEach((statement) => exec(statement));
      process.kill(process.pid, "SIGKILL");
    };
    makeReady(db);`);
  expect(await signal).toBe("SIGKILL");
  expect(statSync(`${location.file}-wal`).size).toBeGreaterThan(0);
  expect(await tables()).toEqual(before);
  await expectOldMailDelivered(location, `sqlite:${location.file}`, 2);
});

describe.skipIf(missingPostgres())("PostgreSQL", () => {
  const cluster = usePostgres();

  test.for(["relay", "server"])(
    "migrates whole after the %s is killed half way",
    async (victim) => {
      const location = await cluster().newLocation();
      await query(location, dumpOf("postgres", 2));
      const columns = () =>
        query(
          location,
          "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'sealpost' ORDER BY 1, 2",
        );
      const before = await columns();

      // The migration copies the suppression list, and then waits for this reader to drop the old one.
      const reader = new pg.Client({ connectionString: location.url }).on("error", () => {});
      await reader.connect();
      await reader.query("BEGIN; SELECT * FROM sealpost.suppressions");
      const { child, signal } = start(`
      import { openStore } from ${built("open")};
      await openStore(${JSON.stringify(location)}).catch(() => {});`);
      const waiting =
        "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 'suppressions'::regclass";
      await expect.poll(() => query(location, waiting)).toHaveLength(1);
      if (victim === "server") await cluster().stop();
      child.kill("SIGKILL");
      await signal;
      if (victim === "server") await cluster().start();
      await reader.end();

      expect(await columns()).toEqual(before);
      await expectOldMailDelivered(location, location.url, 2);
    },
  );
});
