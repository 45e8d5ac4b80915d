import { DAY } from "../../base/clock.js";
import { copyInHistory } from "../copy-in-history.js";
import type { LoopParts } from "../reports/ingest.js";
import type { StoreViews } from "../store-views.js";
import { consequencesOf } from "../suppression/consequences.js";
import type { Addressee } from "../tokens.js";

/**
 * Whether the recipient is unsubscribed permanently. An imported entry may expire, and a click must
 * outlast it.
 */
export async function isUnsubscribed(to: Addressee, store: StoreViews): Promise<boolean> {
  const [entry] = await store.suppressions.find([to.address], to.stream, to.tenant);
  return entry?.reason === "unsubscribe" && entry.expiresAt === undefined;
}

/**
 * Stores an unsubscribe, and returns whether it was new. A repeat is not counted and sends no
 * webhook.
 */
export async function unsubscribe(to: Addressee, parts: LoopParts): Promise<boolean> {
  const { store, snapshot, clock } = parts;
  if (await isUnsubscribed(to, store)) return false;
  const { message, position } = await copyInHistory(to, store);
  const fact = { kind: "unsubscribed", source: "one-click", ...to, message, position } as const;
  const batch = consequencesOf(fact, snapshot().settings, clock.now());
  // The look-up above misses two simultaneous clicks, and an entry hidden by a more serious one.
  // The `once` key catches both.
  const once = { key: `unsubscribed:${to.queueId}`, value: "", keepFor: 7 * DAY };
  if (await store.commit({ ...batch, once })) return true;
  // The click is new after all if the operator has removed the first click's entry since.
  return (await store.suppressions.add(batch.suppressions ?? [])) > 0 && store.commit(batch);
}
