import type { Claim, Lane } from "../../store/queue/records.js";
import type { LaneCursor, LaneSearch } from "../../store/queue/search.js";
import type { Workshop } from "./delivery-attempt.js";

/** Takes one step of a search through a lane, and leases the mail that it finds. */
export async function claimMatching(
  { store, leases }: Workshop,
  lane: Lane,
  search: LaneSearch,
): Promise<{ readonly claims: Claim[]; readonly next?: LaneCursor }> {
  const { queueIds, next } = await store.searchLane(lane, search);
  const count = queueIds.length;
  if (count === 0) return { claims: [], next };
  return { claims: await leases.acquire(count, () => store.claim(lane, count, queueIds)), next };
}
