import { joined } from "../../message/body.js";
import { CR, LF } from "../../message/octets.js";

const LINE_WITH_DOT = Buffer.from("\n.");
/** An ending that the next bytes could make a stuffed line, or the end of the message. */
const UNFINISHED = /\r\n\.\r$|\r?\n\.?$|\r$/;
const DOT = 0x2e;

interface Decoded {
  readonly content: Buffer;
  /** What follows the message. Absent until its end is seen. */
  readonly rest?: Buffer;
}

/**
 * Undoes the dot-stuffing of DATA (RFC 5321 §4.5.2), and finds its end. Only `CRLF . CRLF` ends it:
 * were a bare LF to count, one message could carry a second past a server that saw only one.
 */
export class DotDecoder {
  /** What the input has ended with so far. The DATA command's own CRLF counts. */
  #unfinished = "\r\n";
  /**
   * Python's smtplib stuffs a dot after a bare LF too, and curl does not. Like Postfix we take it
   * that a client does, but only until a single dot there shows otherwise.
   */
  #stuffsAfterLf = true;

  decode(input: Buffer): Decoded {
    if (input.length === 0) return { content: input };
    // A whole line end matters only to a dot, and most input is spared the copy that joins them.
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
