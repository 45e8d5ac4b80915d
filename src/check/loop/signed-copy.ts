// To name what a hop did to a probe, `check` needs the probe exactly as it was signed, and the
// queue forgets those bytes on delivery. So the relay notes them in shared state, in the commit
// that accepts the probe, and `check` collects them from there.
import { HOUR } from "../../base/clock.js";
import type { SharedState } from "../../store/state/records.js";
import type { Batch } from "../../store/store.js";

/** How the Message-ID of every probe begins. */
export const PROBE_ID = "<sealpost-check.";

/** Any client may choose such a Message-ID, so a copy is small and does not last. */
const LARGEST_COPY = 32 * 1024;

const keyOf = (queueId: string): string => `probe:${queueId}`;

/** The batch as it is, unless its message is a probe. */
export function withProbeCopy(batch: Batch): Batch {
  const message = batch.messages?.[0];
  if (!message?.messageId.startsWith(PROBE_ID) || batch.once) return batch;
  const { id, header, body, size } = message;
  if (!body.bytes || size > LARGEST_COPY) return batch;
  const value = Buffer.concat([header, body.bytes]).toString("base64");
  // A queue id is new, so `once` never drops this batch.
  return { ...batch, once: { key: keyOf(id), value, keepFor: HOUR } };
}

export async function takeProbeCopy(
  state: SharedState,
  queueId: string,
): Promise<Buffer | undefined> {
  const entry = await state.get(keyOf(queueId));
  if (entry) await state.delete(entry.key);
  return entry && Buffer.from(entry.value, "base64");
}
