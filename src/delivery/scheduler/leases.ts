import { SECOND, type Clock } from "../../base/clock.js";
import type { Claim, Lease } from "../../store/queue/records.js";
import { LEASE_TIME, type Store } from "../../store/store.js";
import type { Capacity } from "./capacity.js";

/** A lease is taken for lost this long before the store would give it to someone else. */
const MARGIN = 5 * SECOND;
/** Most mail is gone within this time, and its lease is never renewed. */
const YOUNG = 250;

const keyOf = ({ queueId, token }: Lease): string => `${queueId} ${token}`;
const bytesOf = ({ header, body }: Claim): number => header.length + (body.bytes?.length ?? 0);

/** The claims that this relay has in hand. Each takes its share of the capacity until released. */
export class Leases {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #capacity: Capacity;
  /** When we asked for what the store then granted, which is no later than its own count began. */
  readonly #askedAt = new Map<Claim, number>();
  readonly #lost = new WeakSet<Claim>();

  constructor(store: Store, clock: Clock, capacity: Capacity) {
    this.#store = store;
    this.#clock = clock;
    this.#capacity = capacity;
  }

  get count(): number {
    return this.#askedAt.size;
  }

  /** Keeps room for `most` claims while the store is asked, and holds those that it grants. */
  async acquire(most: number, ask: () => Promise<Claim[]>): Promise<Claim[]> {
    const askedAt = this.#clock.monotonic();
    this.#capacity.take(most);
    try {
      const claims = await ask();
      for (const claim of claims) {
        this.#askedAt.set(claim, askedAt);
        this.#capacity.take(1, bytesOf(claim));
      }
      return claims;
    } finally {
      this.#capacity.give(most);
    }
  }

  release(claim: Claim): void {
    if (this.#askedAt.delete(claim)) this.#capacity.give(1, bytesOf(claim));
  }

  /** False too where the store could not be reached in time: we can then no longer be sure. */
  isHeld(claim: Claim): boolean {
    const age = this.#clock.monotonic() - (this.#askedAt.get(claim) ?? -Infinity);
    return age < LEASE_TIME - MARGIN && !this.#lost.has(claim);
  }

  /** Far more often than a lease needs: this is how we learn that an operator has stopped mail. */
  async renew(): Promise<void> {
    const now = this.#clock.monotonic();
    const claims = [...this.#askedAt]
      .filter(([claim, askedAt]) => now - askedAt >= YOUNG && !this.#lost.has(claim))
      .map(([claim]) => claim);
    if (claims.length === 0) return;
    const lost = new Set((await this.#store.renew(claims.map(({ lease }) => lease))).map(keyOf));
    for (const claim of claims) {
      if (lost.has(keyOf(claim.lease))) this.#lost.add(claim);
      else if (this.#askedAt.has(claim)) this.#askedAt.set(claim, now);
    }
  }
}
