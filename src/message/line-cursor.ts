import type { Body } from "./body.js";
import { lineEndBefore, MOST_CRS } from "./line-ends.js";
import { MAX_LINE, type Octets } from "./octets.js";

const LINE_END = new RegExp(`\\r{0,${MOST_CRS}}\\n|\\r`, "g");
/** No pattern backtracks over more than one line of legal length. */
const DASHED_LINE = new RegExp(`--(?<=^--)([^\\r\\n]{0,${MAX_LINE - 2}})$`, "gm");

/** Walks a body once, holding about one chunk. Lines end as `line-ends.ts` describes. */
export class LineCursor {
  readonly #chunks: AsyncIterator<Buffer>;
  /** A window on the body, its offset there, and our place in it. */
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

  /** Where the line before this one ends, short of its line end. */
  get endOfLastLine(): number {
    return this.position - lineEndBefore(this.#text, this.#index);
  }

  /**
   * The line that starts here, without its line end, and its size with it. A size of nothing is
   * the end of the body. It stops reading, and gives what it has, once the line passes `enough`.
   */
  async peekLine(enough: number): Promise<{ line: Octets; size: number }> {
    for (;;) {
      LINE_END.lastIndex = this.#index;
      const match = LINE_END.exec(this.#text);
      const end = match?.index ?? this.#text.length;
      // A CR ends the line by itself only if no LF turns up behind it.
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
   * Moves to the next line that starts with `--` and whose remainder `recognise` makes something
   * of; failing that, to the end of the body. It stays put where this is such a line.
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
      // A line that the window cuts short is searched again once more of it has come.
      this.#index = Math.max(this.#index, text.length - (this.#ended ? 0 : MAX_LINE));
      if (this.#ended) return undefined;
      await this.#readOn();
    }
  }

  async #readOn(): Promise<void> {
    const next = await this.#chunks.next();
    this.#ended = next.done === true;
    if (next.done) return;
    // The bytes behind us tell whether a line starts here, and how the one before it ended.
    const dropped = Math.max(this.#index - MOST_CRS - 1, 0);
    this.#text = this.#text.slice(dropped) + next.value.toString("latin1");
    this.#offset += dropped;
    this.#index -= dropped;
  }
}
