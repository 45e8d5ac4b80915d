// The listener that tenants may be given. It serves the routes that a tenant can call, to tenants'
// tokens only. It has no console, and no /metrics, which names every domain.
import { Hono } from "hono";
import type { Log } from "../base/log/log.js";
import type { Connection } from "../net/http/server.js";
import { Failure } from "./api/failure.js";
import { withOpenApi } from "./api/openapi.js";
import type { Route } from "./api/route.js";
import { serveRoutes } from "./api/serve-routes.js";
import type { Audit } from "./audit.js";
import type { Tokens } from "./tokens.js";

const HEALTH_CHECKS = ["/healthz", "/readyz"];

function isForTenants({ id, access, path }: Route): boolean {
  if (access === "open") return HEALTH_CHECKS.includes(path);
  // The OpenAPI document is made afresh, so that it lists only what is served here.
  return id !== "getOpenApi" && access !== "admin" && access !== "operator";
}

export function tenantApp(
  routes: readonly Route[],
  tokens: Tokens,
  audit: Audit,
  log: Log,
): Hono<{ Bindings: Connection }> {
  const app = new Hono<{ Bindings: Connection }>();
  app.route("/", serveRoutes(withOpenApi(routes.filter(isForTenants)), tokens, audit, log));
  app.notFound(() => new Failure(404, "not-found", "This address serves only the API.").response());
  return app;
}
