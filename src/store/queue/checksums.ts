// Finds damage to a message's stored bytes, which neither engine notices by default. The checksum is
// CRC-32: it catches every flipped bit, and costs less than the hash that signing takes. It is
// no defence against someone who can write to the queue, who could change the checksum as well.
import { crc32 } from "node:zlib";
import { Problem } from "../../base/problem.js";
import { reclaimAfter } from "../../base/reclaim.js";
import { asBuffer, type Body, memoryBody } from "../../message/body.js";
import type { Call } from "../engines/operations.js";
import { STORED_CHUNK, UNREADABLE } from "./sql/contents.js";
import type { ContentRow } from "./sql/rows.js";

/** Mail that an earlier version stored has no checksum, and is taken to be sound. */
const matches = (stored: number | null, found: number): boolean =>
  stored === null || stored === found;

const BODY_DIFFERS = "its body does not match its checksum";

/**
 * A message's bytes as they come out of the store. Where any are damaged, `body` holds no `bytes`,
 * and reading it to its end throws. So no reader can take a damaged message for a whole one.
 */
export class CheckedContent {
  readonly header: Buffer;
  readonly headerIsSound: boolean;
  readonly body: Body;
  readonly #call: Call;
  readonly #row: ContentRow;
  #damage: string | undefined;

  constructor(call: Call, row: ContentRow) {
    this.#call = call;
    this.#row = row;
    this.header = bytesOf(row.header);
    this.headerIsSound = matches(row.header_crc, crc32(this.header));
    const small = row.body === null ? undefined : bytesOf(row.body);
    if (row.body_crc === UNREADABLE) this.#damage = "a page that held it cannot be read";
    else if (!this.headerIsSound) this.#damage = "its header does not match its checksum";
    else if (small && !matches(row.body_crc, crc32(small))) this.#damage = BODY_DIFFERS;

    const read = (start = 0, end = row.body_size): AsyncGenerator<Buffer> =>
      this.#thenReportDamage(small ? memoryBody(small).read(start, end) : this.#chunks(start, end));
    const isSound = small && this.#damage === undefined;
    this.body = isSound ? memoryBody(small) : { size: row.body_size, read };
  }

  /** What is wrong, as far as is known. A large body is checked only as it is read. */
  get damage(): string | undefined {
    return this.#damage;
  }

  async *#thenReportDamage(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    yield* chunks;
    if (this.#damage === undefined) return;
    throw new Problem(`The stored copy of ${this.#row.queue_id} is damaged: ${this.#damage}.`);
  }

  async *#chunks(start: number, end: number): AsyncGenerator<Buffer> {
    const { queue_id, body_id, body_size, body_crc } = this.#row;
    let crc = 0;
    for (let at = start; at < Math.min(end, body_size);) {
      const offset = at % STORED_CHUNK;
      const chunk = await this.#call("readChunk", body_id ?? "", at - offset);
      if (!chunk) {
        // Ending quietly here would let half a message be sent as the whole.
        const stillQueued = await this.#call("readContent", queue_id);
        if (!stillQueued) throw new Error(`The body of ${queue_id} has left the queue`);
        this.#damage ??= "a part of its body cannot be read";
        return;
      }
      const bytes = bytesOf(chunk);
      crc = crc32(bytes, crc);
      reclaimAfter(bytes.length);
      yield bytes.subarray(offset, offset + end - at);
      at += STORED_CHUNK - offset;
    }
    const readWhole = start === 0 && end >= body_size;
    if (readWhole && !matches(body_crc, crc)) this.#damage ??= BODY_DIFFERS;
  }
}

/** In SQLite a flipped bit can change a value's type. That must not fail a whole claim. */
function bytesOf(value: unknown): Buffer {
  return value instanceof Uint8Array ? asBuffer(value) : Buffer.from(String(value));
}
