import { parseHeader, type Header } from "../message/header.js";
import { withLastLineEnded } from "../message/line-ends.js";
import { CR, LF } from "../message/octets.js";

/** Four times what the relay accepts by default, which leaves room for fields added later. */
const HEADER_LIMIT = 4 * 1024 * 1024;
const FIELD_LIMIT = 20_000;

/**
 * What a mail store or editor may put before a message: a byte-order mark, an mbox `From ` line.
 */
const PREAMBLE = /^(?:\xef\xbb\xbf)?(?:From [ \t]*[^ \t:\n][^\n]*\n)?/;

/**
 * Splits a message into header and body as its chunks arrive. A header never has bare LF on the
 * wire, so one that does was saved with Unix line ends, and CRLF is restored in the whole message.
 * Any other message keeps its line ends.
 */
export class MessageReader {
  /** Set once the header has ended. */
  header: Header | undefined;
  /** Set if the header is too large, to say which limit it passed. The header is then empty. */
  overLimit: string | undefined;
  #start: Buffer[] = [];
  #size = 0;
  /** The last two bytes so far. It starts as LF, so that an empty first line ends the header. */
  #tail = Buffer.of(LF);
  #savedWithLf = false;

  /** Takes a chunk, and gives the part of it that is body. */
  push(chunk: Buffer): Buffer {
    const end = this.header ? 0 : this.#readHeader(chunk);
    const body = chunk.subarray(end);
    if (!this.#savedWithLf || body.length === 0) return body;
    const restored = restoreCr(body, this.#tail.at(-1) === CR);
    this.#tail = Buffer.from(body.subarray(-1));
    return restored;
  }

  /** Gives the header at the end of the input, even if no empty line ended it. */
  end(): Header {
    return (this.header ??= this.#parse());
  }

  /**
   * Collects header bytes, and gives the number of bytes of the chunk that belong to the header.
   */
  #readHeader(chunk: Buffer): number {
    const window = Buffer.concat([this.#tail, chunk.subarray(0, HEADER_LIMIT + 1)]);
    const found = afterEmptyLine(window);
    const end = found === undefined ? chunk.length : found - this.#tail.length;
    this.#size += end;
    if (this.#size > HEADER_LIMIT) {
      this.header = this.#refuse(`is over ${HEADER_LIMIT / 2 ** 20} MiB`);
      return chunk.length;
    }

    this.#start.push(Buffer.from(chunk.subarray(0, end)));
    this.#tail = Buffer.from(window.subarray(0, found).subarray(-2));
    if (found !== undefined) this.end();
    return end;
  }

  #parse(): Header {
    const saved = Buffer.concat(this.#start);
    this.#start = [];
    const block = saved.subarray(PREAMBLE.exec(saved.toString("latin1", 0, 1024))?.[0].length);
    const restored = restoreCr(block, false);
    this.#savedWithLf = restored.length > block.length;
    const header = parseHeader(withLastLineEnded(restored));
    return header.length > FIELD_LIMIT ? this.#refuse(`has over ${FIELD_LIMIT} fields`) : header;
  }

  #refuse(excess: string): Header {
    this.overLimit = `the header ${excess}`;
    return [];
  }
}

function afterEmptyLine(bytes: Buffer): number | undefined {
  for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1)) {
    if (bytes[at + 1] === LF) return at + 2;
    if (bytes[at + 1] === CR && bytes[at + 2] === LF) return at + 3;
  }
  return undefined;
}

/** Puts a CR before each LF that lacks one. A bare CR is kept, because it was signed that way. */
function restoreCr(bytes: Buffer, afterCr: boolean): Buffer {
  const out = Buffer.allocUnsafe(bytes.length * 2);
  let size = 0;
  let previous = afterCr ? CR : 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? 0;
    if (byte === LF && previous !== CR) out[size++] = CR;
    out[size++] = byte;
    previous = byte;
  }
  return out.subarray(0, size);
}
