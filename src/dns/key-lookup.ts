// Where the verifier gets key records: from DNS, or from a table that stands in for it.
import { causeOf, Problem } from "../base/problem.js";
import { readTextFile } from "../config/text-file.js";
import type { KeyLookup } from "../dkim/verify.js";
import { canonicalDomain } from "../message/domain.js";
import type { Resolver } from "./resolver.js";

/** Record names, each with its TXT value, or with several. */
export type KeyRecords = Readonly<Record<string, string | readonly string[]>>;

export function resolverLookup(resolver: Pick<Resolver, "txt">): KeyLookup {
  return async (name) => {
    const answer = await resolver.txt(name);
    if (answer.kind === "failed") throw new Error(answer.cause);
    return answer.kind === "found" ? answer.records : [];
  };
}

/** A name that is not in the table does not exist. */
export function tableLookup(records: KeyRecords): KeyLookup {
  return lookupIn(Object.entries(records));
}

/** A JSON file of `KeyRecords`, or the list that `sealpost dns --format json` prints. */
export function fileLookup(file: string): KeyLookup {
  let json: unknown;
  try {
    json = JSON.parse(readTextFile(file));
  } catch (error) {
    if (!(error instanceof SyntaxError)) {
      throw new Problem(`Cannot read ${file}: ${causeOf(error)}.`);
    }
    throw misshapen(file, "it is not JSON");
  }
  if (!isObject(json)) throw misshapen(file, "it is not a JSON object");

  const entries = Array.isArray(json) ? listedRecords(json, file) : Object.entries(json);
  return lookupIn(
    entries.map(([name, value]) => {
      const values: unknown[] = [value].flat();
      if (values.every((item) => typeof item === "string")) return [name, values];
      throw misshapen(file, `the value of ${JSON.stringify(name)} is not text`);
    }),
  );
}

function listedRecords(list: readonly unknown[], file: string): [string, unknown][] {
  return list.flatMap((record, index): [string, unknown][] => {
    if (!isObject(record) || typeof record.name !== "string") {
      throw misshapen(file, `item ${index + 1} has no name`);
    }
    const isTxt = typeof record.type !== "string" || /^\s*txt\s*$/i.test(record.type);
    return isTxt ? [[record.name, record.value]] : [];
  });
}

function lookupIn(entries: readonly (readonly [string, string | readonly string[]])[]): KeyLookup {
  const table = new Map<string, string[]>();
  for (const [written, value] of entries) {
    const name = canonicalDomain(written.trim()) ?? written;
    const values = table.get(name) ?? [];
    for (const item of [value].flat()) values.push(item);
    table.set(name, values);
  }
  return (name) => Promise.resolve(table.get(name) ?? []);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

function misshapen(file: string, cause: string): Problem {
  const example = '{ "s1._domainkey.example.com": "v=DKIM1; p=…" }';
  return new Problem(
    `Cannot use ${file}: ${cause}. Write each record's name and value: ${example}`,
  );
}
