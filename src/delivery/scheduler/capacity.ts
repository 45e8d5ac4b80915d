/**
 * Why a destination wants a message: it holds none (`first`), it is down or rate-limited (`slow`),
 * or it wants to add to those that it holds (`more`).
 */
export type Need = "first" | "slow" | "more";

/**
 * Limits the messages leased across all destinations, and so the connections in use. The lower
 * limits leave room for a healthy destination, however many others are slow or down.
 */
const MOST_MESSAGES: Readonly<Record<Need, number>> = { first: 500, slow: 375, more: 250 };
/** Once leased messages take this much memory, no destination gets a second one. */
const MOST_BYTES = 32 * 2 ** 20;
const NEEDS: readonly Need[] = ["first", "slow", "more"];

export class Capacity {
  #messages = 0;
  #bytes = 0;
  #onEmpty: (() => void) | undefined;
  readonly #waiting: Readonly<Record<Need, Set<() => void>>> = {
    first: new Set(),
    slow: new Set(),
    more: new Set(),
  };

  room(need: Need): number {
    if (need === "more" && this.#bytes >= MOST_BYTES) return 0;
    return Math.max(0, MOST_MESSAGES[need] - this.#messages);
  }

  take(messages: number, bytes = 0): void {
    this.#messages += messages;
    this.#bytes += bytes;
  }

  /** Returns capacity. Those that have waited longest are woken before the caller can retake it. */
  give(messages: number, bytes = 0): void {
    this.take(-messages, -bytes);
    for (const need of NEEDS) {
      for (const wake of this.#waiting[need]) {
        if (this.room(need) === 0) break;
        this.#waiting[need].delete(wake);
        wake();
      }
    }
    if (this.#messages === 0) this.#onEmpty?.();
  }

  /** Calls back once, when there is room. */
  wait(need: Need, wake: () => void): void {
    this.#waiting[need].add(wake);
  }

  /** Resolves once no message is leased. Only the latest caller's promise resolves. */
  empty(): Promise<void> {
    if (this.#messages === 0) return Promise.resolve();
    return new Promise((resolve) => (this.#onEmpty = resolve));
  }
}
