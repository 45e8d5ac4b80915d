// A private PgBouncer on loopback, in front of a test's own PostgreSQL.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { onTestFinished } from "vitest";
import { freePort } from "./ports.js";
import { POSTGRES_PASSWORD, serverFolder } from "./postgres.js";
import { findProgram } from "./presence.js";

/** Pools transactions over two connections and insists on TLS. Gives the URL that leads through it. */
export async function behindPgBouncer(url: string, tls: { cert: string; key: string }) {
  const through = new URL(url);
  const port = await freePort();
  const options = serverFolder({
    "server.crt": tls.cert,
    "server.key": tls.key,
    users: `"relay" "${POSTGRES_PASSWORD}"\n`,
    "pgbouncer.ini": `[databases]
* = host=127.0.0.1 port=${through.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 2
client_tls_sslmode = require
client_tls_cert_file = server.crt
client_tls_key_file = server.key
`,
  });
  const server = spawn(findProgram("pgbouncer")!, ["pgbouncer.ini"], {
    ...options,
    stdio: ["ignore", "ignore", "pipe"],
  });
  onTestFinished(async () => {
    if (server.kill("SIGKILL")) await once(server, "exit");
    rmSync(options.cwd, { recursive: true, force: true });
  });
  let log = "";
  await new Promise<void>((resolve, reject) => {
    server.once("exit", () => reject(new Error(`PgBouncer did not start:\n${log}`)));
    server.stderr.on("data", (chunk) => {
      log = (log + chunk).slice(-4000);
      if (log.includes("process up")) resolve();
    });
  });
  through.port = String(port);
  return through.href;
}
