import { type Body, memoryBody } from "./body.js";
import type { Header, HeaderField } from "./header.js";
import { enforce, type MessageLimits } from "./limits.js";
import { lineEndBefore } from "./line-ends.js";
import { CRLF, LF, MAX_LINE, type Octets, toBytes } from "./octets.js";
import type { Repairs } from "./repair.js";

/**
 * Matches a field's name and colon. The obsolete syntax (RFC 5322 §4.5) allows white space between
 * them.
 */
const FIELD_START = /^([!-9;-~]{1,996})[ \t]{0,996}:/;
const BYTE_ORDER_MARK = "\xef\xbb\xbf";
/** How much of a line must be read to tell whether it belongs to the header. */
export const TELLING_LENGTH = 2 * MAX_LINE + BYTE_ORDER_MARK.length;

/** Joins lines into fields, and enforces the limits on a header's size and number of fields. */
export class FieldCollector {
  readonly #limits: MessageLimits;
  readonly #fields: { name: string; text: Octets }[] = [];

  constructor(limits: MessageLimits) {
    this.#limits = limits;
  }

  /** Whether a line with this beginning starts a field or continues one. */
  accepts(line: Octets): boolean {
    return /^[ \t]/.test(line) ? this.#fields.length > 0 : FIELD_START.test(line);
  }

  /** Adds a line that `accepts` has approved, without its line end. */
  add(line: Octets): void {
    const name = FIELD_START.exec(line)?.[1];
    const last = this.#fields.at(-1);
    if (name !== undefined) this.#fields.push({ name: name.toLowerCase(), text: `${line}\r\n` });
    else if (last) last.text += `${line}\r\n`;
    enforce("headerFields", this.#fields.length, this.#limits);
  }

  header(): HeaderField[] {
    return this.#fields.map(({ name, text }) => ({ name, raw: toBytes(text) }));
  }
}

/** Whether this is the `From ` line that an mbox file puts before each message. */
export function isMboxLine(line: Octets): boolean {
  return /^>?From /.test(line) && !FIELD_START.test(line);
}

/** Finds the header at the start of a message that comes in chunks. Each LF ends a line. */
export class HeaderReader {
  readonly #limits: MessageLimits;
  readonly #repairs: Repairs;
  readonly #fields: FieldCollector;
  /** The line being read, and whether it is already known to belong to the header. */
  #line: Octets = "";
  #belongs = false;
  #size = 0;

  constructor(limits: MessageLimits, repairs: Repairs) {
    this.#limits = limits;
    this.#repairs = repairs;
    this.#fields = new FieldCollector(limits);
  }

  /**
   * Reads one chunk. Returns undefined until the header ends, and then the first bytes of the body,
   * which may be empty.
   */
  push(chunk: Buffer): Buffer | undefined {
    for (let start = 0; start < chunk.length;) {
      const lineFeed = chunk.indexOf(LF, start);
      const end = lineFeed < 0 ? chunk.length : lineFeed + 1;
      this.#line += chunk.toString("latin1", start, end);
      if (lineFeed < 0 && this.#line.length < TELLING_LENGTH) return undefined;
      if (!this.#admitLine()) return this.#bodyStart(chunk.subarray(end));
      if (lineFeed >= 0) this.#takeLine();
      start = end;
    }
    return undefined;
  }

  /**
   * Call this if the message ends before `push` has found the body. Returns whatever body there is.
   */
  end(): Buffer {
    if (this.#line !== "" && this.#admitLine()) this.#takeLine();
    return this.#bodyStart(Buffer.alloc(0));
  }

  header(): Header {
    return this.#fields.header();
  }

  #admitLine(): boolean {
    if (!this.#belongs) {
      const first = this.#size === 0;
      if (first && this.#line.startsWith(BYTE_ORDER_MARK)) {
        this.#repairs.add("leading-junk");
        this.#line = this.#line.slice(BYTE_ORDER_MARK.length);
      }
      this.#belongs = this.#fields.accepts(this.#line) || (first && isMboxLine(this.#line));
    }
    if (this.#belongs) enforce("headerSize", this.#size + this.#line.length, this.#limits);
    return this.#belongs;
  }

  #takeLine(): void {
    const line = this.#line;
    const lineEnd = lineEndBefore(line);
    if (lineEnd !== CRLF.length) this.#repairs.add("line-ends");
    if (this.#size === 0 && isMboxLine(line)) this.#repairs.add("leading-junk");
    else this.#fields.add(line.slice(0, line.length - lineEnd));
    this.#size += line.length;
    this.#line = "";
    this.#belongs = false;
  }

  #bodyStart(rest: Buffer): Buffer {
    if (this.#line === "\r\n") return rest;
    const isEmpty = this.#line.endsWith("\n") && lineEndBefore(this.#line) === this.#line.length;
    this.#repairs.add(isEmpty ? "line-ends" : "missing-separator");
    return isEmpty ? rest : Buffer.concat([toBytes(this.#line), rest]);
  }
}

/** The header and body of a message that is all in memory. No field is repaired. */
export function splitMessage(bytes: Buffer, limits: MessageLimits): { header: Header; body: Body } {
  const reader = new HeaderReader(limits, new Set());
  const body = memoryBody(reader.push(bytes) ?? reader.end());
  return { header: reader.header(), body };
}
