// Reads a policy, with the files and the key that it names, into plain data that can be handed to
// a worker thread.
import { randomBytes } from "node:crypto";
import { dirname, resolve } from "node:path";
import { checkDocument } from "../config/check-document.js";
import { readDocument } from "../config/document.js";
import { readTextFile } from "../config/text-file.js";
import { secret, withOrigin, type Origin } from "../config/values.js";
import { causeOf, Problem } from "../problem.js";
import {
  policySchema,
  type WrittenFilter,
  type WrittenPolicy,
  type WrittenTerms,
} from "./policy-schema.js";
import type { Keys, Strategy } from "./strategies.js";

interface Terms {
  readonly terms: readonly string[];
  readonly caseSensitive: boolean;
}

export type Source =
  | { readonly kind: "built-in"; readonly key: string }
  | ({ readonly kind: "dictionary" } & Terms)
  | {
      readonly kind: "pattern";
      readonly pattern: string;
      readonly caseSensitive: boolean;
      readonly group: number;
    };

/** One thing to look for, and what to do with it. */
export interface Rule {
  readonly source: Source;
  readonly classification: string | undefined;
  readonly strategies: readonly Strategy[];
  readonly ignored: readonly Terms[];
  readonly ignoredPatterns: readonly string[];
  readonly priority: number;
}

export interface Policy {
  readonly rules: readonly Rule[];
  readonly keys: Keys;
}

/** Reads a policy file, JSON or YAML. The files that it names are relative to it. */
export function readPolicyFile(file: string): Policy {
  const origin = { folder: dirname(resolve(file)), env: process.env };
  const document = readDocument(read(file, "the policy"), file);
  const written = checkDocument(policySchema, document, origin, file);
  const crypto = written.crypto && { key: resolveKey(written.crypto.key, origin, file) };
  return assemble({ ...written, crypto }, file, (terms) => read(terms, "the term list"));
}

/** Checks a policy that a client sent, which may read neither files nor the environment. */
export function parsePolicy(values: unknown): Policy {
  const document = { values, lineOf: () => undefined };
  const written = checkDocument(policySchema, document, { folder: ".", env: {} }, "Policy");
  return assemble(written, "Policy", () => {
    throw new Problem("Policy: only a policy file may name other files. List the terms instead.");
  });
}

function read(file: string, what: string): string {
  try {
    return readTextFile(file);
  } catch (error) {
    throw new Problem(`Cannot read ${what} ${file}: ${causeOf(error)}.`);
  }
}

/** Phileas writes `env:NAME` where our settings write `${NAME}`. Both work. */
function resolveKey(key: string, origin: Origin, file: string): string {
  const result = withOrigin(origin, () => secret.safeParse(key.replace(/^env:(\w+)$/, "$${$1}")));
  if (result.success) return result.data;
  throw new Problem(`${file}: crypto.key ${result.error.issues[0]?.message}.`);
}

function assemble(
  written: WrittenPolicy,
  name: string,
  readList: (file: string) => string,
): Policy {
  const termsOf = ({ terms, files, caseSensitive }: WrittenTerms): Terms => {
    const all = [...terms, ...files.flatMap((file) => readList(file).split(/[\r\n]+/))];
    return { terms: all.map((term) => term.trim()).filter(Boolean), caseSensitive };
  };
  const everywhere = written.ignored.map(termsOf);
  const rules: Rule[] = [];
  const add = (filter: WrittenFilter, source: Source, classification?: string): void => {
    const { enabled, strategies, priority, ignoredFiles: files } = filter;
    const own = [...filter.ignored, { terms: [], files, caseSensitive: false }];
    const ignored = [...everywhere, ...own.map(termsOf)];
    const ignoredPatterns = [...written.ignoredPatterns, ...filter.ignoredPatterns];
    if (enabled) {
      rules.push({ source, classification, strategies, ignored, ignoredPatterns, priority });
    }
  };

  const { builtIn, dictionaries, patterns } = written.identifiers;
  for (const [key, filter] of Object.entries(builtIn)) {
    if (filter) add(filter, { kind: "built-in", key });
  }
  for (const filter of dictionaries) {
    const terms = termsOf(filter);
    // An export that failed leaves an empty file, and the guard would then silently find nothing.
    if (filter.enabled && filter.files.length > 0 && terms.terms.length === 0) {
      throw new Problem(
        `${name}: the dictionary ${filter.files.join(", ")} is empty. Fill it, or set enabled: false.`,
      );
    }
    add(filter, { kind: "dictionary", ...terms }, filter.classification);
  }
  for (const filter of patterns) {
    const { pattern, caseSensitive, groupNumber: group } = filter;
    add(
      filter,
      { kind: "pattern", pattern, caseSensitive, group },
      filter.classification ?? filter.label,
    );
  }
  return { rules, keys: { seed: randomBytes(32), cipher: cipherKey(written, rules, name) } };
}

function cipherKey(
  { crypto }: WrittenPolicy,
  rules: readonly Rule[],
  name: string,
): Buffer | undefined {
  const strategies = rules.flatMap((rule) => rule.strategies);
  if (!strategies.some(({ strategy }) => strategy === "CRYPTO_REPLACE")) return undefined;
  const written = crypto?.key.trim() ?? "";
  const key = Buffer.from(written, /^[\da-f]+$/i.test(written) ? "hex" : "base64");
  if ([16, 24, 32].includes(key.length)) return key;
  throw new Problem(
    `${name}: CRYPTO_REPLACE needs crypto.key, of 16, 24 or 32 bytes in hex or base64. \`openssl rand -hex 32\` makes one.`,
  );
}
