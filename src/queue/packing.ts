// Between the records that callers hold, whose bodies are objects that can be read, and the plain
// rows that an engine takes and gives.
import { randomUUID } from "node:crypto";
import { asBuffer, type Body, gather, memoryBody } from "../message/body.js";
import { reclaimAfter } from "../reclaim.js";
import type { Call } from "./operations.js";
import type { Claim, NewMessage } from "./records.js";
import type { PackedMessage } from "./sql/commit.js";
import { STORED_CHUNK, type ChunkRow } from "./sql/contents.js";
import type { ClaimRows } from "./sql/leases.js";
import { type ContentRow, envelopeRecipientOf, factsOf, messageRow } from "./sql/rows.js";
import type { Batch } from "./store.js";

type Placement = Pick<ContentRow, "body_id" | "body">;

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

/** One chunk is in memory at a time, and other mail is committed between them. */
async function stage(call: Call, body: Body, id: string): Promise<void> {
  for (let start = 0; start < body.size; start += STORED_CHUNK) {
    await call("stageChunk", { body_id: id, start, bytes: await chunkOf(body, start) });
  }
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
      if (uses === 1 && body.size <= STORED_CHUNK) {
        placements.set(body, { body_id: null, body: await chunkOf(body, 0) });
        continue;
      }
      const id = randomUUID();
      placements.set(body, { body_id: id, body: null });
      if (body.size <= STORED_CHUNK) {
        shared.push({ body_id: id, start: 0, bytes: await chunkOf(body, 0) });
      } else {
        staged.push(id);
        await stage(call, body, id);
      }
    }
    const packed = messages.map((message) => pack(message, placements.get(message.body)));
    stored = await call("commit", { messages: packed, shared, staged, ...rest });
    return stored;
  } finally {
    // On a full disk the space is wanted now. Where this fails too, the sweep will see to it.
    if (!stored && staged.length > 0) await call("dropBodies", staged).catch(() => {});
  }
}

function chunkedBody(call: Call, { queue_id, body_id, body_size }: ContentRow): Body {
  return {
    size: body_size,
    async *read(start = 0, end = body_size) {
      for (let at = start; at < Math.min(end, body_size);) {
        const offset = at % STORED_CHUNK;
        const chunk = await call("readChunk", body_id ?? "", at - offset);
        // Ending quietly here would let half a message be sent as the whole.
        if (!chunk) throw new Error(`The body of ${queue_id} has left the queue`);
        reclaimAfter(chunk.length);
        yield asBuffer(chunk).subarray(offset, offset + end - at);
        at += STORED_CHUNK - offset;
      }
    },
  };
}

export function unpackContent(call: Call, row: ContentRow): Pick<Claim, "header" | "body"> {
  const body = row.body ? memoryBody(asBuffer(row.body)) : chunkedBody(call, row);
  return { header: asBuffer(row.header), body };
}

export function unpackClaim(call: Call, { message, recipients }: ClaimRows): Claim {
  return {
    lease: { queueId: message.id, token: recipients[0]?.lease ?? "" },
    message: factsOf(message),
    ...unpackContent(call, message),
    recipients: recipients.map((row) => ({
      position: row.position,
      attempts: row.attempts,
      warned: row.warned === 1,
      ...envelopeRecipientOf(row),
    })),
  };
}
