import type { Claim, ScheduledQueue } from "../../store/queue/records.js";
import type { QueueCursor, QueueSearch } from "../../store/queue/search.js";
import type { DeliveryContext } from "./context.js";

/** Runs one step of a search through a scheduled queue, and leases the mail that it finds. */
export async function claimMatching(
  { store, leases }: DeliveryContext,
  scheduled: ScheduledQueue,
  search: QueueSearch,
): Promise<{ readonly claims: Claim[]; readonly next?: QueueCursor }> {
  const { queueIds, next } = await store.searchQueue(scheduled, search);
  const count = queueIds.length;
  if (count === 0) return { claims: [], next };
  return {
    claims: await leases.acquire(count, () => store.claim(scheduled, count, queueIds)),
    next,
  };
}
