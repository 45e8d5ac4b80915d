import { isDeepStrictEqual } from "node:util";
import type { Service } from "../base/clock.js";

/** Holds one running service, which a reload replaces only if its settings have changed. */
export class Slot<Running extends Service> implements Service {
  running?: Running;
  #startedWith: unknown;
  #stopping: Promise<unknown> = Promise.resolve();

  /** Whether the service was started with these settings. An empty slot matches `undefined`. */
  holds(settings: unknown): boolean {
    return isDeepStrictEqual(settings, this.#startedWith);
  }

  /** Takes effect at once. The old service finishes its work in the background. */
  replace(next?: Running, startedWith?: unknown): void {
    this.#stopping = Promise.allSettled([this.#stopping, this.running?.stop()]).then(() => {});
    this.running = next;
    this.#startedWith = startedWith;
  }

  async stop(): Promise<void> {
    this.replace();
    await this.#stopping;
  }
}
