// Scores a policy against labelled spans. A found span is right only if both of its ends match.
import { z } from "zod";
import { checkDocument } from "../config/check-document.js";
import { readDocument } from "../config/document.js";
import { integer } from "../config/values.js";

interface Place {
  readonly characterStart: number;
  readonly characterEnd: number;
}

interface Evaluation {
  readonly truePositives: number;
  readonly falsePositives: number;
  readonly falseNegatives: number;
  readonly precision: number;
  readonly recall: number;
  readonly f1: number;
}

/** Reads a list of spans, or the output of `scan --json`, for a text of that length. */
export function parseLabels(written: string, file: string, length: number): Place[] {
  const offset = integer(0, length);
  const place = z
    .object(
      { characterStart: offset, characterEnd: offset },
      "must have characterStart and characterEnd",
    )
    .refine((span) => span.characterStart < span.characterEnd, "must end after it starts");
  const places = z.array(place, "must be a list of spans");
  const document = readDocument(written, file);
  const schema = Array.isArray(document.values)
    ? places
    : z.object({ spans: places }, "must be a list of spans").transform(({ spans }) => spans);
  return checkDocument<Place[]>(schema, document, { folder: ".", env: {} }, file);
}

export function evaluate(found: readonly Place[], labelled: readonly Place[]): Evaluation {
  const keyOf = (span: Place): string => `${span.characterStart}-${span.characterEnd}`;
  const truth = new Set(labelled.map(keyOf));
  const truePositives = found.filter((span) => truth.has(keyOf(span))).length;
  const ratio = (part: number, whole: number): number => (whole === 0 ? 0 : part / whole);
  return {
    truePositives,
    falsePositives: found.length - truePositives,
    falseNegatives: truth.size - truePositives,
    precision: ratio(truePositives, found.length),
    recall: ratio(truePositives, truth.size),
    f1: ratio(2 * truePositives, found.length + truth.size),
  };
}
