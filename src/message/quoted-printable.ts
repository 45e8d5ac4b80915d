// Streaming quoted-printable (RFC 2045 §6.7).
import { MOST_CRS } from "./line-ends.js";
import { CR, LF, type Octets, toBytes } from "./octets.js";

const TAB = 0x09;
const SPACE = 0x20;
const HYPHEN = 0x2d;
const EQUALS = 0x3d;
const HEX = Buffer.from("0123456789ABCDEF");
/** Rule 5 allows 76 characters, and a soft line break takes one. */
const LINE = 75;

const CRS = `\\r{0,${MOST_CRS}}`;
const ESCAPE = new RegExp(`=(?:([\\da-f]{2})|[ \\t]{0,76}(?:${CRS}\\n|\\r))`, "gi");
const UNFINISHED_ESCAPE = new RegExp(`=(?:[\\da-f]|[ \\t]{0,76}${CRS})$`, "i");

/**
 * CRLF stays a line break, and any other CR or LF is escaped, so decoding gives the same bytes. No
 * line starts with a hyphen: wherever the soft breaks fall, none can become a MIME boundary.
 */
export async function* encodeQuotedPrintable(
  chunks: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const encoder = new Encoder();
  for await (const chunk of chunks) yield encoder.encode(chunk, false);
  yield encoder.encode(Buffer.alloc(0), true);
}

class Encoder {
  #column = 0;
  /** The last byte of a chunk is held back, because its encoding depends on the byte after it. */
  #held: Buffer = Buffer.alloc(0);

  encode(chunk: Buffer, isLast: boolean): Buffer {
    const bytes = Buffer.concat([this.#held, chunk]);
    const out = Buffer.allocUnsafe(Math.ceil(bytes.length * 3.25) + 8);
    const end = isLast ? bytes.length : bytes.length - 1;
    let column = this.#column;
    let size = 0;
    let at = 0;
    for (; at < end; at += 1) {
      const byte = bytes[at] ?? 0;
      const next = at + 1 < bytes.length ? bytes[at + 1] : undefined;
      const hardBreak = byte === CR && next === LF;
      const literal = isLiteral(byte, next);
      if (hardBreak || column + (literal ? 1 : 3) > LINE) {
        if (!hardBreak) out[size++] = EQUALS;
        out[size++] = CR;
        out[size++] = LF;
        column = 0;
      }
      if (hardBreak) {
        at += 1;
      } else if (literal && !(column === 0 && byte === HYPHEN)) {
        out[size++] = byte;
        column += 1;
      } else {
        out[size++] = EQUALS;
        out[size++] = HEX[byte >> 4] ?? 0;
        out[size++] = HEX[byte & 0xf] ?? 0;
        column += 3;
      }
    }
    this.#column = column;
    this.#held = bytes.subarray(at);
    return out.subarray(0, size);
  }
}

function isLiteral(byte: number, next: number | undefined): boolean {
  if (byte === SPACE || byte === TAB) return next !== undefined && next !== CR;
  return byte > SPACE && byte < 0x7f && byte !== EQUALS;
}

/**
 * Decodes as leniently as mail readers do: raw 8-bit bytes, and an `=` that escapes nothing, stay
 * as they are.
 */
export async function* decodeQuotedPrintable(
  chunks: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  let held: Octets = "";
  for await (const chunk of chunks) {
    const text = held + chunk.toString("latin1");
    held = UNFINISHED_ESCAPE.exec(text.slice(-80 - MOST_CRS))?.[0] ?? "";
    yield toBytes(text.slice(0, text.length - held.length).replace(ESCAPE, unescape));
  }
  if (/^=[\da-f]$/i.test(held)) yield toBytes(held);
  else if (held.includes("\r")) yield toBytes(held.replace(ESCAPE, unescape));
}

function unescape(_: string, hex: string | undefined): Octets {
  return hex === undefined ? "" : String.fromCharCode(parseInt(hex, 16));
}
