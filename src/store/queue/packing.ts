// Between the records that callers hold, whose bodies are objects that can be read, and the plain
// rows that an engine takes and gives.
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

type Placement = Pick<ContentRow, "body_id" | "body" | "body_crc">;

/** Copying this much more to the worker costs less than making a buffer of the right size. */
const MOST_SURPLUS = 8 * 1024;

/** A Buffer is often a view of a larger block, and the whole block would be copied to the worker. */
function trimmed(bytes: Buffer): Uint8Array {
  return bytes.buffer.byteLength - bytes.length <= MOST_SURPLUS ? bytes : new Uint8Array(bytes);
}

async function chunkOf(body: Body, start: number): Promise<Uint8Array> {
  const end = Math.min(start + STORED_CHUNK, body.size);
  const bytes = body.bytes?.subarray(start, end) ?? (await gather(body.read(start, end)));
  if (bytes.length !== end - start) throw new Error(`A body is not its stated ${body.size} bytes`);
  return trimmed(bytes);
}

/** One chunk is in memory at a time, and other mail is committed between them. Gives the checksum. */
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

function pack(message: NewMessage, placement: Placement | undefined): PackedMessage {
  const content = placement && {
    queue_id: message.id,
    body_id: placement.body_id,
    body_size: message.body.size,
    header: trimmed(message.header),
    body: placement.body,
    header_crc: crc32(message.header),
    body_crc: placement.body_crc,
  };
  return {
    row: messageRow(message),
    recipients: message.recipients,
    content: needsBytes(message) ? content : undefined,
  };
}

export async function commitBatch(call: Call, { messages = [], ...rest }: Batch): Promise<boolean> {
  const placements = new Map<Body, Placement>();
  const shared: ChunkRow[] = [];
  const staged: string[] = [];
  let stored = false;
  try {
    for (const [body, uses] of countUses(messages)) {
      if (body.size > STORED_CHUNK) {
        const id = randomUUID();
        staged.push(id);
        placements.set(body, { body_id: id, body: null, body_crc: await stage(call, body, id) });
        continue;
      }
      const bytes = await chunkOf(body, 0);
      const id = uses > 1 ? randomUUID() : null;
      if (id) shared.push({ body_id: id, start: 0, bytes });
      placements.set(body, { body_id: id, body: id ? null : bytes, body_crc: crc32(bytes) });
    }
    const packed = messages.map((message) => pack(message, placements.get(message.body)));
    stored = await call("commit", { messages: packed, shared, staged, ...rest });
    return stored;
  } finally {
    // On a full disk the space is wanted now. Where this fails too, the sweep will see to it.
    if (!stored && staged.length > 0) await call("dropBodies", staged).catch(() => {});
  }
}

/** A damaged header must not go back to the sender in a bounce, so history stands in for it. */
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
    recipients: recipients.map((row) => ({
      position: row.position,
      attempts: row.attempts,
      warned: row.warned === 1,
      ...envelopeRecipientOf(row),
    })),
  };
}
