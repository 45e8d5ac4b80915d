// Serves a table of routes. The token is checked here, before anything else of a request is read.
import { Hono, type Context } from "hono";
import { z } from "zod";
import { formatDuration, SECOND } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { causeOf } from "../../base/problem.js";
import type { Connection } from "../../net/http/server.js";
import type { Audit } from "../audit.js";
import type { Holder, Tokens } from "../tokens.js";
import { auditEntryFor } from "./audit-route.js";
import { checkQuery } from "./check-input.js";
import { Failure, failureFor, retryAfter } from "./failure.js";
import { json } from "./json-response.js";
import { RequestBody, type Buffered } from "./request-body.js";
import { admits, changesSomething, type Guard, type Route } from "./route.js";

type Env = { Bindings: Connection };

const NO_QUERY = z.strictObject({});
const CHALLENGE = { headers: { "WWW-Authenticate": 'Bearer realm="Sealpost"' } };

export function serveRoutes(
  routes: readonly Route[],
  tokens: Tokens,
  audit: Audit,
  log: Log,
): Hono<Env> {
  const app = new Hono<Env>();
  const buffered: Buffered = { bytes: 0 };
  for (const route of routes) {
    app.on(route.method, patternOf(route), async (c) => {
      const holder = route.access === "open" ? undefined : await admit(c, tokens, route);
      return answer(c, route, holder, buffered, audit);
    });
  }
  for (const route of routes.filter(({ access }) => access !== "open")) {
    const methods = routes.filter(({ path }) => path === route.path).map(({ method }) => method);
    app.all(patternOf(route), async (c) => {
      await admit(c, tokens);
      const headers = { Allow: methods.join(", ") };
      throw new Failure(405, "method", `Use ${methods.join(" or ")} here.`, { headers });
    });
  }
  app.all("/api/*", async (c) => {
    await admit(c, tokens);
    throw new Failure(404, "not-found", "There is no such route. /api/openapi.json lists them.");
  });
  const foreign = [...new Set(routes.flatMap(({ api }) => api ?? []))];
  for (const api of foreign) {
    app.all(`${api.prefix}/*`, async (c) => {
      await admit(c, tokens);
      throw api.noSuchRoute(c.req.path);
    });
  }
  app.onError((error, c) => {
    const failure = failureFor(error) ?? internalError(error, c, log);
    const api = foreign.find(({ prefix }) => c.req.path.startsWith(prefix));
    return api?.respond(failure) ?? failure.response();
  });
  return app;
}

function patternOf({ path }: Route): string {
  return path.replace(/\{(\w+)\}/g, ":$1");
}

async function answer(
  c: Context<Env>,
  route: Route,
  holder: Holder | undefined,
  buffered: Buffered,
  audit: Audit,
): Promise<Response> {
  const query = new URL(c.req.url).searchParams;
  // Refuse a query on a route that takes none. If a filter were put there by mistake and ignored,
  // the action would apply to the whole queue.
  if (!route.query && holder) checkQuery(NO_QUERY, query);
  const body = new RequestBody(c.env.incoming, buffered);
  try {
    const call = { connection: c.env, holder, path: c.req.param(), query, body };
    const value = await route.handle(call);
    // Mail that is submitted has a history of its own, and would swamp the audit log.
    const isAudited =
      changesSomething(route) && route.access !== "submit" && holder?.role !== "submit";
    if (isAudited && !(value instanceof Response && !value.ok)) {
      await audit.record(auditEntryFor(call, `${route.method} ${c.req.path}`, value));
    }
    return value instanceof Response ? value : json(value, route.status);
  } finally {
    await body.release();
  }
}

/** With no `route`, any token will do. */
async function admit(c: Context<Env>, tokens: Tokens, route?: Guard): Promise<Holder> {
  if (!tokens.has("admin", "viewer", "submit") && !tokens.takesTenants) {
    const text = "No token is set. Add one under admin.tokens, with a role, and reload.";
    throw new Failure(401, "no-token", text, CHALLENGE);
  }
  const token = /^Bearer +(\S+)$/i.exec(c.req.header("Authorization") ?? "")?.[1];
  if (token === undefined) {
    const which = tokens.takesTenants ? "your token" : "a token from admin.tokens";
    const text = `Send ${which}, as "Authorization: Bearer TOKEN".`;
    throw new Failure(401, "no-token", text, CHALLENGE);
  }
  const check = await tokens.check(token, c.env.client);
  if (check.kind === "wrong") {
    const fault = tokens.takesTenants ? "wrong, or has been revoked" : "not in admin.tokens";
    throw new Failure(401, "wrong-token", `That token is ${fault}.`, CHALLENGE);
  }
  if (check.kind === "wait") {
    const wait = formatDuration(Math.max(check.retryIn, SECOND));
    const text = `Too many wrong tokens from ${c.env.client}. Wait ${wait}.`;
    throw new Failure(429, "guessing", text, retryAfter(check.retryIn));
  }
  if (!route || admits(route, check.holder)) return check.holder;
  const { access } = route;
  const { name, role } = check.holder;
  if (role === "viewer") {
    throw new Failure(403, "role", `Token ${name} has role viewer, which may not call this route.`);
  }
  if (access === "operator") throw new Failure(403, "role", "This route is not for tenants.");
  throw new Failure(403, "role", `Token ${name} has role ${role}, and this needs role ${access}.`);
}

/**
 * Reports an internal error, usually from the queue. The cause may name files and hosts, so it goes
 * only to the log.
 */
function internalError(error: unknown, { req, env }: Context<Env>, log: Log): Failure {
  log.error({ client: env.client, path: req.path, cause: causeOf(error) }, "request failed");
  const text = "The relay cannot answer just now. Its queue may be unavailable; its log says why.";
  return new Failure(503, "unavailable", text, retryAfter(5 * SECOND));
}
