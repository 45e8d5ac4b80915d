// The kinds of value that settings are made of. The file is read with every scalar as a string, so
// that a selector `01` or a password `1e3` stays as typed; a program may pass numbers and booleans.
import { isIP } from "node:net";
import { resolve } from "node:path";
import { z } from "zod";
import { causeOf } from "../base/problem.js";
import { canonicalDomain } from "../message/domain.js";
import { parseDuration, parseSize } from "./measures.js";
import { nearest } from "./nearest.js";
import { readTextFile } from "./text-file.js";

/** Where settings came from: what their paths are relative to, and their environment. */
export interface Origin {
  readonly folder: string;
  readonly env: Readonly<Record<string, string | undefined>>;
}

let origin: Origin = { folder: ".", env: process.env };

/**
 * Runs `parse` with an origin in force. Zod passes no context to a schema, but parsing is
 * synchronous, so a module variable can carry it.
 */
export function withOrigin<T>(current: Origin, parse: () => T): T {
  const previous = origin;
  origin = current;
  try {
    return parse();
  } finally {
    origin = previous;
  }
}

export const text = z
  .union([z.string(), z.number(), z.boolean()], "must be one value, not a list or a map")
  .transform(String);

/**
 * A scalar that `parse` turns into a value. If that returns undefined, the error cites `expected`.
 */
export function scalar<T>(
  expected: string,
  parse: (value: string) => T | undefined,
): z.ZodType<T, string | number | boolean> {
  return text.transform((value, context) => {
    const parsed = parse(value.trim());
    if (parsed !== undefined) return parsed;
    context.addIssue(`is ${JSON.stringify(value)}, but must be ${expected}`);
    return z.NEVER;
  });
}

/** A map with fixed names. An unknown name is an error that offers the nearest known one. */
export function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<Shape, z.core.$strict> {
  const names = Object.keys(shape);
  return z.strictObject(shape, {
    error(issue) {
      if (issue.code !== "unrecognized_keys") return `must be a map, with ${names.join(", ")}`;
      const guess = nearest(issue.keys[0] ?? "", names);
      return `is not a setting. The nearest is "${guess}"; the choices are ${names.join(", ")}`;
    },
  });
}

/** Lets a map be written as just its main value: `upstream: URL` for `upstream: { url: URL }`. */
export function shorthand<Schema extends z.ZodType>(
  name: string,
  schema: Schema,
): z.ZodType<z.output<Schema>, z.input<Schema> | string> {
  const expand = (value: z.input<Schema> | string): unknown =>
    typeof value === "string" ? { [name]: value } : value;
  return z.preprocess(expand, schema);
}

/** A list. One item may stand without brackets. */
export function list<Item extends z.ZodType>(
  item: Item,
): z.ZodType<z.output<Item>[], z.input<Item> | readonly z.input<Item>[]> {
  const wrap = (value: z.input<Item> | readonly z.input<Item>[]): unknown =>
    value === undefined || Array.isArray(value) ? value : [value];
  return z.preprocess(wrap, z.array(item));
}

/** A map whose names the user chooses, in the order written. */
export function table<Value extends z.ZodType>(
  name: z.ZodType<string, string | number | boolean>,
  value: Value,
): z.ZodType<Map<string, z.output<Value>>, Readonly<Record<string, z.input<Value>>>> {
  const input = z.custom<Readonly<Record<string, z.input<Value>>>>(
    (given) => typeof given === "object" && given !== null && !Array.isArray(given),
    {
      error: "must be a map of names, one to a line, each followed by a colon",
      params: { aboutKind: true },
    },
  );
  return input.transform((entries, context) => {
    const parsed = new Map<string, z.output<Value>>();
    for (const [written, given] of entriesInOrder(entries)) {
      const key = name.safeParse(written);
      const entry = value.safeParse(given ?? {});
      for (const issue of [...(key.error?.issues ?? []), ...(entry.error?.issues ?? [])]) {
        context.addIssue({ ...issue, path: [written, ...issue.path] });
      }
      if (!key.success || !entry.success) continue;
      if (parsed.has(key.data)) {
        context.addIssue({ code: "custom", path: [written], message: `repeats ${key.data}` });
      }
      parsed.set(key.data, entry.data);
    }
    return parsed;
  });
}

