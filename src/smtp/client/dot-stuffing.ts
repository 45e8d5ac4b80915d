// RFC 5321 §4.5.2: a line that starts with a dot gains another. No other byte is touched.
import { LF } from "../../message/octets.js";

const DOT = 0x2e;
const LINE_WITH_DOT = Buffer.from("\n.");
const END = Buffer.from(".\r\n");
const LINE_END_AND_END = Buffer.from("\r\n.\r\n");

/** Stuffs one message, however it is cut into chunks. */
export class DotStuffer {
  #atLineStart = true;

  /** The chunk itself, where no line in it starts with a dot. */
  stuff(chunk: Buffer): Buffer {
    if (chunk.length === 0) return chunk;
    let dot = this.#atLineStart && chunk[0] === DOT ? 0 : nextDot(chunk, 0);
    this.#atLineStart = chunk[chunk.length - 1] === LF;
    if (dot < 0) return chunk;

    // A line with a dot takes two bytes at least, but for the last.
    const stuffed = Buffer.allocUnsafe(chunk.length + (chunk.length >> 1) + 1);
    let from = 0;
    let length = 0;
    for (; dot >= 0; dot = nextDot(chunk, dot)) {
      length += chunk.copy(stuffed, length, from, dot + 1);
      from = dot;
    }
    return stuffed.subarray(0, length + chunk.copy(stuffed, length, from));
  }

  /** The final dot, after a line end where the message lacks its last. */
  end(): Buffer {
    return this.#atLineStart ? END : LINE_END_AND_END;
  }
}

function nextDot(chunk: Buffer, from: number): number {
  const at = chunk.indexOf(LINE_WITH_DOT, from);
  return at < 0 ? at : at + 1;
}
