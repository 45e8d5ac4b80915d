import { SECOND, type Clock } from "../../base/clock.js";
import {
  type Claim,
  type Lease,
  LEASE_TIME,
  type ScheduledQueue,
} from "../../store/queue/records.js";
import type { QueueCursor, QueueSearch } from "../../store/queue/search.js";
import type { MailQueue } from "../../store/store.js";
import type { Capacity } from "./capacity.js";

/** We treat a lease as lost this long before the store would give it to another relay. */
const MARGIN = 5 * SECOND;
/** A lease younger than this many milliseconds is not renewed. Most mail is sent by then. */
const YOUNG = 250;

type Matches = { readonly claims: Claim[]; readonly next?: QueueCursor };

const keyOf = ({ queueId, token }: Lease): string => `${queueId} ${token}`;
const bytesOf = ({ header, body }: Claim): number => header.length + (body.bytes?.length ?? 0);

/** The claims that this relay holds. Each counts against the capacity until it is released. */
export class Leases {
  readonly #store: MailQueue;
  readonly #clock: Clock;
  readonly #capacity: Capacity;
  /**
   * When each lease was requested or last renewed. The store starts its own count later, so this
   * errs on the safe side.
   */
  readonly #askedAt = new Map<Claim, number>();
  readonly #lost = new WeakSet<Claim>();

  constructor(store: MailQueue, clock: Clock, capacity: Capacity) {
    this.#store = store;
    this.#clock = clock;
    this.#capacity = capacity;
  }

  get count(): number {
    return this.#askedAt.size;
  }

  /** Reserves capacity for `most` claims while `ask` runs, then holds the claims that it gives. */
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

  /** Runs one step of a search through a scheduled queue, and leases the mail that it finds. */
  async claimMatching(queue: ScheduledQueue, search: QueueSearch): Promise<Matches> {
    const { queueIds, next } = await this.#store.searchQueue(queue, search);
    if (queueIds.length === 0) return { claims: [], next };
    const claim = (): Promise<Claim[]> => this.#store.claim(queue, queueIds.length, queueIds);
    return { claims: await this.acquire(queueIds.length, claim), next };
  }

  release(claim: Claim): void {
    if (this.#askedAt.delete(claim)) this.#capacity.give(1, bytesOf(claim));
  }

  /** Whether the lease is certainly still ours. False if it could not be renewed in time. */
  isHeld(claim: Claim): boolean {
    const age = this.#clock.monotonic() - (this.#askedAt.get(claim) ?? -Infinity);
    return age < LEASE_TIME - MARGIN && !this.#lost.has(claim);
  }

  /**
   * Renews the leases. This runs far more often than they expire, because a failed renewal is how
   * we learn that an operator has held or deleted the mail.
   */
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
