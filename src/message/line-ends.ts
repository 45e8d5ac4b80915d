import { CHUNK_SIZE } from "./body.js";
import { CR, CRLF, escapeEightBit, LF, MAX_LINE, type Octets, toBytes } from "./octets.js";

/** Filled and read within one synchronous call. */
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

/** Strikes out each CRLF, so that one search finds any other CR. Says whether that was all. */
function strikeLineEnds(copy: Buffer): boolean {
  for (let last = 0, next = copy.indexOf(LF); next >= 0; next = copy.indexOf(LF, next + 1)) {
    if (copy[next - 1] !== CR) return false;
    // A search for each line costs nearly as much as hashing it. The lines of an encoded part are
    // all one length, so we go on in steps of that; a line that is stepped over is still searched.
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
  return toBytes(bytes.toString("latin1").replace(/\r\n?|\n/g, "\r\n"));
}

/** The lines with a CRLF after the last, where it has no line end. */
export function withLastLineEnded(lines: Buffer): Buffer {
  return lines.length === 0 || lines.at(-1) === LF ? lines : Buffer.concat([lines, CRLF]);
}

/** Makes CRLF of each bare CR and bare LF, wherever the chunks are cut. */
export async function* toCrlf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let afterCr = false;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    yield withCrlf(afterCr && chunk[0] === LF ? chunk.subarray(1) : chunk);
    afterCr = chunk.at(-1) === CR;
  }
}

/**
 * For text that MIME gives no way to encode, such as a preamble. A long line goes on after CRLF
 * and a space, which continues a field and can never be a boundary.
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
