// Streaming base64 (RFC 2045 §6.8).
import { toBytes } from "./octets.js";

const LINE = 76;
const LINE_BYTES = (LINE / 4) * 3;

/** Encodes in lines of 76 characters, with no line end after the last. */
export async function* encodeBase64(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield* wrap(base64Text(chunks));
}

/** Rewraps base64 in lines of 76 characters, dropping those that a decoder must ignore. */
export async function* rewrapBase64(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield* wrap(alphabetOnly(chunks));
}

/**
 * Decodes base64, and carries on after padding, because some mailers encode a part in separate
 * pieces.
 */
export async function* decodeBase64(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held = "";
  for await (const text of alphabetOnly(chunks)) {
    const runs = (held + text).split(/=+/);
    const last = runs.pop() ?? "";
    const whole = last.length - (last.length % 4);
    held = last.slice(whole);
    yield Buffer.concat([...runs, last.slice(0, whole)].map((run) => Buffer.from(run, "base64")));
  }
  yield Buffer.from(held, "base64");
}

async function* base64Text(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([held, chunk]);
    const whole = bytes.length - (bytes.length % LINE_BYTES);
    held = bytes.subarray(whole);
    yield bytes.toString("base64", 0, whole);
  }
  yield held.toString("base64");
}

async function* alphabetOnly(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  for await (const chunk of chunks) yield chunk.toString("latin1").replace(/[^A-Za-z\d+/=]+/g, "");
}

async function* wrap(texts: AsyncIterable<string>): AsyncGenerator<Buffer> {
  let room = LINE;
  for await (const text of texts) {
    const lines = [text.slice(0, room)];
    for (let start = room; start < text.length; start += LINE) {
      lines.push(text.slice(start, start + LINE));
    }
    room = (lines.length > 1 ? LINE : room) - (lines.at(-1)?.length ?? 0);
    yield toBytes(lines.join("\r\n"));
  }
}
