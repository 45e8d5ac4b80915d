// A line ends at an LF together with the CRs before it, or at a CR that no LF follows. A client that
// converts its line ends twice sends CR CR LF, and Postfix too reads that as one line end.
import { CHUNK_SIZE } from "./body.js";
import { CR, CRLF, escapeEightBit, LF, MAX_LINE, type Octets, toBytes } from "./octets.js";

/** The most CRs that one line end can hold, so that no reader has to look ahead without bound. */
export const MOST_CRS = MAX_LINE;

/**
 * A working buffer. It is safe to share, because it is filled and read within one synchronous call.
 */
const scratch = Buffer.allocUnsafeSlow(CHUNK_SIZE + 1);

/** Whether some CR or LF is not part of a CRLF. */
export function hasBareLineEnd(bytes: Buffer): boolean {
  for (let start = 0, end = 0; start < bytes.length; start = end) {
    end = start + CHUNK_SIZE;
    if (bytes[end] === LF) end += 1;
    if (!strikeLineEnds(scratch.subarray(0, bytes.copy(scratch, 0, start, end)))) return true;
  }
  return false;
}

/**
 * Overwrites each CRLF with zeros, so that one search finds any other CR. Returns true if every
 * line end was a CRLF.
 */
function strikeLineEnds(copy: Buffer): boolean {
  for (let last = 0, next = copy.indexOf(LF); next >= 0; next = copy.indexOf(LF, next + 1)) {
    if (copy[next - 1] !== CR) return false;
    // Searching for each LF costs nearly as much as hashing the line. The lines of an encoded part
    // all have one length, so this loop jumps ahead by that length. Any LF that it jumps over is
    // still found by the outer loop.
    const step = next - last;
    for (let at = next; at < copy.length && copy[at] === LF && copy[at - 1] === CR; at += step) {
      copy[at - 1] = copy[at] = 0;
    }
    last = next;
  }
  return !copy.includes(CR);
}

export function withCrlf(bytes: Buffer): Buffer {
  if (!hasBareLineEnd(bytes)) return bytes;
  const text = bytes.toString("latin1");
  // Files with LF line ends are common, and a fixed replacement is much the faster.
  if (!text.includes("\r\r")) return toBytes(text.replace(/\r\n?|\n/g, "\r\n"));
  return toBytes(text.replace(/\r+\n?|\n/g, (run) => "\r\n".repeat(countLineEnds(run))));
}

/** How many lines end in a run of CRs, which may have an LF after it. */
function countLineEnds(run: Octets): number {
  return run.endsWith("\n") ? Math.max(run.length - MOST_CRS, 1) : run.length;
}

/** The size of the line end that finishes just before `end`, or 0 if there is none. */
export function lineEndBefore(text: Octets, end = text.length): number {
  if (text[end - 1] !== "\n") return text[end - 1] === "\r" ? 1 : 0;
  let size = 1;
  while (size <= MOST_CRS && text[end - size - 1] === "\r") size += 1;
  return size;
}

/** Adds a CRLF after the last line, if that has no line end. */
export function withLastLineEnded(lines: Buffer): Buffer {
  return lines.length === 0 || lines.at(-1) === LF ? lines : Buffer.concat([lines, CRLF]);
}

/** Converts every line end to CRLF, including one that is split between two chunks. */
export async function* toCrlf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  // The CRs at the end of a chunk wait until the next one shows whether an LF follows them.
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    let end = bytes.length;
    while (bytes[end - 1] === CR && bytes.length - end < MOST_CRS) end -= 1;
    held = bytes.subarray(end);
    if (end > 0) yield withCrlf(bytes.subarray(0, end));
  }
  if (held.length > 0) yield withCrlf(held);
}

/**
 * Repairs text that MIME has no way to encode, such as a preamble. A long line is broken with CRLF
 * and a space, which continues a header field and can never be read as a boundary.
 */
export async function* toLegalLines(
  chunks: AsyncIterable<Buffer>,
  keepEightBit: boolean,
): AsyncGenerator<Buffer> {
  let column = 0;
  const breakLine = (line: Octets, index: number): Octets => {
    if (index > 0) column = 0;
    let start = 0;
    let broken = "";
    for (; column + line.length - start > MAX_LINE; column = 1) {
      broken += `${line.slice(start, (start += MAX_LINE - column))}\r\n `;
    }
    column += line.length - start;
    return broken + line.slice(start);
  };
  for await (const chunk of toCrlf(chunks)) {
    const text = chunk.toString("latin1");
    const escaped = keepEightBit ? text.replaceAll("\0", "%00") : escapeEightBit(text);
    yield toBytes(escaped.split("\r\n").map(breakLine).join("\r\n"));
  }
}
