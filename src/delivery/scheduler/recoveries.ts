// After a long outage, deferred mail may be hours from its next retry. Once the destination is
// back, the relay runs `queue retry` for it, as an operator would.
import { MINUTE } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { ScheduledQueue } from "../../store/queue/records.js";
import type { DeliveryOptions } from "../delivery-options.js";

/**
 * The least time between two retries for one destination. Each rewrites its whole backlog, which is
 * too costly to repeat for a destination that keeps coming and going.
 */
const MIN_INTERVAL = 15 * MINUTE;

export class Recoveries {
  readonly #options: DeliveryOptions;
  readonly #stopping: AbortSignal;
  readonly #pending = new Set<string>();
  readonly #restingUntil = new Map<string, number>();
  #busy = false;

  constructor(options: DeliveryOptions, stopping: AbortSignal) {
    this.#options = options;
    this.#stopping = stopping;
  }

  note(destination: string): void {
    this.#pending.add(destination);
  }

  /** Starts a retry for one destination that is back, still has mail, and has not failed again. */
  bringForward(
    scheduledQueues: readonly ScheduledQueue[],
    inOutage: (destination: string) => boolean,
  ): void {
    const now = this.#options.clock.monotonic();
    for (const [destination, until] of this.#restingUntil) {
      if (until <= now) this.#restingUntil.delete(destination);
    }
    for (const destination of this.#pending) {
      if (this.#busy) return;
      if (this.#restingUntil.has(destination)) continue;
      this.#pending.delete(destination);
      const hasMail = scheduledQueues.some((scheduled) => scheduled.destination === destination);
      if (!hasMail || inOutage(destination)) continue;
      this.#restingUntil.set(destination, now + MIN_INTERVAL);
      void this.#retry(destination);
    }
  }

  async #retry(destination: string): Promise<void> {
    const { store, log } = this.#options;
    this.#busy = true;
    try {
      await store.act("retry", { destination }, "the relay, as the destination is back");
    } catch (error) {
      const fields = { destination, cause: causeOf(error) };
      if (!this.#stopping.aborted) log.warn(fields, "cannot bring deferred mail forward");
    }
    this.#busy = false;
  }
}
