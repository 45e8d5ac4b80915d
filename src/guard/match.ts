/** A stretch of text that a detector takes for sensitive. */
export interface Match {
  readonly start: number;
  readonly end: number;
  /** From 0 to 1. */
  readonly confidence: number;
  /** Where a finder knows several types, as ph-eye does. */
  readonly type?: string;
  /** What is sensitive only beside this match, as a security code is beside its card. */
  readonly companions?: readonly Companion[];
}

export interface Companion {
  readonly type: string;
  readonly start: number;
  readonly end: number;
}

export type Finder = (text: string) => Iterable<Match>;

/** How far before a value, in characters, a word still speaks of it. */
const REACH = 48;

export function textBefore(text: string, start: number): string {
  return text.slice(Math.max(start - REACH, 0), start);
}

/** Whether a sticky pattern matches at a position. */
export function matchesAt(pattern: RegExp, text: string, position: number): boolean {
  pattern.lastIndex = position;
  return pattern.test(text);
}

/** The match of a sticky pattern at a position, or the first of a global one from there on. */
export function matchFrom(pattern: RegExp, text: string, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(text);
}

/** As `matchAll`, for a global pattern that never matches nothing, without its copy of the pattern. */
export function* matchesOf(pattern: RegExp, text: string): Generator<RegExpExecArray> {
  for (let position = 0; ;) {
    const found = matchFrom(pattern, text, position);
    if (!found) return;
    position = pattern.lastIndex;
    yield found;
  }
}

const IN_URL = /(?<=(?::\/\/|\bwww\.|\b(?:mailto|cid|tel):)[\w!#$%&()*+./:;=?@~-]{0,2000})/y;

export function isInUrl(text: string, position: number): boolean {
  return matchesAt(IN_URL, text, position);
}
