// Checks what a client sent against a schema, and says what is wrong with it in a sentence.
import { z } from "zod";
import { Problem } from "../../base/problem.js";
import { nearest } from "../../config/nearest.js";

const MOST_VALUES = 100_000;
const FAULTS_SHOWN = 5;
const MISSING = "is missing";

export function checkInput<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
): z.output<Schema> {
  limitValueCount(value);
  const { data, error } = schema.safeParse(value, { error: describeIssue, reportInput: true });
  if (!error) return data;
  const issues = error.issues.flatMap(nearestBranch);
  const names = issues.map(({ path }) => z.core.toDotPath(path).slice(0, 100) || "The request");
  if (issues.every(({ message }) => message === MISSING)) {
    throw new Problem(`Missing required fields: ${names.slice(0, FAULTS_SHOWN).join(", ")}`);
  }
  const faults = issues.map(({ message }, index) => `${names[index]} ${message}.`);
  throw new Problem(faults.slice(0, FAULTS_SHOWN).join(" "));
}

/** Checks a query string. A parameter may be repeated only if the schema makes it a list. */
export function checkQuery<Schema extends z.ZodObject>(
  schema: Schema,
  query: URLSearchParams,
): z.output<Schema> {
  const entries = [...new Set(query.keys())].map((name) => {
    const values = query.getAll(name);
    const field: unknown = schema.shape[name];
    if (field instanceof z.ZodOptional && field.unwrap() instanceof z.ZodArray) {
      return [name, values];
    }
    if (values.length > 1) throw new Problem(`${name} is given twice.`);
    return [name, values[0]];
  });
  return checkInput(schema, Object.fromEntries(entries));
}

/** Limits the number of values first, since checking one costs far more than parsing it did. */
function limitValueCount(root: unknown): void {
  const values = [root];
  for (const value of values) {
    if (typeof value !== "object" || value === null) continue;
    for (const inner of Array.isArray(value) ? value : Object.values(value)) {
      if (values.push(inner) > MOST_VALUES) {
        throw new Problem(`The request holds more than ${MOST_VALUES} values.`);
      }
    }
  }
}

/** For a value that fails a union, reports the faults of the branch whose type it has. */
function nearestBranch(issue: z.core.$ZodIssue): z.core.$ZodIssue[] {
  if (issue.input === undefined) return [{ ...issue, message: MISSING }];
  if (issue.code === "invalid_key") {
    return issue.issues.map((inner) => ({ ...inner, path: issue.path }));
  }
  if (issue.code !== "invalid_union") return [issue];
  const branch = issue.errors
    .map((faults) => faults.flatMap(nearestBranch))
    .find((faults) =>
      faults.some(({ code, path }) => path.length > 0 || !/^invalid_(type|union)$/.test(code)),
    );
  return branch?.map((inner) => ({ ...inner, path: [...issue.path, ...inner.path] })) ?? [issue];
}

function describeIssue(issue: z.core.$ZodRawIssue): string {
  switch (issue.code) {
    case "invalid_type":
      return `must be ${KINDS[issue.expected] ?? `a ${issue.expected}`}`;
    case "invalid_value":
      return `must be one of ${issue.values.map(String).join(", ")}`;
    case "too_big":
      return `must be at most ${issue.maximum}${UNITS[issue.origin] ?? ""}`;
    case "too_small":
      return issue.origin in UNITS ? "must not be empty" : `must be at least ${issue.minimum}`;
    case "unrecognized_keys":
      return unknownField(issue.keys[0] ?? "", issue.inst);
    default:
      return "is not in a form that is accepted here";
  }
}

const KINDS: Readonly<Record<string, string>> = {
  array: "a list",
  boolean: "true or false",
  int: "a whole number",
  object: "an object",
  record: "an object",
};

const UNITS: Readonly<Record<string, string>> = { array: " items", string: " characters" };

function unknownField(given: string, schema: unknown): string {
  const name = given.slice(0, 64);
  const known = schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
  const unknown = `has ${JSON.stringify(name)}, which is not taken here`;
  if (known.length === 0) return unknown;
  return `${unknown}. The nearest is "${nearest(name, known)}"; the choices are ${known.join(", ")}`;
}
