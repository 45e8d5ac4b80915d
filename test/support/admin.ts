import { expect } from "vitest";
import { z } from "zod";
import type { RelayOptions } from "../../src/relay/relay.js";
import { relayHome, relayIn } from "./relay.js";

export const TOKENS = { ops: "ops-0123456789abcdefghij", billing: "billing-0123456789abcdefghij" };

export const adminSettings = (billing: object = {}) => ({
  address: "127.0.0.1:0",
  tokens: {
    ops: { token: TOKENS.ops, role: "admin" },
    billing: { token: TOKENS.billing, role: "submit", domains: ["example.com"], ...billing },
  },
});

interface Asking {
  /** Null for none. By default, that of ops. */
  token?: string | null;
  json?: unknown;
  body?: RequestInit["body"];
  headers?: Record<string, string>;
}

/** Makes requests such as `GET /api/queue`. */
export function asker(url: string) {
  return async (line: string, { token = TOKENS.ops, json, body, headers }: Asking = {}) => {
    const [method, path] = line.split(" ");
    const response = await fetch(url + path, {
      method,
      body: json === undefined ? body : JSON.stringify(json),
      duplex: "half",
      redirect: "manual",
      headers: {
        ...(token !== null && { Authorization: `Bearer ${token}` }),
        ...(json !== undefined && { "Content-Type": "application/json" }),
        ...headers,
      },
    });
    const text = await response.text();
    const isJson = text !== "" && response.headers.get("content-type") === "application/json";
    const parsed: any = isJson ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, text, body: parsed };
  };
}

let document: any;

/** Holds an answer to what the OpenAPI document says: its status, and every field that it has. */
function expectDocumented(line: string, { status, body }: { status: number; body: unknown }) {
  const [method, path] = line.split(/[ ?]/);
  const fits = (pattern: string) =>
    new RegExp(`^${pattern.replace(/\{\w+\}/g, "[^/]+")}$`).test(path);
  const operation = Object.keys(document.paths)
    .filter(fits)
    .map((pattern) => document.paths[pattern][method.toLowerCase()])
    .find(Boolean);
  if (!operation) return;
  expect(Object.keys(operation.responses), line).toContain(String(status));
  const schema = operation.responses[status].content["application/json"]?.schema;
  if (schema) expect(z.fromJSONSchema(closed(schema)).parse(body), line).toEqual(body);
}

/** With references written out, and no room for a field that is not described. */
function closed(node: any): any {
  if (Array.isArray(node)) return node.map(closed);
  if (typeof node !== "object" || node === null) return node;
  if (node.$ref) return closed(document.components.schemas[node.$ref.split("/").at(-1)]);
  const copy = Object.fromEntries(Object.entries(node).map(([key, it]) => [key, closed(it)]));
  return node.properties ? { ...copy, additionalProperties: false } : copy;
}

/** A relay with an admin listener. Every answer that `ask` gets is held to the OpenAPI document. */
export async function adminOn(home: ReturnType<typeof relayHome>, options: RelayOptions = {}) {
  if (!home.settings.admin) home.configure({ admin: adminSettings() });
  const running = await relayIn(home, options);
  const url = `http://127.0.0.1:${running.relay.adminAddress?.port}`;
  const unchecked = asker(url);
  document ??= (await unchecked("GET /api/openapi.json")).body;
  const ask: typeof unchecked = async (line, asking) => {
    const answer = await unchecked(line, asking);
    expectDocumented(line, answer);
    return answer;
  };
  /** Submits JSON, or raw MIME where it is text or a stream. */
  const post = (message: object | string, headers: Record<string, string> = {}, query = "") =>
    ask(`POST /api/messages${query}`, {
      token: TOKENS.billing,
      ...(typeof message === "string" || Symbol.asyncIterator in message
        ? { body: message as string, headers: { "Content-Type": "message/rfc822", ...headers } }
        : { json: message, headers }),
    });
  /** The value of a series, such as `sealpost_signed_total{domain="example.com"}`. */
  const metric = async (series: string) => {
    const lines = (await ask("GET /metrics", { token: null })).text.split("\n");
    const found = lines.find((line) => line.startsWith(`${series} `));
    return found === undefined ? undefined : Number(found.slice(series.length));
  };
  return { ...running, home, url, ask, post, metric, document };
}

export const NOTE = { from: "Ann <ann@example.com>", to: "bob@example.net", text: "Hello, Bob." };
