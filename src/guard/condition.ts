// The conditions of a strategy, such as `confidence > 0.8 and context == "medical"`.
import { text } from "../config/values.js";

/** What a condition may ask about. */
export interface Facts {
  readonly token: string;
  readonly context: string;
  readonly type: string;
  readonly confidence: number;
  /** Set only for a ZIP code that the census lists. */
  readonly population?: number | undefined;
}

type Clause =
  | {
      readonly field: "confidence" | "population";
      readonly operator: string;
      readonly value: number;
    }
  | {
      readonly field: "token" | "context" | "type";
      readonly operator: string;
      readonly value: string;
    };

const CLAUSE =
  /\s*(\w+)\s*(==|!=|<=|>=|<|>|is\s+not\b|is\b|startswith\b)\s*(?:"((?:[^"\\]|\\.)*)"|(\d*\.?\d+))\s*(?:(?:and\b|&&)(?!\s*$)|$)/giy;

/** Gives the clauses of a condition, all of which must hold, or the reason that it is invalid. */
function parseCondition(written: string): Clause[] | string {
  const clauses: Clause[] = [];
  let read = 0;
  for (const [whole, name = "", word = "", quoted, figure] of written.matchAll(CLAUSE)) {
    const field = name.toLowerCase().replace("classification", "type");
    const operator = word
      .toLowerCase()
      .replace(/is\s+not/, "!=")
      .replace(/^is$/, "==");
    const isNumeric = field === "confidence" || field === "population";
    if (isNumeric && figure !== undefined && operator !== "startswith") {
      clauses.push({ field, operator, value: Number(figure) });
    } else if (
      (field === "token" || field === "context" || field === "type") &&
      quoted !== undefined &&
      !/[<>]/.test(operator)
    ) {
      clauses.push({ field, operator, value: quoted.replace(/\\(.)/g, "$1") });
    } else {
      break;
    }
    read += whole.length;
  }
  if (read === written.length) return clauses;
  return 'cannot be read. Compare confidence or population with a number, or token, context or type with text in double quotes, and join with "and": confidence > 0.8 and token startswith "4"';
}

export const conditionSchema = text.transform((written, context) => {
  const parsed = parseCondition(written.trim());
  if (typeof parsed !== "string") return parsed;
  context.addIssue(parsed);
  return [];
});

export function asksForPopulation(clauses: readonly Clause[]): boolean {
  return clauses.some(({ field }) => field === "population");
}

export function holds(clauses: readonly Clause[], facts: Facts): boolean {
  return clauses.every(({ field, operator, value }) => {
    const fact = facts[field];
    if (fact === undefined) return false;
    if (operator === "startswith") return String(fact).startsWith(String(value));
    if (operator === "!=") return fact !== value;
    if (fact === value) return operator.endsWith("=");
    return operator.startsWith(fact < value ? "<" : ">");
  });
}
