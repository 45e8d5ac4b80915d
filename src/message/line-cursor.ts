import type { Body } from "./body.js";
import { lineEndBefore, MOST_CRS } from "./line-ends.js";
import { MAX_LINE, type Octets } from "./octets.js";

const LINE_END = new RegExp(`\\r{0,${MOST_CRS}}\\n|\\r`, "g");
/**
 * Matches a line that starts with `--`. Its length is bounded, so the search never backtracks over
 * more than one legal line.
 */
const DASHED_LINE = new RegExp(`--(?<=^--)([^\\r\\n]{0,${MAX_LINE - 2}})$`, "gm");

/**
 * Reads through a body once, line by line, with about one chunk in memory. `line-ends.ts` defines a
 * line end.
 */
export class LineCursor {
  readonly #chunks: AsyncIterator<Buffer>;
  /**
   * The part of the body that is in memory, its offset in the body, and the cursor's index in it.
   */
  #text: Octets = "";
  #offset = 0;
  #index = 0;
  #ended = false;

  constructor(body: Body) {
    this.#chunks = body.read()[Symbol.asyncIterator]();
  }

  get position(): number {
    return this.#offset + this.#index;
  }

  /** The position at which the previous line ends, before its line end. */
  get endOfLastLine(): number {
    return this.position - lineEndBefore(this.#text, this.#index);
  }

  /**
   * Returns the line at the cursor without its line end, and its size with the line end. The size
   * is 0 at the end of the body. Once a line is longer than `enough`, it returns what it has read
   * so far.
   */
  async peekLine(enough: number): Promise<{ line: Octets; size: number }> {
    for (;;) {
      LINE_END.lastIndex = this.#index;
      const match = LINE_END.exec(this.#text);
      const end = match?.index ?? this.#text.length;
      // A CR counts as a line end only when enough has been read to know that no LF follows it.
      const whole = match !== null && (match[0] !== "\r" || end + MOST_CRS < this.#text.length);
      if (whole || this.#ended || end - this.#index > enough) {
        const line = this.#text.slice(this.#index, end);
        return { line, size: line.length + (match?.[0].length ?? 0) };
      }
      await this.#readOn();
    }
  }

  advance(size: number): void {
    this.#index += size;
  }

  /**
   * Moves to the next line, counting the current one, that starts with `--` and whose remaining
   * text `recognise` returns a value for. If there is none, it moves to the end of the body.
   */
  async seekDashes<T>(recognise: (rest: Octets) => T | undefined): Promise<T | undefined> {
    for (;;) {
      const text = this.#text;
      DASHED_LINE.lastIndex = this.#index;
      for (let match = DASHED_LINE.exec(text); match; match = DASHED_LINE.exec(text)) {
        if (DASHED_LINE.lastIndex === text.length && !this.#ended) break;
        const found = recognise(match[1] ?? "");
        if (found === undefined) continue;
        this.#index = match.index;
        return found;
      }
      // The last line may be incomplete, so it is searched again when the next chunk has been read.
      this.#index = Math.max(this.#index, text.length - (this.#ended ? 0 : MAX_LINE));
      if (this.#ended) return undefined;
      await this.#readOn();
    }
  }

  async #readOn(): Promise<void> {
    const next = await this.#chunks.next();
    this.#ended = next.done === true;
    if (next.done) return;
    // Some bytes before the cursor are kept. They show whether a line starts here, and how the
    // previous line ended.
    const dropped = Math.max(this.#index - MOST_CRS - 1, 0);
    this.#text = this.#text.slice(dropped) + next.value.toString("latin1");
    this.#offset += dropped;
    this.#index -= dropped;
  }
}
