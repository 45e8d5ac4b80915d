// The admin listener: an HTTP server for health checks, metrics, the API and the web console.
//
// `Operations` is everything that an operator can see and do. The API (api/) and the console
// (console/) are two front ends to it, and each is a table of routes. resend/ adds Resend's API
// to the first. `Tokens` checks who is calling, and `Meter` counts what submission and
// delivery do.
//
// Health checks and metrics need no token, so they show nothing from a message. Everything else
// needs one. Text from mail, DNS or another server is always escaped before it is shown.
import type { SecureContext } from "node:tls";
import { Hono } from "hono";
import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import { Problem } from "../base/problem.js";
import { onCommit, prepareAll, type PreparedReload } from "../base/reloading.js";
import type { AdminSettings } from "../config/admin.js";
import type { Endpoint } from "../config/values.js";
import { startHttpServer, type Connection, type HttpServer } from "../net/http/server.js";
import { loadTls } from "../net/tls/certificates.js";
import { auditRoute } from "./api/audit-route.js";
import { dmarcRoutes } from "./api/dmarc-routes.js";
import { routeTable } from "./api/route-table.js";
import type { Route } from "./api/route.js";
import { serveRoutes } from "./api/serve-routes.js";
import type { SubmitParts } from "./api/submit-route.js";
import type { DmarcIfSet } from "./console-parts.js";
import { createConsole } from "./console/console.js";
import { Operations, type RelayParts } from "./operations.js";
import { resendRoutes } from "./resend/resend.js";
import type { TenantServices } from "./tenant-services.js";
import { Tokens } from "./tokens.js";

export { Meter } from "./meter.js";

type AdminParts = RelayParts &
  SubmitParts & {
    readonly settings: AdminSettings;
    readonly dmarc: DmarcIfSet;
    readonly tenants?: TenantServices;
  };

export interface Admin extends HttpServer {
  /** Where the listener for tenants is, if `admin.api` is set. */
  readonly apiAddress?: Endpoint;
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
  const routes = routeTable(parts, operations, [
    ...(parts.tenants ? await routesOfTenants(parts.tenants) : []),
    ...dmarcRoutes(parts.dmarc),
    auditRoute(operations.audit),
    ...resendRoutes(parts, operations),
  ]);
  app.route("/", serveRoutes(routes, tokens, operations.audit, log));
  // The console serves every path that the API does not.
  const webConsole = createConsole({
    operations,
    dmarc: parts.dmarc,
    tokens,
    snapshot,
    state: parts.store.state,
    clock,
    log,
  });
  app.route("/", webConsole.app);

  const main = await listen("admin", settings, app, parts);
  let api: Listening | undefined;
  if (settings.api) {
    const { tenantApp } = await import("./api-listener.js");
    const onWrong = (): void => meter.wrongToken();
    const forTenants = new Tokens({ snapshot, onWrong, clock, log, tenantsOnly: true });
    api = await listen(
      "admin.api",
      settings.api,
      tenantApp(routes, forTenants, operations.audit, log),
      parts,
    ).catch((error: unknown) => main.stop().then(() => Promise.reject(error)));
  }
  return {
    ...main,
    apiAddress: api?.address,
    loginPath: webConsole.loginPath,
    prepare: (next) => prepareAll([() => main.renew(next), () => api?.renew(next?.api)]),
    async stop() {
      await Promise.all([main.stop(), api?.stop()]);
    },
  };
}

async function routesOfTenants({ admin, endpoints }: TenantServices): Promise<Route[]> {
  const { tenantRoutes } = await import("./api/tenant-routes.js");
  const { tenantWebhookRoutes } = await import("./api/tenant-webhook-routes.js");
  return [...tenantRoutes(admin), ...tenantWebhookRoutes(admin, endpoints)];
}

type ListenerSettings = Pick<AdminSettings, "address" | "tls">;

interface Listening extends HttpServer {
  /** Prepares a reload of the certificate. */
  renew(settings: ListenerSettings | undefined): Promise<PreparedReload>;
}

async function listen(
  section: string,
  settings: ListenerSettings,
  app: Hono<{ Bindings: Connection }>,
  { snapshot, clock, log }: AdminParts,
): Promise<Listening> {
  const first = await loadAdminTls(settings, clock, log, section);
  let renewed: SecureContext | undefined;
  const server = await startHttpServer({
    address: settings.address,
    setting: `${section}.address`,
    tls: first && (() => renewed ?? first),
    fetch: (request, connection) => app.fetch(request, connection),
    requestTime: snapshot().settings.limits.dataTimeout,
    clock,
    log,
  });
  return {
    ...server,
    async renew(next) {
      const context = next && (await loadAdminTls(next, clock, log, section));
      return onCommit(() => (renewed = context ?? renewed));
    },
  };
}

/** Rejects with a `Problem` where `admin.tls` is set and cannot be used. */
export async function loadAdminTls(
  { tls }: ListenerSettings,
  clock: Clock,
  log: Log,
  section = "admin",
): Promise<SecureContext | undefined> {
  if (!tls) return undefined;
  try {
    const { context, warnings } = await loadTls(tls, clock.now());
    for (const cause of warnings) log.warn({ cause }, "certificate needs attention");
    return context;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    throw new Problem(
      error.message.replace(/(?<=^| )tls\.(?=cert|key|pfx|pass)/g, `${section}.tls.`),
    );
  }
}