/** The order in which a map's names were written. An object alone would put `2026` first. */
export const writtenOrder = new WeakMap<object, readonly string[]>();

function entriesInOrder<T>(entries: Readonly<Record<string, T>>): [string, T | undefined][] {
  return (writtenOrder.get(entries) ?? Object.keys(entries)).map((key) => [key, entries[key]]);
}

/** One of a few words, in any letter case. */
export function choice<const Word extends string>(
  ...words: Word[]
): z.ZodType<Word, string | number | boolean> {
  const find = (value: string): Word | undefined =>
    words.find((word) => word.toLowerCase() === value.toLowerCase());
  return scalar(`one of ${words.join(", ")}`, find);
}

export const flag = scalar("true or false", (value) => {
  if (/^(true|yes|on)$/i.test(value)) return true;
  return /^(false|no|off)$/i.test(value) ? false : undefined;
});

export function integer(least: number, most: number): z.ZodType<number, string | number | boolean> {
  return scalar(`a whole number from ${least} to ${most}`, (value) => {
    const number = /^-?\d+$/.test(value) ? Number(value) : Number.NaN;
    return number >= least && number <= most ? number : undefined;
  });
}

export const count = integer(1, 1_000_000_000);

export const duration = scalar(
  "a time with its unit, such as 30s, 5m, 4h or 5d",
  (value) => parseDuration(value) || undefined,
);

export const size = scalar("a size, such as 512KiB or 50MiB", parseSize);

export const domainName = scalar("a domain name, such as example.com", canonicalDomain);

/** RFC 6376 §3.1. A selector is also a file name, so it must not be able to leave its folder. */
export const selectorName = scalar("letters, digits and hyphens, such as s1", (value) =>
  value.endsWith(".") ? undefined : canonicalDomain(value),
);

/** What a user calls a stream, a route or a listener. It appears in logs and metrics. */
export const label = scalar("a name of letters, digits, dots, hyphens and underscores", (value) =>
  /^[\w.-]{1,64}$/.test(value) ? value : undefined,
);

export const mailAddress = scalar("an address, such as ann@example.com", (value) => {
  const [, local, domain = ""] = /^([^\s\p{Cc}@<>(),;:"\\]+)@(.+)$/u.exec(value) ?? [];
  const canonical = canonicalDomain(domain);
  return canonical && `${local}@${canonical}`;
});

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** `host:port` or `[v6]:port`. */
export function parseEndpoint(value: string): Endpoint | undefined {
  const [, v6, name = "", port] = /^(?:\[(.+)\]|([^:]+)):(\d{1,5})$/.exec(value) ?? [];
  const host = v6 === undefined ? canonicalDomain(name) : isIP(v6) === 6 && v6;
  return host && Number(port) <= 65_535 ? { host, port: Number(port) } : undefined;
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export const endpoint = scalar(
  "an address and port, such as 127.0.0.1:2525 or [::1]:2525",
  parseEndpoint,
);

/** Makes a path absolute, relative to the folder of the settings that are being parsed. */
export function resolvePath(value: string): string {
  return resolve(origin.folder, value);
}

export const path = scalar("a path", (value) => (value === "" ? undefined : resolvePath(value)));

/** A secret, written as itself, as `${ENV_NAME}` or as `file:PATH`. No error shows its value. */
export const secret = text.transform((value, context) => {
  const variable = /^\$\{(\w+)\}$/.exec(value)?.[1];
  if (variable !== undefined) {
    const found = origin.env[variable];
    if (found) return found;
    context.addIssue(`needs the environment variable ${variable}, which is not set`);
    return z.NEVER;
  }
  if (!value.startsWith("file:")) return value;
  const file = resolvePath(value.slice("file:".length).trim());
  try {
    return readTextFile(file).replace(/[\r\n]+$/, "");
  } catch (error) {
    context.addIssue(`names ${file}, which cannot be read: ${causeOf(error)}`);
    return z.NEVER;
  }
});
