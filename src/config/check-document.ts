import type { z } from "zod";
import { Problem } from "../base/problem.js";
import type { SettingsDocument } from "./document.js";
import { withOrigin, type Origin } from "./values.js";

const MOST_FAULTS_SHOWN = 10;

interface Fault {
  readonly path: readonly PropertyKey[];
  readonly message: string;
}

/** Parses a document by a schema, or throws a Problem that gives each fault with its line. */
export function checkDocument<T>(
  schema: z.ZodType<T>,
  document: SettingsDocument,
  origin: Origin,
  source: string,
): T {
  const result = withOrigin(origin, () => schema.safeParse(document.values));
  if (result.success) return result.data;

  const faults = result.error.issues.map((issue) => faultOf(issue, document.values));
  const located = faults.map((fault) => ({ ...fault, line: document.lineOf(fault.path) }));
  const sentences = located
    .toSorted((a, b) => (a.line ?? Number.MAX_SAFE_INTEGER) - (b.line ?? Number.MAX_SAFE_INTEGER))
    .slice(0, MOST_FAULTS_SHOWN)
    .map(({ path, message, line }) => {
      const place = line === undefined ? source : `${source}, line ${line}`;
      return `${place}: ${nameOf(path)} ${message.replace(/\.?$/, ".")}`;
    });
  if (faults.length > sentences.length) {
    sentences.push(`…and ${faults.length - sentences.length} more.`);
  }
  throw new Problem(sentences.join("\n"));
}

function faultOf(issue: z.core.$ZodIssue, values: unknown): Fault {
  if (issue.code === "unrecognized_keys") {
    return { path: [...issue.path, ...issue.keys.slice(0, 1)], message: issue.message };
  }
  // A rule about several settings may be reported at one that is absent. Keep its own message.
  const aboutKind = issue.code !== "custom" || issue.params?.aboutKind === true;
  const absent = aboutKind && valueAt(values, issue.path) === undefined;
  return { path: issue.path, message: absent ? "is missing" : issue.message };
}

function valueAt(values: unknown, [step, ...rest]: readonly PropertyKey[]): unknown {
  if (step === undefined || typeof values !== "object" || values === null) return values;
  const alone = typeof step === "number" && !Array.isArray(values);
  return valueAt(alone ? values : Reflect.get(values, step), rest);
}

function nameOf(path: readonly PropertyKey[]): string {
  // List indexes are left out of the name: the line number identifies the item, and a single item
  // may have been written without a list.
  const steps = path.map((step) => (typeof step === "number" ? "" : `.${String(step)}`));
  return steps.join("").slice(1) || "the top level";
}
