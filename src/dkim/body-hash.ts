import { createHash, type Hash } from "node:crypto";
import { CR, LF } from "../message/octets.js";

export type Canonicalization = "simple" | "relaxed";
export type HashName = "sha256" | "sha1";
export type BodyHashKind = `${Canonicalization}/${HashName}`;

const TAB = 0x09;
const SPACE = 0x20;
const NOTHING = Buffer.alloc(0);
const LINE_ENDS = Buffer.from("\r\n".repeat(2048));

/**
 * Relaxed bodies are processed in slices, so one stray tab puts only one slice on the slow path.
 */
const SLICE = 32 * 1024;
/** Shared by all hashers: it is filled and hashed within one synchronous call. */
const scratch = Buffer.allocUnsafeSlow(SLICE + 2);

/** The hash of a canonical body (RFC 6376 §3.4.3, §3.4.4), from chunks cut anywhere. */
export class BodyHasher {
  readonly #kind: BodyHashKind;
  readonly #relaxed: boolean;
  readonly #limit: number;
  #hash: Hash;
  #length = 0;
  /** A trailing space, or a space and a CR, held back until we know whether it ends a line. */
  #heldSpace = NOTHING;
  /** Line ends held back in case they end the body. Only their count is kept, to bound memory. */
  #heldLineEnds = 0;
  #heldCr = false;

  /** `limit` is a signature's `l=`: canonical bytes past it are counted but not hashed. */
  constructor(kind: BodyHashKind, limit = Infinity) {
    this.#kind = kind;
    this.#relaxed = kind.startsWith("relaxed");
    this.#limit = limit;
    this.#hash = createHash(kind.endsWith("sha1") ? "sha1" : "sha256");
  }

  /** The size of the canonical body, once `digest` has been called. */
  get length(): number {
    return this.#length;
  }

  update(chunk: Buffer): void {
    if (!this.#relaxed) return this.#holdLineEnds(chunk);
    for (let start = 0; start < chunk.length; start += SLICE) {
      this.#reduceSpace(chunk.subarray(start, start + SLICE));
    }
  }

  digest(): Buffer {
    if (this.#heldSpace.includes(CR)) this.#holdLineEnds(this.#heldSpace);
    if (this.#heldCr) this.#release(Buffer.of(CR));
    // An empty body is hashed as one CRLF under simple, and as no bytes under relaxed.
    if (this.#length > 0 || !this.#relaxed) this.#write(LINE_ENDS.subarray(0, 2));
    return this.#hash.digest();
  }

  /** A hasher that goes on from the same point, for trying several endings of one body. */
  copy(): BodyHasher {
    const twin = new BodyHasher(this.#kind, this.#limit);
    twin.#hash = this.#hash.copy();
    twin.#length = this.#length;
    twin.#heldSpace = this.#heldSpace;
    twin.#heldLineEnds = this.#heldLineEnds;
    twin.#heldCr = this.#heldCr;
    return twin;
  }

  #reduceSpace(slice: Buffer): void {
    const bytes = this.#heldSpace.length > 0 ? Buffer.concat([this.#heldSpace, slice]) : slice;
    const clean = cleanLength(bytes);
    this.#holdLineEnds(bytes.subarray(0, clean));

    const reduced = reduceSpace(bytes.subarray(clean));
    const beforeCr = reduced.length - (reduced.at(-1) === CR ? 1 : 0);
    const settled = reduced[beforeCr - 1] === SPACE ? beforeCr - 1 : reduced.length;
    this.#heldSpace = settled < reduced.length ? Buffer.from(reduced.subarray(settled)) : NOTHING;
    this.#holdLineEnds(reduced.subarray(0, settled));
  }

  #holdLineEnds(chunk: Buffer): void {
    if (chunk.length === 0) return;
    let start = 0;
    if (this.#heldCr && chunk[0] === LF) {
      this.#heldLineEnds++;
      start = 1;
    } else if (this.#heldCr) {
      this.#release(Buffer.of(CR));
    }

    this.#heldCr = chunk[chunk.length - 1] === CR;
    const last = chunk.length - (this.#heldCr ? 1 : 0);
    let end = last;
    while (end - 2 >= start && chunk[end - 1] === LF && chunk[end - 2] === CR) end -= 2;
    if (end > start) this.#release(chunk.subarray(start, end));
    this.#heldLineEnds += (last - end) / 2;
  }

  /**
   * Hashes text. The held line ends go first, since the text shows that they did not end the body.
   */
  #release(text: Buffer): void {
    for (let left = this.#heldLineEnds * 2; left > 0; left -= LINE_ENDS.length) {
      this.#write(LINE_ENDS.subarray(0, left));
    }
    this.#heldLineEnds = 0;
    this.#write(text);
  }

  #write(bytes: Buffer): void {
    const room = this.#limit - this.#length;
    if (room > 0) this.#hash.update(room < bytes.length ? bytes.subarray(0, room) : bytes);
    this.#length += bytes.length;
  }
}

/** How many leading bytes relaxed leaves as they are, whatever follows them. */
function cleanLength(bytes: Buffer): number {
  const tab = bytes.indexOf(TAB);
  const end = looseSpace(tab < 0 ? bytes : bytes.subarray(0, tab));
  return end > 0 && bytes[end - 1] === SPACE ? end - 1 : end;
}

/**
 * Finds the first space that is followed by a space or a CR, or gives the length if there is none.
 * Base64 has no spaces, so one search rules it out. In prose, searching for the pair would stop at
 * every word. Testing every other byte still meets every pair, and is several times faster.
 */
function looseSpace(bytes: Buffer): number {
  const { length } = bytes;
  const first = bytes.indexOf(SPACE);
  if (first < 0) return length;
  for (let at = first + 1; at < length; at += 2) {
    const byte = bytes[at] ?? 0;
    if (byte > SPACE) continue;
    if (bytes[at - 1] === SPACE && (byte === SPACE || byte === CR)) return at - 1;
    if (byte === SPACE && (bytes[at + 1] === SPACE || bytes[at + 1] === CR)) return at;
  }
  return length;
}

/**
 * Reduces each run of white space to one space, and removes it before CRLF. The result is valid
 * only until the next call.
 */
function reduceSpace(bytes: Buffer): Buffer {
  const out = scratch;
  const { length } = bytes;
  let size = 0;
  let inRun = false;
  for (let at = 0; at < length; at++) {
    const byte = bytes[at] ?? 0;
    if (byte === SPACE || byte === TAB) {
      if (!inRun) out[size++] = SPACE;
      inRun = true;
    } else {
      if (inRun && byte === CR && at + 1 < length && bytes[at + 1] === LF) size--;
      out[size++] = byte;
      inRun = false;
    }
  }
  return out.subarray(0, size);
}
