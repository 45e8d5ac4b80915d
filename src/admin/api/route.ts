// A route is data. One table of them both serves requests and makes the OpenAPI document, and no
// route can be written without saying who may call it.
import type { z } from "zod";
import type { Connection } from "../../net/http/server.js";
import type { Holder, Role } from "../tokens.js";
import type { RequestBody } from "./request-body.js";

export interface Call {
  readonly connection: Connection;
  /** Absent on an open route. */
  readonly holder: Holder | undefined;
  readonly path: Readonly<Record<string, string>>;
  readonly query: URLSearchParams;
  readonly body: RequestBody;
}

interface Description {
  readonly id: string;
  readonly method: "GET" | "POST" | "DELETE";
  /** With parameters in braces. */
  readonly path: string;
  /** `any` takes a token of either role. */
  readonly access: "open" | "any" | Role;
  readonly summary: string;
  /** Request headers, each with its meaning. */
  readonly headers?: Readonly<Record<string, string>>;
  /** By media type. Null stands for bytes that are not JSON. */
  readonly takes?: Readonly<Record<string, z.ZodType | null>>;
  /** A named schema, or a media type. */
  readonly gives: z.ZodType | string;
  /** By default 200. */
  readonly status?: number;
  /** What each status of its own means. */
  readonly fails?: Readonly<Record<number, string>>;
}

export interface Route extends Description {
  readonly query?: z.ZodObject;
  /** Gives a `Response`, or a value to send as JSON. */
  handle(call: Call): unknown;
}

/** Who a caller is in history and in the log. */
export function callerName({ holder, connection }: Call): string {
  return `${holder?.name ?? "anyone"} at ${connection.client}`;
}
