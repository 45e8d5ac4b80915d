// message/ reads, repairs and writes the format of mail: header fields, addresses, MIME and line
// ends. It also has the values that several folders share, such as `Envelope` and `SmtpReply`. A
// message is a `Header` (this file) and a `Body` (body.ts), which can be streamed more than once.
// Nothing here uses the network, the disk or the clock. Mail stays bytes throughout: text is
// decoded to make a decision, and whatever needs no repair is passed on exactly as it came.
import { CR, CRLF, LF } from "./octets.js";

/** One header field, as the exact bytes that are sent. */
export interface HeaderField {
  /** In lower case, for comparing. */
  readonly name: string;
  /** The name, the colon, the value with its folding, and the final CRLF. */
  readonly raw: Buffer;
}

/** A header block: its fields from top to bottom. */
export type Header = readonly HeaderField[];

const COLON = 0x3a;

/**
 * Splits a block of CRLF-ended lines into fields, changing nothing. It stops at an empty line. A
 * line with no colon becomes a field with an empty name.
 */
export function parseHeader(block: Buffer): HeaderField[] {
  const fields: HeaderField[] = [];
  let start = 0;
  while (start < block.length && !(block[start] === CR && block[start + 1] === LF)) {
    const raw = block.subarray(start, fieldEnd(block, start));
    const name = raw.toString("latin1", 0, Math.max(raw.indexOf(COLON), 0));
    fields.push({ name: name.trimEnd().toLowerCase(), raw });
    start += raw.length;
  }
  return fields;
}

function fieldEnd(block: Buffer, start: number): number {
  let end = start;
  do {
    const lineEnd = block.indexOf(CRLF, end);
    if (lineEnd < 0) return block.length;
    end = lineEnd + CRLF.length;
  } while (block[end] === 0x20 || block[end] === 0x09);
  return end;
}

/** Writes the fields, and the empty line that ends them. */
export function serializeHeader(header: Header): Buffer {
  return Buffer.concat([...header.map((field) => field.raw), CRLF]);
}

/** A field's value, unfolded and trimmed. Use it to make a decision, and never write it back. */
export function fieldValue(field: HeaderField): string {
  const value = field.raw.toString("utf8", field.raw.indexOf(COLON) + 1);
  return value.replaceAll("\r\n", "").trim();
}

/** The value of the topmost field of that lower-case name. */
export function headerValue(header: Header, name: string): string | undefined {
  const field = header.find((candidate) => candidate.name === name);
  return field && fieldValue(field);
}
