// A queue id written as a UUID, for clients that keep ids in a column of that type. Its time and
// its counter fit in a UUID of version 7 (RFC 9562 §5.7), so nothing more is stored.
import { joinQueueId, splitQueueId } from "./queue-id.js";

export function uuidOf(queueId: string): string {
  const { time, counter } = splitQueueId(queueId);
  const hex = `${time.toString(16).padStart(12, "0")}70008${counter.toString(16).padStart(15, "0")}`;
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** Undefined unless `uuidOf` could have made this UUID. */
export function queueIdOf(uuid: string): string | undefined {
  const parts = /^([01][\da-f]{7})-([\da-f]{4})-7000-8000-([01][\da-f]{11})$/i.exec(uuid);
  if (!parts) return undefined;
  const [, high = "", low = "", counter = ""] = parts;
  return joinQueueId(parseInt(high + low, 16), parseInt(counter, 16));
}
