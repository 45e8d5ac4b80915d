import type { Service } from "../base/clock.js";

/** The parts that have started. They stop in reverse order, so none outlives a part that it uses. */
export class Lifecycle implements Service {
  readonly #started: Service[] = [];
  readonly #stopping = new AbortController();
  #stopped: Promise<void> | undefined;
  /** Aborted as soon as `stop` is called. */
  readonly stopping: AbortSignal = this.#stopping.signal;

  add<Part extends Service>(part: Part): Part {
    this.#started.push(part);
    return part;
  }

  stop(): Promise<void> {
    return (this.#stopped ??= this.#stopAll());
  }

  async #stopAll(): Promise<void> {
    this.#stopping.abort();
    for (const part of this.#started.toReversed()) await part.stop();
  }
}
