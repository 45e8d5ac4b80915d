// What a reader sees is seldom what is stored: tags, entities and soft line breaks stand between the
// digits. A view is the text as seen, with the way back to the source.
import { matchesOf } from "./match.js";

/** New text for the characters from `start` up to `end`. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly replacement: string;
}

export interface View {
  readonly text: string;
  /** The stretch of the source that a stretch of the view came from. */
  locate(start: number, end: number): { start: number; end: number };
}

/** The source with each match of `pattern`, global and with no groups, shown as `show` says. */
export function viewOf(
  source: string,
  pattern: RegExp,
  show: (match: string, offset: number) => string,
): View {
  // From `seen[i]` on, the view runs in step with the source from `stored[i]` on.
  const seen = [0];
  const stored = [0];
  const hidden = [true];
  const text = new Joiner();
  let position = 0;
  let shift = 0;
  for (const { 0: match, index } of matchesOf(pattern, source)) {
    const shown = show(match, index);
    text.add(source.slice(position, index));
    text.add(shown);
    position = index + match.length;
    if (shown.length === match.length) continue;
    shift += match.length - shown.length;
    seen.push(position - shift);
    stored.push(position);
    hidden.push(shown === "");
  }
  text.add(source.slice(position));

  /** Maps a position by the last step that starts at or before the character at `anchor`. */
  const map = (position: number, anchor: number): number => {
    const step = lastAtMost(seen, anchor);
    return (stored[step] ?? 0) + position - (seen[step] ?? 0);
  };
  // What is hidden just before or after a stretch stays outside it; an entity at its end does not.
  const endOf = (end: number): number => {
    const next = lastAtMost(seen, end - 1) + 1;
    const direct = map(end, end - 1);
    const replaced = seen[next] === end && !hidden[next];
    return replaced ? (stored[next] ?? direct) : direct;
  };
  return {
    text: text.toString(),
    locate: (start, end) => ({ start: map(start, start), end: endOf(end) }),
  };
}

/** The index of the last number that is not above `value`, or else 0. */
export function lastAtMost(ascending: readonly number[], value: number): number {
  let low = 0;
  let high = ascending.length;
  while (high - low > 1) {
    const middle = (low + high) >>> 1;
    if ((ascending[middle] ?? 0) <= value) low = middle;
    else high = middle;
  }
  return low;
}

/** The edits must be in order, and must not overlap. */
export function applyEdits(source: string, edits: readonly Edit[]): string {
  const text = new Joiner();
  let position = 0;
  for (const { start, end, replacement } of edits) {
    text.add(source.slice(position, start));
    text.add(replacement);
    position = end;
  }
  text.add(source.slice(position));
  return text.toString();
}

/** Joins pieces as they come. A million short strings, kept to the end, weigh far more than their text. */
class Joiner {
  #joined = "";
  #pieces: string[] = [];

  add(piece: string): void {
    if (piece === "" || this.#pieces.push(piece) < 1024) return;
    this.#joined += this.#pieces.join("");
    this.#pieces = [];
  }

  toString(): string {
    return this.#joined + this.#pieces.join("");
  }
}
