import type { Clock } from "../../../base/clock.js";

const MOST_ENTRIES = 5000;

/**
 * Caches look-ups. Concurrent callers share one, and an answer that passes `worthKeeping` is kept
 * for `lifetime`.
 */
export class Memo<T> {
  readonly #clock: Clock;
  readonly #lifetime: number;
  readonly #worthKeeping: (value: T) => boolean;
  /** The oldest first. */
  readonly #entries = new Map<string, { readonly value: Promise<T>; readonly until: number }>();

  constructor(clock: Clock, lifetime: number, worthKeeping: (value: T) => boolean) {
    this.#clock = clock;
    this.#lifetime = lifetime;
    this.#worthKeeping = worthKeeping;
  }

  get(key: string, find: () => Promise<T>): Promise<T> {
    const now = this.#clock.monotonic();
    for (const [oldest, { until }] of this.#entries) {
      if (now < until && this.#entries.size < MOST_ENTRIES) break;
      this.#entries.delete(oldest);
    }
    const known = this.#entries.get(key);
    if (known) return known.value;
    const value = find();
    this.#entries.set(key, { value, until: now + this.#lifetime });
    const forget = (): boolean => this.#entries.delete(key);
    value.then((found) => this.#worthKeeping(found) || forget(), forget);
    return value;
  }
}
