import type { Clock } from "../../base/clock.js";

/**
 * How long a relay trusts what it has read about a tenant or a token, counted from the start of the
 * read. So a change reaches every relay within this time, with no message between them.
 */
export const TRUSTED_FOR = 500;

const MOST_ENTRIES = 10_000;

/** Remembers reads of the store for a moment. Callers that ask together share one read. */
export class RecentReads<Value> {
  readonly #clock: Clock;
  readonly #read: (key: string) => Promise<Value>;
  /** In the order of their reads, so the oldest is first. */
  readonly #entries = new Map<string, { at: number; value: Promise<Value> }>();

  constructor(clock: Clock, read: (key: string) => Promise<Value>) {
    this.#clock = clock;
    this.#read = read;
  }

  /** Rejects if the store does. An older answer is never used instead: it may be a revoked token. */
  get(key: string): Promise<Value> {
    const now = this.#clock.monotonic();
    for (const [oldest, { at }] of this.#entries) {
      if (now - at < TRUSTED_FOR && this.#entries.size < MOST_ENTRIES) break;
      this.#entries.delete(oldest);
    }
    const entry = this.#entries.get(key) ?? { at: now, value: this.#read(key) };
    this.#entries.set(key, entry);
    return entry.value;
  }

  clear(): void {
    this.#entries.clear();
  }
}
