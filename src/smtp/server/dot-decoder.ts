import { joined } from "../../message/body.js";
import { CR, LF } from "../../message/octets.js";

const LINE_WITH_DOT = Buffer.from("\n.");
/**
 * Matches the end of a chunk that the next chunk could turn into a stuffed dot or the final dot.
 */
const UNFINISHED = /\r\n\.\r$|\r?\n\.?$|\r$/;
const DOT = 0x2e;

interface Decoded {
  readonly content: Buffer;
  /** The bytes after the final dot. Absent until that has been seen. */
  readonly rest?: Buffer;
}

/**
 * Undoes the dot-stuffing of DATA (RFC 5321 §4.5.2), and finds the end of the message. Only `CRLF .
 * CRLF` ends it. If a bare LF counted too, a sender could smuggle a second message inside the
 * first, past a server that saw only one.
 */
export class DotDecoder {
  /** The last bytes of the input so far. At the start, that is the DATA command's own CRLF. */
  #unfinished = "\r\n";
  /**
   * Whether this client stuffs a dot after a bare LF. Python's smtplib does, and curl does not.
   * Like Postfix, we assume that it does until a single dot in that position shows otherwise.
   */
  #stuffsAfterLf = true;

  decode(input: Buffer): Decoded {
    if (input.length === 0) return { content: input };
    // A complete line end is joined to the next chunk only if that starts with a dot, to save a
    // copy.
    const before = this.#unfinished.endsWith("\n") && input[0] !== DOT ? "" : this.#unfinished;
    const bytes = before === "" ? input : Buffer.concat([Buffer.from(before), input]);
    const pieces: Buffer[] = [];
    let start = before.length - heldBack(before);
    let found = bytes.indexOf(LINE_WITH_DOT);
    for (; found >= 0; found = bytes.indexOf(LINE_WITH_DOT, found + 2)) {
      const dot = found + 1;
      const next = bytes[dot + 1];
      const afterCrlf = bytes[found - 1] === CR;
      if (afterCrlf && next === CR && bytes[dot + 2] === LF) {
        pieces.push(bytes.subarray(start, dot));
        return { content: joined(pieces), rest: bytes.subarray(dot + 3) };
      }
      if (next === undefined || !this.#isStuffing(afterCrlf, next)) continue;
      pieces.push(bytes.subarray(start, dot));
      start = dot + 1;
    }
    const ending = bytes.toString("latin1", Math.max(bytes.length - 4, 0));
    this.#unfinished = UNFINISHED.exec(ending)?.[0] ?? "";
    pieces.push(bytes.subarray(start, bytes.length - heldBack(this.#unfinished)));
    return { content: joined(pieces) };
  }

  #isStuffing(afterCrlf: boolean, next: number): boolean {
    // A dot before a bare CR or LF is alone on its line, so it is no stuffing.
    if (afterCrlf) return next !== CR && next !== LF;
    this.#stuffsAfterLf &&= next === DOT;
    return this.#stuffsAfterLf;
  }
}

/** A line end is passed on at once. A dot after it waits for what follows. */
function heldBack(unfinished: string): number {
  const dot = unfinished.indexOf(".");
  return dot < 0 ? 0 : unfinished.length - dot;
}
