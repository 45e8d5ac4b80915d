import type { NewMessage } from "./queue/records.js";
import type { Records } from "./records.js";
import type { Batch } from "./store.js";

/** Sees submitted mail just before it is committed, and returns records to store with it. */
export type EnqueueHook = (messages: readonly NewMessage[]) => Records | undefined;

/** Lists are appended to the batch's own. A single value, such as `once`, never replaces one. */
export function applyHooks(batch: Batch, hooks: readonly EnqueueHook[]): Batch {
  for (const hook of hooks) {
    const records = hook(batch.messages ?? []) ?? {};
    for (const name of Object.keys(records) as (keyof Records)[]) {
      const [own, added] = [batch[name], records[name]];
      batch = { ...batch, [name]: Array.isArray(own) ? [own, added ?? []].flat() : (own ?? added) };
    }
  }
  return batch;
}
