// To show what changed on the way, `check` needs the probe exactly as it was signed, but the queue
// deletes a message once it is delivered. So the relay saves a copy in shared state, in the
// transaction that accepts the probe, and `check` collects it from there.
import { HOUR } from "../../base/clock.js";
import type { EnqueueHook } from "../../store/enqueue-hooks.js";
import type { SharedState } from "../../store/state/records.js";

/** How the Message-ID of every probe begins. */
export const PROBE_ID = "<sealpost-check.";

/** Any client can use such a Message-ID, so copies are limited in size and soon expire. */
const LARGEST_COPY = 32 * 1024;

const keyOf = (queueId: string): string => `probe:${queueId}`;

/** Keeps a copy of the message if it is a probe. */
export const keepProbeCopy: EnqueueHook = ([message]) => {
  if (!message?.messageId.startsWith(PROBE_ID)) return undefined;
  const { id, header, body, size } = message;
  if (!body.bytes || size > LARGEST_COPY) return undefined;
  const value = Buffer.concat([header, body.bytes]).toString("base64");
  // `once` drops a batch whose key exists already. That cannot happen here: the queue id is new.
  return { once: { key: keyOf(id), value, keepFor: HOUR } };
};

export async function takeProbeCopy(
  state: SharedState,
  queueId: string,
): Promise<Buffer | undefined> {
  const entry = await state.get(keyOf(queueId));
  if (entry) await state.delete(entry.key);
  return entry && Buffer.from(entry.value, "base64");
}
