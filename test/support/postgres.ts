// A private PostgreSQL cluster on loopback, in a temporary folder.
import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { afterAll, beforeAll } from "vitest";
import { freePort } from "./ports.js";
import { missing } from "./presence.js";

const INSTALLED = "/usr/lib/postgresql";

const PROGRAMS = (existsSync(INSTALLED) ? readdirSync(INSTALLED) : [])
  .toSorted((a, b) => Number(b) - Number(a))
  .map((version) => join(INSTALLED, version, "bin"))
  .find((folder) => existsSync(join(folder, "initdb")));

export const POSTGRES_PASSWORD = "correct-horse";

export const missingPostgres = () => missing("postgresql", PROGRAMS);

/** PostgreSQL refuses to run as root. */
function unprivileged() {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

/** Runs one statement, or a script, on a connection of its own. */
export async function queryPostgres(url: string, text: string) {
  const client = new pg.Client({ connectionString: url, options: "-c search_path=sealpost" });
  await client.connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

/** The whole database as pg_dump writes it. */
export async function dumpPostgres(url: string) {
  const program = join(PROGRAMS, "pg_dump");
  return (await promisify(execFile)(program, [url], { encoding: "latin1" })).stdout;
}

function ready(server: ChildProcess) {
  let log = "";
  return new Promise<void>((resolve, reject) => {
    server.once("exit", () => reject(new Error(`PostgreSQL did not start:\n${log}`)));
    server.stderr.on("data", (chunk) => {
      log = (log + chunk).slice(-4000);
      if (log.includes("ready to accept connections")) resolve();
    });
  });
}

/** A new folder with these private files, as the options for running a server in it. */
export function serverFolder(files: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), "sealpost-pg-"));
  const user = unprivileged();
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
  }
  for (const name of [".", ...Object.keys(files)]) {
    if (user) chownSync(join(folder, name), user.uid, user.gid);
  }
  return { ...user, cwd: folder, env: { LC_ALL: "C" } };
}

/** With a certificate and its key, it offers TLS. */
export async function startPostgres(tls?: { cert: string; key: string }) {
  const options = serverFolder({ password: POSTGRES_PASSWORD, ...tls });
  const folder = options.cwd;
  const setUp = "-D data -U relay -A password --pwfile password -E UTF8 --no-sync";
  execFileSync(join(PROGRAMS, "initdb"), setUp.split(" "), options);

  const port = await freePort();
  const urlOf = (name: string) => `postgres://relay:${POSTGRES_PASSWORD}@127.0.0.1:${port}/${name}`;
  let server: ChildProcess | undefined;
  let databases = 0;

  const cluster = {
    /** Makes an empty database, and gives it as a queue's location. */
    async newLocation() {
      const name = `queue${++databases}`;
      await queryPostgres(urlOf("postgres"), `CREATE DATABASE ${name}`);
      return { engine: "postgres", url: urlOf(name) } as const;
    },
    /** Empties the one database that is always there, which is quicker than making another. */
    async emptyLocation() {
      await queryPostgres(urlOf("postgres"), "DROP SCHEMA IF EXISTS sealpost CASCADE");
      return { engine: "postgres", url: urlOf("postgres") } as const;
    },
    async start() {
      // Tests end the server and never the machine, so what it has written is safe without fsync.
      const flags = ["-D", "data", "-h", "127.0.0.1", "-p", String(port), "-k", "", "-F"];
      if (tls) flags.push("-l", "--ssl_cert_file=../cert", "--ssl_key_file=../key");
      server = spawn(join(PROGRAMS, "postgres"), flags, {
        ...options,
        stdio: ["ignore", "ignore", "pipe"],
      });
      await ready(server);
    },
    /** Stops it as a crash would, with no checkpoint. `start` brings it back on the same port. */
    async stop() {
      if (server?.kill("SIGQUIT")) await once(server, "exit");
      server = undefined;
    },
    async restart() {
      await cluster.stop();
      await cluster.start();
    },
    async remove() {
      await cluster.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await cluster.start();
  return cluster;
}

/** One cluster for the tests of the enclosing `describe`. Call the result inside a test. */
export function usePostgres(tls?: { cert: string; key: string }) {
  let cluster: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => void (cluster = await startPostgres(tls)));
  afterAll(() => cluster?.remove());
  return () => cluster;
}
