// An API route, as data. One table of routes both serves requests and generates the OpenAPI
// document. `access` is required, so no route can be added without saying who may call it.
import type { z } from "zod";
import type { Connection } from "../../net/http/server.js";
import type { Holder, Role } from "../tokens.js";
import type { RequestBody } from "./request-body.js";

export interface Call {
  readonly connection: Connection;
  /** The caller's token. Absent on a route that needs none. */
  readonly holder: Holder | undefined;
  readonly path: Readonly<Record<string, string>>;
  readonly query: URLSearchParams;
  readonly body: RequestBody;
}

export interface Route {
  readonly id: string;
  readonly method: "GET" | "POST" | "DELETE";
  /** The path, with parameters in braces: `/api/messages/{id}`. */
  readonly path: string;
  /** Who may call it. `open` needs no token, and `any` takes a token of either role. */
  readonly access: "open" | "any" | Role;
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
/** Makes a route that needs no token. */
export const openRoute = routeWith("open");

/** The caller's name, as message history and the log show it. */
export function callerName({ holder, connection }: Call): string {
  return `${holder?.name ?? "anyone"} at ${connection.client}`;
}
