// Takes the gzip and zip off a report. Formats are told by their first bytes, because reporters
// often give the wrong media type or file name.
import { pipeline, Readable, type Transform } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { createGunzip, createInflateRaw } from "node:zlib";
import { errorCode } from "../../base/problem.js";
import { reclaimAfter } from "../../base/reclaim.js";
import { DEFLATED, readDirectory, STORED } from "../../guard/documents/zip.js";
import { CHUNK_SIZE, gather, memoryBody } from "../../message/body.js";
import { UnreadableReport } from "./report.js";

/** Gives the same bytes each time that it is called. */
export type Bytes = () => AsyncIterable<Buffer>;

export type Format = "gzip" | "zip" | "xml" | "json";

export interface Document {
  readonly format: "xml" | "json";
  readonly text: () => AsyncIterable<string>;
}

/** A zip's directory is at its end, so the archive is held in memory. Reports pack 20 to 1. */
const LARGEST_ZIP = 32_000_000;
const MOST_LAYERS = 3;
const HEAD = 1024;
/** The text that is parsed in one turn of the event loop, which takes about a millisecond. */
const ONE_TURN = 16 * 1024;

export async function headOf(bytes: Bytes): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of bytes()) {
    head = Buffer.concat([head, chunk.subarray(0, HEAD)]);
    if (head.length >= HEAD) break;
  }
  return head;
}

function encodingOf(head: Buffer): string {
  if (head[0] === 0xff || head[1] === 0) return "utf-16le";
  if (head[0] === 0xfe || head[0] === 0) return "utf-16be";
  const declaration = /^\s*<\?xml[^>]*encoding=["'](?:iso-8859-1|windows-1252)["']/i;
  return declaration.test(head.toString("latin1")) ? "windows-1252" : "utf-8";
}

export function formatOf(head: Buffer): Format | undefined {
  if (head[0] === 0x1f && head[1] === 0x8b) return "gzip";
  if (head.toString("latin1", 0, 4) === "PK\x03\x04") return "zip";
  const first = new TextDecoder(encodingOf(head)).decode(head).trimStart().charAt(0);
  return first === "<" ? "xml" : first === "{" ? "json" : undefined;
}

async function* inflated(bytes: Bytes, inflater: Transform): AsyncGenerator<Buffer> {
  try {
    // The pipeline's error also ends the iteration, and is handled there.
    yield* pipeline(Readable.from(bytes()), inflater, () => {});
  } catch (error) {
    if (!errorCode(error)?.startsWith("Z_")) throw error;
    throw new UnreadableReport("its compressed data is damaged or cut short");
  }
}

/**
 * Mimecast puts a line end after the gzip data, which zlib takes for a damaged second member. The
 * data itself ends in the high byte of its size, which is never CR or LF below 100 MB.
 */
async function* withoutLineEnds(bytes: Bytes): AsyncGenerator<Buffer> {
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of bytes()) {
    const all = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    const tail = /[\r\n]*$/.exec(all.subarray(-16).toString("latin1"))?.[0].length ?? 0;
    held = all.subarray(all.length - tail);
    if (tail < all.length) yield all.subarray(0, all.length - tail);
  }
}

async function zipMembers(bytes: Bytes): Promise<Bytes[]> {
  await measure(bytes, { left: LARGEST_ZIP }, "it is a zip archive of more than 32 MB");
  const archive = await gather(bytes());
  let entries;
  try {
    ({ entries } = readDirectory(archive));
  } catch {
    throw new UnreadableReport("its zip archive is damaged or cut short");
  }
  return entries.map(({ start, end, method, encrypted }): Bytes => {
    if (encrypted) throw new UnreadableReport("its zip archive has a password");
    const packed: Bytes = () => memoryBody(archive).read(start, end);
    if (method === STORED) return packed;
    if (method !== DEFLATED) throw new UnreadableReport("its zip archive does not use Deflate");
    return () => inflated(packed, createInflateRaw({ chunkSize: CHUNK_SIZE }));
  });
}

/** Takes the size of the bytes from `room`, and stops as soon as there is none left. */
async function measure(bytes: Bytes, room: { left: number }, excess: string): Promise<void> {
  for await (const { length } of bytes()) {
    if ((room.left -= length) < 0) throw new UnreadableReport(excess);
    reclaimAfter(length);
    await nextTurn();
  }
}

async function* decoded(bytes: Bytes, encoding: string): AsyncGenerator<string> {
  const decoder = new TextDecoder(encoding);
  for await (const chunk of bytes()) {
    for (let at = 0; at < chunk.length; at += ONE_TURN) {
      yield decoder.decode(chunk.subarray(at, at + ONE_TURN), { stream: true });
      await nextTurn();
    }
  }
}

/**
 * Finds the XML and JSON in some bytes. Each is unpacked once just to be measured, which is many
 * times quicker than parsing, so that one which is too large is refused at once. `room` is shared
 * by everything in one file or message. A damaged member of an archive is yielded as its error, so
 * that it does not hide the others.
 */
export async function* documentsIn(
  bytes: Bytes,
  room: { left: number },
  layers = 0,
): AsyncGenerator<Document | UnreadableReport> {
  try {
    yield* unpack(bytes, room, layers);
  } catch (error) {
    if (!(error instanceof UnreadableReport)) throw error;
    yield error;
  }
}

async function* unpack(
  bytes: Bytes,
  room: { left: number },
  layers: number,
): AsyncGenerator<Document | UnreadableReport> {
  const head = await headOf(bytes);
  const format = formatOf(head);
  const excess = "it is larger than 100 MB when unpacked";
  if (format === undefined || format === "xml" || format === "json") {
    if (format === undefined && layers === 0) return;
    await measure(bytes, room, excess);
    if (format) yield { format, text: () => decoded(bytes, encodingOf(head)) };
    return;
  }
  if (layers === MOST_LAYERS) throw new UnreadableReport("it is packed too many times over");
  const gunzipped: Bytes = () =>
    inflated(() => withoutLineEnds(bytes), createGunzip({ chunkSize: CHUNK_SIZE }));
  // An inner archive can be huge and still unpack to nothing, so it is measured too.
  if (layers > 0) await measure(bytes, room, excess);
  for (const member of format === "zip" ? await zipMembers(bytes) : [gunzipped]) {
    yield* documentsIn(member, room, layers + 1);
    // Whatever follows a document that is too large is not unpacked.
    if (room.left < 0) return;
    // Stored members are read from memory, so without this a great many would hold up mail.
    await nextTurn();
  }
}
