import { isAscii } from "node:buffer";
import { hasBareLineEnd } from "./line-ends.js";
import { CR, LF, MAX_LINE, type Octets } from "./octets.js";

// A later server may change two things in a part's header even if it is all ASCII: an encoding
// label that claims 8-bit content, and a space before a colon. A match only means that the MIME
// structure must be parsed to find out.
const DOUBTFUL_LABEL = /transfer-encoding:(?![ \t]*(?:7bit|base64|quoted-printable)\b)/i;
const SPACED_COLON = /[ \t]:(?<=^[!-9;-~]+[ \t]+:)/m;
const SPACE = 0x20;
const COLON = 0x3a;

/** Searches a stream of chunks for anything that SMTP cannot carry unchanged. */
export class Scan {
  eightBit = false;
  nul = false;
  bareLineEnd = false;
  longLine = false;
  doubtfulField = false;
  readonly #hasParts: boolean;
  /** Whether the last chunk ended in a CR, whose LF may start the next chunk. */
  #afterCr = false;
  /**
   * The unfinished line at the end of the last chunk. It is no longer tracked once a long line has
   * been found.
   */
  #tail: Octets = "";

  /**
   * Set `hasParts` if the bytes may hold MIME parts. Only then are they searched for header fields.
   */
  constructor(hasParts = false) {
    this.#hasParts = hasParts;
  }

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.eightBit ||= !isAscii(chunk);
    this.nul ||= chunk.includes(0);
    this.bareLineEnd ||= this.#addsBareLineEnd(chunk);
    this.longLine ||= hasLongLine(chunk, this.#tail.length);
    // After a long line the MIME structure will be parsed anyway, so lines need no more checking.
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
      // Only text with a colon can hold a field. Base64 has none, so it is never copied to a
      // string.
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
 * Whether any line is too long. Each step jumps ahead by the longest legal line and looks back for
 * a line end, so most lines are never visited. The first line began `column` bytes before the
 * chunk.
 */
function hasLongLine(chunk: Buffer, column: number): boolean {
  for (let start = 0, reach = MAX_LINE - column; reach < chunk.length; reach = start + MAX_LINE) {
    const next = lineStart(chunk, start, reach + 1);
    if (next === start) return true;
    start = next;
  }
  return false;
}
