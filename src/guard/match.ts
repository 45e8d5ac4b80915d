/** A stretch of text that a detector takes for sensitive. */
export interface Match {
  readonly start: number;
  readonly end: number;
  /** From 0 to 1. */
  readonly confidence: number;
  /** Set by a finder that reports several types, as ph-eye does. */
  readonly type?: string;
  /** Values that are sensitive only beside this match, such as the security code of a card. */
  readonly companions?: readonly Companion[];
}

export interface Companion {
  readonly type: string;
  readonly start: number;
  readonly end: number;
}

export type Finder = (text: string) => Iterable<Match>;

/** How many characters before a value a word may be and still count as its label. */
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

/** Like `matchAll`, but does not copy the pattern. It must be global and never match empty text. */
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
