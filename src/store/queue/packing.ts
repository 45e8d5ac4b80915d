// Converts between the messages that callers hold, whose bodies are readable objects, and the plain
// rows that can be sent to an engine.
import { randomUUID } from "node:crypto";
import { crc32 } from "node:zlib";
import { type Body, gather } from "../../message/body.js";
import { textField } from "../../message/field.js";
import type { PackedMessage } from "../commit.js";
import type { Call } from "../engines/operations.js";
import type { Batch } from "../store.js";
import { CheckedContent } from "./checksums.js";
import type { Claim, NewMessage } from "./records.js";
import { STORED_CHUNK, type ChunkRow } from "./sql/contents.js";
import type { ClaimRows } from "./sql/leases.js";
import {
  type ContentRow,
  envelopeRecipientOf,
  factsOf,
  type MessageRow,
  messageRow,
} from "./sql/rows.js";

type StoredBody = Pick<ContentRow, "body_id" | "body" | "body_crc">;

/** Up to this many extra bytes, copying the whole block costs less than making a smaller buffer. */
const MOST_SURPLUS = 8 * 1024;

/**
 * Copies the bytes out of a much larger block, because the whole block would be sent to the worker.
 */
function trimmed(bytes: Buffer): Uint8Array {
  return bytes.buffer.byteLength - bytes.length <= MOST_SURPLUS ? bytes : new Uint8Array(bytes);
}

async function chunkOf(body: Body, start: number): Promise<Uint8Array> {
  const end = Math.min(start + STORED_CHUNK, body.size);
  const bytes = body.bytes?.subarray(start, end) ?? (await gather(body.read(start, end)));
  if (bytes.length !== end - start) throw new Error(`A body is not its stated ${body.size} bytes`);
  return trimmed(bytes);
}

/**
 * Stores a large body one chunk at a time, letting other mail commit in between. Returns its
 * checksum.
 */
async function stage(call: Call, body: Body, id: string): Promise<number> {
  let crc = 0;
  for (let start = 0; start < body.size; start += STORED_CHUNK) {
    const bytes = await chunkOf(body, start);
    crc = crc32(bytes, crc);
    await call("stageChunk", { body_id: id, start, bytes });
  }
  return crc;
}

const needsBytes = (message: NewMessage): boolean =>
  message.recipients.some(({ state }) => state !== "suppressed");

function countUses(messages: readonly NewMessage[]): Map<Body, number> {
  const uses = new Map<Body, number>();
  for (const { body } of messages.filter(needsBytes)) uses.set(body, (uses.get(body) ?? 0) + 1);
  return uses;
}

function pack(message: NewMessage, stored: StoredBody | undefined): PackedMessage {
  const content = stored && {
    queue_id: message.id,
    body_id: stored.body_id,
    body_size: message.body.size,
    header: trimmed(message.header),
    body: stored.body,
    header_crc: crc32(message.header),
    body_crc: stored.body_crc,
  };
  return {
    row: messageRow(message),
    recipients: message.recipients,
    content: needsBytes(message) ? content : undefined,
  };
}

export async function commitBatch(call: Call, { messages = [], ...rest }: Batch): Promise<boolean> {
  const bodies = new Map<Body, StoredBody>();
  const shared: ChunkRow[] = [];
  const staged: string[] = [];
  let stored = false;
  try {
    for (const [body, uses] of countUses(messages)) {
      if (body.size > STORED_CHUNK) {
        const id = randomUUID();
        staged.push(id);
        bodies.set(body, { body_id: id, body: null, body_crc: await stage(call, body, id) });
        continue;
      }
      const bytes = await chunkOf(body, 0);
      const id = uses > 1 ? randomUUID() : null;
      if (id) shared.push({ body_id: id, start: 0, bytes });
      bodies.set(body, { body_id: id, body: id ? null : bytes, body_crc: crc32(bytes) });
    }
    const packed = messages.map((message) => pack(message, bodies.get(message.body)));
    stored = await call("commit", { messages: packed, shared, staged, ...rest });
    return stored;
  } finally {
    // Free the chunks now, in case the disk is full. If this fails too, the sweep removes them
    // later.
    if (!stored && staged.length > 0) await call("dropBodies", staged).catch(() => {});
  }
}

/** Builds a header from the stored subject, so that a damaged one is not returned in a bounce. */
function headerFromHistory({ subject }: MessageRow): Buffer {
  return Buffer.concat([textField("Subject", subject).raw, Buffer.from("\r\n")]);
}

export function unpackClaim(call: Call, { message, recipients }: ClaimRows): Claim {
  const content = new CheckedContent(call, message);
  return {
    lease: { queueId: message.id, token: recipients[0]?.lease ?? "" },
    message: factsOf(message),
    header: content.headerIsSound ? content.header : headerFromHistory(message),
    body: content.body,
    damage: () => content.damage,
    ...(message.signing_terms !== null && { signingTerms: message.signing_terms }),
    recipients: recipients.map((row) => ({
      position: row.position,
      attempts: row.attempts,
      warned: row.warned === 1,
      ...envelopeRecipientOf(row),
    })),
  };
}
