import { isAscii } from "node:buffer";
import { hasBareLineEnd } from "./line-ends.js";
import { CR, LF, MAX_LINE, type Octets } from "./octets.js";

// What a hop changes in the header of a part even where all is ASCII: a label that says otherwise,
// and a space before a colon. A match is only a reason to parse the MIME and see.
const DOUBTFUL_LABEL = /transfer-encoding:(?![ \t]*(?:7bit|base64|quoted-printable)\b)/i;
const SPACED_COLON = /[ \t]:(?<=^[!-9;-~]+[ \t]+:)/m;
const SPACE = 0x20;
const COLON = 0x3a;

/** Looks through bytes, cut anywhere, for what cannot travel as it is. */
export class Scan {
  eightBit = false;
  nul = false;
  bareLineEnd = false;
  longLine = false;
  doubtfulField = false;
  readonly #hasParts: boolean;
  /** Whether the last byte was a CR, whose LF may be the next. */
  #afterCr = false;
  /** The line whose end has not come, until one proves too long. */
  #tail: Octets = "";

  /** Fields are looked for only where the bytes may have parts. */
  constructor(hasParts = false) {
    this.#hasParts = hasParts;
  }

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.eightBit ||= !isAscii(chunk);
    this.nul ||= chunk.includes(0);
    this.bareLineEnd ||= this.#addsBareLineEnd(chunk);
    this.longLine ||= hasLongLine(chunk, this.#tail.length);
    // A long line is reason enough to parse the MIME.
    if (!this.longLine) this.#takeLines(chunk);
  }

  end(): this {
    this.bareLineEnd ||= this.#afterCr;
    if (this.#hasParts) this.#searchFields(this.#tail);
    return this;
  }

  #addsBareLineEnd(chunk: Buffer): boolean {
    if (this.#afterCr !== (chunk[0] === LF)) return true;
    const start = Number(this.#afterCr);
    this.#afterCr = chunk[chunk.length - 1] === CR;
    return hasBareLineEnd(chunk.subarray(start, chunk.length - Number(this.#afterCr)));
  }

  #takeLines(chunk: Buffer): void {
    const cut = lineStart(chunk, 0, chunk.length);
    if (cut > 0) {
      // Base64 has no colon, and so is never copied to a string.
      const mayHaveField = this.#hasParts && (this.#tail.includes(":") || chunk.includes(COLON));
      if (mayHaveField) this.#searchFields(this.#tail + chunk.toString("latin1", 0, cut));
      this.#tail = "";
    }
    if (cut < chunk.length) this.#tail += chunk.toString("latin1", cut);
  }

  #searchFields(lines: Octets): void {
    this.doubtfulField ||= DOUBTFUL_LABEL.test(lines) || SPACED_COLON.test(lines);
  }
}

export async function scan(chunks: AsyncIterable<Buffer>): Promise<Scan> {
  const found = new Scan();
  for await (const chunk of chunks) found.push(chunk);
  return found.end();
}

/** The place after the last CR or LF in a range, or else the start of the range. */
function lineStart(bytes: Buffer, start: number, end: number): number {
  for (let at = end; at > start; at -= 1) {
    const byte = bytes[at - 1] ?? 0;
    if (byte < SPACE && (byte === LF || byte === CR)) return at;
  }
  return start;
}

/**
 * Strides from one line end to the last that a legal line could reach, skipping those between. The
 * first line began `column` bytes before the chunk.
 */
function hasLongLine(chunk: Buffer, column: number): boolean {
  for (let start = 0, reach = MAX_LINE - column; reach < chunk.length; reach = start + MAX_LINE) {
    const next = lineStart(chunk, start, reach + 1);
    if (next === start) return true;
    start = next;
  }
  return false;
}
