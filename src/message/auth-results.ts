// The Authentication-Results field (RFC 8601): writing ours, and reading a receiver's.
import { fieldValue, type Header } from "./header.js";
import { contentOf, quote, tokenize } from "./tokens.js";

export interface MethodResult {
  /** Such as `dkim`. The method, the result and the names of properties are in lower case. */
  readonly method: string;
  readonly result: string;
  /** Such as `header.d` and `reason`. */
  readonly properties: Readonly<Record<string, string>>;
}

export interface AuthResults {
  /** The authserv-id. Microsoft 365 leaves it out, and then it is empty. */
  readonly server: string;
  readonly results: readonly MethodResult[];
}

const LONGEST_VALUE = 253;
const LONGEST_FIELD = 16 * 1024;
const MOST_FIELDS = 20;

/**
 * Formats the whole field, one result to a line, with its final CRLF. Values are quoted, so none
 * can add a result or a line.
 */
export function formatResults({ server, results }: AuthResults): string {
  const lines = results.map(({ method, result, properties }) => {
    const pairs = Object.entries(properties).filter(([, value]) => value !== "");
    return [`${method}=${result}`, ...pairs.map(([name, it]) => `${name}=${valueOf(it)}`)].join(
      " ",
    );
  });
  return `Authentication-Results: ${[valueOf(server), ...lines].join(";\r\n\t")}\r\n`;
}

function valueOf(text: string): string {
  const ascii = text.slice(0, LONGEST_VALUE).replace(/[^ -~]/g, "?");
  return /^[\w.-]+$/.test(ascii) ? ascii : quote(ascii);
}

/**
 * Reads the results of the last server that checked the message: the topmost field, and those
 * directly below it from the same server. Lower fields may have been forged on the way (§7.1).
 */
export function receiverResults(header: Header): AuthResults | undefined {
  const fields = header.filter(({ name }) => name === "authentication-results");
  const all = fields.slice(0, MOST_FIELDS).map((field) => parseResults(fieldValue(field)));
  const server = all[0]?.server;
  if (server === undefined) return undefined;
  // Fields with no server name may come from different servers, so only the first is used.
  const end = server === "" ? 1 : all.findIndex((each) => each.server !== server);
  return { server, results: all.slice(0, end < 0 ? undefined : end).flatMap((it) => it.results) };
}

function parseResults(value: string): AuthResults {
  const clauses = clausesOf(value.slice(0, LONGEST_FIELD));
  const first = clauses[0]?.[0];
  return {
    server: first && first.value === undefined ? first.name : "",
    results: clauses.flatMap((clause): MethodResult[] => {
      const [head, ...rest] = clause.filter((word) => word.value !== undefined);
      if (!head?.value) return [];
      const properties = Object.fromEntries(rest.map((word) => [word.name, word.value ?? ""]));
      const [method = ""] = head.name.split("/");
      return [{ method, result: head.value.toLowerCase(), properties }];
    }),
  };
}

interface Word {
  readonly name: string;
  readonly value?: string;
}

/** Splits a value at its semicolons, and then into words. Spaces and comments may surround `=`. */
function clausesOf(value: string): Word[][] {
  const clauses: string[][] = [[]];
  let apart = true;
  for (const token of tokenize(value)) {
    const words = clauses.at(-1) ?? [];
    if (token.text === ";") clauses.push([]);
    else if (token.kind === "space" || token.kind === "comment") apart = true;
    else {
      const joins = !apart || token.text.startsWith("=") || /^[^=]+=$/.test(words.at(-1) ?? "");
      words.push((joins ? (words.pop() ?? "") : "") + contentOf(token));
      apart = false;
    }
  }
  return clauses.map((words) => words.map(wordOf));
}

function wordOf(text: string): Word {
  const at = text.indexOf("=");
  if (at < 0) return { name: text.toLowerCase() };
  return { name: text.slice(0, at).toLowerCase(), value: text.slice(at + 1) };
}
