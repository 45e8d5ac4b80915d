// A view is text as a reader sees it, with a map back to the stored source. The two differ because
// tags, entities and soft line breaks can stand between the digits of a value.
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

/**
 * Builds a view by replacing each match as `show` says. `pattern` must be global, with no groups.
 */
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
  // Hidden text just before or after a range stays outside it. An entity at its end is included.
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

/** Joins pieces as they arrive, because a million short strings take far more memory than one. */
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
