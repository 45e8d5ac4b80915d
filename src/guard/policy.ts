// Reads a policy, with the files and the key that it names, into plain data that can be handed to
// a worker thread.
import { randomBytes } from "node:crypto";
import { dirname, resolve } from "node:path";
import { causeOf, Problem } from "../base/problem.js";
import { checkDocument } from "../config/check-document.js";
import { readDocument } from "../config/document.js";
import { readTextFile } from "../config/text-file.js";
import { secret, withOrigin, type Origin } from "../config/values.js";
import { parseCensus, type Census } from "./census.js";
import { asksForPopulation } from "./condition.js";
import { serviceOf } from "./ph-eye-schema.js";
import type { PhEye } from "./ph-eye.js";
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
  | ({ readonly kind: "ph-eye" } & PhEye)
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
  readonly census: Census | undefined;
}

/** The word lists and services that a policy can refer to. */
interface Resources {
  readonly census: Census | undefined;
  termList(file: string): string;
  service(written: PhEye | undefined): PhEye;
}

/** Reads a policy file, JSON or YAML. The files that it names are relative to it. */
export function readPolicyFile(file: string): Policy {
  const origin = { folder: dirname(resolve(file)), env: process.env };
  const text = read(file, "the policy");
  refuseJsonComments(text, file);
  const written = checkDocument(policySchema, readDocument(text, file), origin, file);
  const reveal = (name: string, value: string): string =>
    resolveSecret(value, origin, `${file}: ${name}`);
  const crypto = written.crypto && { key: reveal("crypto.key", written.crypto.key) };
  const { census } = written;
  return assemble({ ...written, crypto }, file, {
    census: census === undefined ? undefined : parseCensus(read(census, "the census"), census),
    termList: (terms) => read(terms, "the term list"),
    service(service) {
      if (!service) {
        throw new Problem(`${file}: phEye needs an endpoint: the URL of your ph-eye service.`);
      }
      const token = service.bearerToken;
      return { ...service, bearerToken: token && reveal("phEye.bearerToken", token).trim() };
    },
  });
}

/**
 * Matches the start of a C-style comment. Strings and YAML comments are matched only to skip them.
 */
const JSON_COMMENT = /"(?:[^"\\]|\\.)*"|(?<![\w"])'[^']*'|(?<!\S)#.*|(?<![^\s,{}[\]"])(\/[/*])/g;

/**
 * Refuses C-style comments. YAML would read one as part of a name or value, possibly with no error.
 */
function refuseJsonComments(text: string, file: string): void {
  if (!/^\s*(?:\{|\/[/*])/.test(text.replace(/^\s*#.*/gm, ""))) return;
  for (const { 1: mark, index } of text.matchAll(JSON_COMMENT)) {
    if (!mark) continue;
    const line = text.slice(0, index).split(/\r\n?|\n/).length;
    throw new Problem(
      `${file}, line ${line}: ${mark} starts a comment, and JSON has no comments. Remove it, or put the note in "description".`,
    );
  }
}

/**
 * Checks a policy that a client sent, which may reach no file, environment variable or endpoint.
 * Its conditions may use the operator's census.
 */
export function parsePolicy(values: unknown, census?: Census): Policy {
  const document = { values, lineOf: () => undefined };
  const written = checkDocument(policySchema, document, { folder: ".", env: {} }, "Policy");
  if (written.census !== undefined) {
    throw new Problem(
      "Policy: only a policy file may name a census. Leave it out to use the guard's own.",
    );
  }
  return assemble(written, "Policy", {
    census,
    termList() {
      throw new Problem("Policy: only a policy file may name other files. List the terms instead.");
    },
    service() {
      throw new Problem(
        "Policy: only a policy file may use phEye, since that names an endpoint. Send no policy, to use the guard's own.",
      );
    },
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
function resolveSecret(value: string, origin: Origin, name: string): string {
  const result = withOrigin(origin, () => secret.safeParse(value.replace(/^env:(\w+)$/, "$${$1}")));
  if (result.success) return result.data;
  throw new Problem(`${name} ${result.error.issues[0]?.message}.`);
}

function assemble(written: WrittenPolicy, name: string, resources: Resources): Policy {
  const termsOf = ({ terms, files, caseSensitive }: WrittenTerms): Terms => {
    const all = [...terms, ...files.flatMap((file) => resources.termList(file).split(/[\r\n]+/))];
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

  const { builtIn, dictionaries, patterns, phEyes } = written.identifiers;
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
  for (const filter of phEyes.filter(({ enabled }) => enabled)) {
    add(filter, { kind: "ph-eye", ...resources.service(serviceOf(filter)) });
  }
  const { census } = resources;
  const conditions = rules.flatMap((rule) => rule.strategies).flatMap((one) => one.condition);
  if (!census && asksForPopulation(conditions)) {
    throw new Problem(
      `${name}: a condition asks for population, which needs a census. At the top level of the guard's policy file, set census to a CSV file of ZIP codes and their populations.`,
    );
  }
  return {
    rules,
    census,
    keys: { seed: randomBytes(32), cipher: cipherKey(written, rules, name) },
  };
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
