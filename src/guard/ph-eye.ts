// Asks a ph-eye service for the names of people, places and the like in a text.
import { z } from "zod";
import { errorCode } from "../base/problem.js";
import type { Match } from "./match.js";

export interface PhEye {
  /** The address of `/find`. */
  readonly url: string;
  readonly bearerToken: string | undefined;
  readonly labels: readonly string[];
  /** The least score for each label, in the same order. */
  readonly thresholds: readonly number[];
  /** For one request, in milliseconds. */
  readonly timeout: number;
  readonly removePunctuation: boolean;
}

/** Its message says what went wrong, and never quotes the text or the answer. */
export class PhEyeFailure extends Error {
  override name = "PhEyeFailure";
}

/** Words in one request. ph-eye's models (GLiNER) read 384 words and marks, and ignore the rest. */
const WINDOW = 300;
/** Windows share this many words, so that a name on the edge of one is whole in the next. */
const OVERLAP = 20;
const WORD = /[\p{L}\p{N}_]{1,30}|\S/gu;
const LARGEST_ANSWER = 2 ** 20;

const answerSchema = z.array(
  z.object({ start: z.int().min(0), end: z.int(), label: z.string(), score: z.number() }),
);

type Entity = z.output<typeof answerSchema>[number];

/** Rejects with a `PhEyeFailure`. No request is begun, or waited for, past the `deadline`. */
export async function* findEntities(
  service: PhEye,
  source: string,
  context: string,
  deadline: number,
): AsyncGenerator<Match> {
  // Each punctuation mark becomes a space, so that offsets do not shift.
  const text = service.removePunctuation
    ? source.replace(/\p{P}/gu, (mark) => " ".repeat(mark.length))
    : source;
  let piece = 0;
  for (const { start, end } of windowsOf(text)) {
    const window = text.slice(start, end);
    const entities = await ask(service, { text: window, context, piece: piece++ }, deadline);
    // ph-eye is written in Python, and counts code points where we count UTF-16 code units.
    const offsets = [start];
    for (const character of window) offsets.push((offsets.at(-1) ?? 0) + character.length);
    for (const entity of entities) {
      const match = matchFor(entity, service, offsets);
      if (match) yield match;
    }
  }
}

function* windowsOf(text: string): Generator<{ start: number; end: number }> {
  let starts: number[] = [];
  for (const { index } of text.matchAll(WORD)) {
    if (starts.length === WINDOW) {
      yield { start: starts[0] ?? 0, end: index };
      starts = starts.slice(-OVERLAP);
    }
    starts.push(index);
  }
  if (starts.length > 0) yield { start: starts[0] ?? 0, end: text.length };
}

function matchFor(entity: Entity, service: PhEye, offsets: readonly number[]): Match | undefined {
  const [start, end] = [offsets[entity.start], offsets[entity.end]];
  if (start === undefined || end === undefined || start >= end) {
    throw new PhEyeFailure("its answer names a place that is not in the text");
  }
  // Use the policy's own spelling of the label, so no text from the service reaches a log or
  // metric.
  const at = service.labels.findIndex((one) => one.toLowerCase() === entity.label.toLowerCase());
  const label = service.labels[at];
  if (label === undefined || entity.score < (service.thresholds[at] ?? 0)) return undefined;
  return { start, end, confidence: entity.score, type: label.toLowerCase().replaceAll(" ", "-") };
}

async function ask(service: PhEye, request: object, deadline: number): Promise<Entity[]> {
  const { url, bearerToken, labels, thresholds } = service;
  const timeout = Math.ceil(Math.min(service.timeout, deadline - Date.now()));
  if (timeout <= 0) throw new PhEyeFailure("it did not answer in time");
  try {
    const response = await fetch(url, {
      method: "POST",
      headers: {
        "content-type": "application/json",
        accept: "application/json",
        ...(bearerToken && { authorization: `Bearer ${bearerToken}` }),
      },
      body: JSON.stringify({ ...request, labels, threshold: Math.min(...thresholds) }),
      // Redirects are not followed, so the text goes only to the address that the operator named.
      redirect: "manual",
      signal: AbortSignal.timeout(timeout),
    });
    if (response.ok) return answerSchema.parse(JSON.parse(await bodyOf(response)));
    await response.body?.cancel();
    throw new PhEyeFailure(`it answered with HTTP status ${response.status}`);
  } catch (error) {
    throw error instanceof PhEyeFailure ? error : new PhEyeFailure(describe(error));
  }
}

async function bodyOf(response: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > LARGEST_ANSWER) throw new PhEyeFailure("its answer is over 1 MiB");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

function describe(error: unknown): string {
  if (error instanceof SyntaxError || error instanceof z.ZodError) {
    return "its answer is not a list of entities";
  }
  if (error instanceof Error && error.name === "TimeoutError") return "it did not answer in time";
  const code = errorCode(error instanceof Error ? error.cause : undefined);
  return code ? `it cannot be reached (${code})` : "it cannot be reached";
}
