import type { Access, Route } from "../api/route.js";
import { RESEND } from "./errors.js";

type Details = Pick<Route, "summary" | "query" | "headers" | "status" | "handle">;

const JSON_TYPE = "application/json";

const FAILS = {
  401: "The token is missing, or has another role",
  403: "The token is wrong, or may not use that domain",
  404: "The caller has no such thing, or Sealpost lacks it",
  409: "It conflicts with an earlier request",
  413: "The request is too large",
  422: "The request is wrong, or asks for something that Sealpost lacks",
};

/** Makes a route from a line such as `GET /emails/{id}`. Resend's OpenAPI file has the bodies. */
export function resendRoute(
  id: string,
  line: `${Route["method"]} /${string}`,
  access: Access,
  details: Details,
): Route {
  const [method, path] = line.split(" ") as [Route["method"], string];
  const hasBody = method === "POST" || method === "PATCH";
  return {
    id: `resend${id}`,
    method,
    path: RESEND.prefix + path,
    access,
    api: RESEND,
    takes: hasBody ? { [JSON_TYPE]: null } : undefined,
    gives: JSON_TYPE,
    fails: FAILS,
    ...details,
  };
}

export const iso = (time: number): string => new Date(time).toISOString();
