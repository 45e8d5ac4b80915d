import { isDeepStrictEqual } from "node:util";
import type { Service } from "../base/clock.js";

/** A place for one service, which is replaced only when the settings that it started with change. */
export class Slot<Running extends Service> implements Service {
  running?: Running;
  #startedWith: unknown;
  #stopping: Promise<unknown> = Promise.resolve();

  /** An empty slot holds `undefined`. */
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
