// The admin listener: an HTTP server for health checks, metrics, the API and the web console.
//
// `Operations` is everything that an operator can see and do. The API (api/) and the console
// (console/) are two front ends to it, and each is a table of routes. `Tokens` checks who is
// calling, and `Meter` counts what submission and delivery do.
//
// Health checks and metrics need no token, so they show nothing from a message. Everything else
// needs one. Text from mail, DNS or another server is always escaped before it is shown.
import type { SecureContext } from "node:tls";
import { Hono } from "hono";
import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import { Problem } from "../base/problem.js";
import { onCommit, type PreparedReload } from "../base/reloading.js";
import type { AdminSettings } from "../config/admin.js";
import { startHttpServer, type Connection, type HttpServer } from "../net/http/server.js";
import { loadTls } from "../net/tls/certificates.js";
import { routeTable } from "./api/route-table.js";
import { serveRoutes } from "./api/serve-routes.js";
import type { SubmitParts } from "./api/submit-route.js";
import { createConsole } from "./console/console.js";
import { Operations, type RelayParts } from "./operations.js";
import { Tokens } from "./tokens.js";

export { Meter } from "./meter.js";

type AdminParts = RelayParts & SubmitParts & { readonly settings: AdminSettings };

export interface Admin extends HttpServer {
  /**
   * Prepares a reload of the certificate. Tokens need none: each request reads the current ones.
   */
  prepare(settings: AdminSettings | undefined): Promise<PreparedReload>;
  /** Returns a path that logs in to the console once, with the rights of this admin token. */
  readonly loginPath: (token: string) => Promise<string | undefined>;
}

export async function startAdmin(parts: AdminParts): Promise<Admin> {
  const { settings, snapshot, meter, clock, log } = parts;
  const operations = new Operations(parts);
  const tokens = new Tokens({
    snapshot,
    onWrong: () => meter.wrongToken(),
    clock,
    log,
  });
  const app = new Hono<{ Bindings: Connection }>();
  app.route("/", serveRoutes(routeTable(parts, operations), tokens, log));
  // The console serves every path that the API does not.
  const webConsole = createConsole({ operations, tokens, clock, log });
  app.route("/", webConsole.app);

  const first = await loadAdminTls(settings, clock, log);
  let renewed: SecureContext | undefined;
  const server = await startHttpServer({
    address: settings.address,
    setting: "admin.address",
    tls: first && (() => renewed ?? first),
    fetch: (request, connection) => app.fetch(request, connection),
    requestTime: snapshot().settings.limits.dataTimeout,
    clock,
    log,
  });
  return {
    ...server,
    loginPath: webConsole.loginPath,
    async prepare(next) {
      const context = next && (await loadAdminTls(next, clock, log));
      return onCommit(() => (renewed = context ?? renewed));
    },
  };
}

/** Rejects with a `Problem` where `admin.tls` is set and cannot be used. */
export async function loadAdminTls(
  { tls }: AdminSettings,
  clock: Clock,
  log: Log,
): Promise<SecureContext | undefined> {
  if (!tls) return undefined;
  try {
    const { context, warnings } = await loadTls(tls, clock.now());
    for (const cause of warnings) log.warn({ cause }, "certificate needs attention");
    return context;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    throw new Problem(error.message.replace(/(?<=^| )tls\.(?=cert|key|pfx|pass)/g, "admin.tls."));
  }
}
