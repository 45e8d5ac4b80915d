// An API route, as data. One table of routes both serves requests and generates the OpenAPI
// document. `access` is required, so no route can be added without saying who may call it.
import type { z } from "zod";
import type { Connection } from "../../net/http/server.js";
import type { Holder, Role } from "../tokens.js";
import type { Failure } from "./failure.js";
import type { RequestBody } from "./request-body.js";

export interface Call {
  readonly connection: Connection;
  /** The caller's token. Absent on a route that needs none. */
  readonly holder: Holder | undefined;
  readonly path: Readonly<Record<string, string>>;
  readonly query: URLSearchParams;
  readonly body: RequestBody;
}

/**
 * Who may call a route:
 * - `open`: anyone, with no token
 * - `any`: any token
 * - `operator`: any token that is not a tenant's
 * - `admin`: a token with role admin
 * - `submit`: a token with role submit or tenant
 * - `tenant`: a token with role tenant or admin. The route must confine itself to `tenantOf(call)`
 *
 * A token with role viewer may call the `admin` and `tenant` routes that only read.
 */
export type Access = "open" | "any" | "operator" | Exclude<Role, "viewer">;

/** What `admits` needs to know of a route. */
export type Guard = Pick<Route, "access" | "method" | "path">;

/** These take a POST only because their input is large. */
const READING_POSTS = ["/api/verify", "/api/filter"];

export const changesSomething = ({ method, path }: Guard): boolean =>
  method !== "GET" && !READING_POSTS.includes(path);

/** A webhook's URL or signing secret is a credential, so a viewer may not read those. */
export const isForViewers = (route: Guard): boolean =>
  (route.access === "admin" || route.access === "tenant") &&
  !changesSomething(route) &&
  !route.path.includes("/webhooks");

export function admits(route: Guard, { role, tenant }: Holder): boolean {
  const { access } = route;
  if (role === "viewer" && changesSomething(route)) return false;
  if (role === "viewer" && isForViewers(route)) return true;
  if (access === "open" || access === "any" || access === role) return true;
  if (access === "operator") return tenant === undefined;
  return access === "submit" ? role === "tenant" : access === "tenant" && role === "admin";
}

/** Another service's API, which is served under a prefix and reports failures in its own way. */
export interface ForeignApi {
  readonly prefix: string;
  /** The body of its failures: a schema from `named`. */
  readonly failure: z.ZodType;
  readonly respond: (failure: Failure) => Response;
  readonly noSuchRoute: (path: string) => Failure;
}

export interface Route {
  readonly id: string;
  readonly method: "GET" | "POST" | "PATCH" | "DELETE";
  /** The path, with parameters in braces: `/api/messages/{id}`. */
  readonly path: string;
  readonly access: Access;
  /** Absent for the routes of our own API. */
  readonly api?: ForeignApi;
  readonly summary: string;
  /** Request headers, each with its meaning. */
  readonly headers?: Readonly<Record<string, string>>;
  /** The request body's schema for each media type. Null means a body that is not JSON. */
  readonly takes?: Readonly<Record<string, z.ZodType | null>>;
  /** The response: a schema from `named`, or a media type. */
  readonly gives: z.ZodType | string;
  /** The status on success. The default is 200. */
  readonly status?: number;
  /** The meaning of each error status that is particular to this route. */
  readonly fails?: Readonly<Record<number, string>>;
  readonly query?: z.ZodObject;
  /** Gives a `Response`, or a value to send as JSON. */
  handle(call: Call): unknown;
}

type Details = Omit<Route, "id" | "method" | "path" | "access">;

function routeWith(access: Route["access"]) {
  return (id: string, method: Route["method"], path: string, details: Details): Route => {
    return { id, method, path, access, ...details };
  };
}

/** Makes a route that needs a token with role admin. */
export const adminRoute = routeWith("admin");
/** Makes a route for admins, who see everything, and for tenants, who see only what is theirs. */
export const tenantRoute = routeWith("tenant");
/** Makes a route that needs no token. */
export const openRoute = routeWith("open");

/** The tenant whose data the caller is confined to. Undefined for the operator's tokens. */
export function tenantOf({ holder }: Call): string | undefined {
  return holder?.tenant;
}

/** The caller's name, as message history and the log show it. */
export function callerName({ holder, connection }: Call): string {
  return `${holder?.name ?? "anyone"} at ${connection.client}`;
}
