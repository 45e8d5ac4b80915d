import type { Service } from "./clock.js";
import { onCommit, type PreparedReload } from "./reloading.js";

/** A part whose code is loaded only once some settings call for it: at start, or at a reload. */
export class OnDemand<Part extends Service> implements Service {
  /** Absent until it has been needed. */
  running?: Part;
  readonly #load: () => Promise<() => Part>;

  /** `load` imports the code, and gives a function that starts the part and cannot fail. */
  constructor(load: () => Promise<() => Part>) {
    this.#load = load;
  }

  /** Loads the code now, and starts the part at the commit. A later reload never stops it. */
  async prepare(needed: boolean): Promise<PreparedReload | undefined> {
    if (!needed || this.running) return undefined;
    const start = await this.#load();
    return onCommit(() => (this.running = start()));
  }

  async stop(): Promise<void> {
    await this.running?.stop();
  }
}
