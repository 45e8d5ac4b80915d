// The policy in force, and its replacement while mail flows.
import type { Clock, Service } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { PreparedReload } from "../base/reloading.js";
import type { Settings } from "../config/schema.js";
import { loadPolicy, type Policy } from "../directory/policy.js";
import { keyringFor } from "../keys/from-settings.js";
import type { SharedState } from "../store/store.js";

interface Surroundings {
  readonly state: SharedState;
  readonly clock: Clock;
  readonly log: Log;
}

export class LivePolicy implements Service {
  #policy: Policy;
  #lastTurn: Promise<unknown> = Promise.resolve();
  readonly #surroundings: Surroundings;

  static async load(settings: Settings, surroundings: Surroundings): Promise<LivePolicy> {
    const { clock, state } = surroundings;
    return new LivePolicy(await loadPolicy(settings, clock, state), surroundings);
  }

  private constructor(policy: Policy, surroundings: Surroundings) {
    this.#policy = policy;
    this.#surroundings = surroundings;
    this.#logKeyring();
  }

  readonly current = (): Policy => this.#policy;

  /**
   * Loads the keys and starts the guard. Call it and its commit within one `inTurn`. `drained`
   * resolves once no message that began under the old policy is left.
   */
  async prepare(settings: Settings, drained: () => Promise<void>): Promise<PreparedReload> {
    const { clock, state } = this.#surroundings;
    const next = await loadPolicy(settings, clock, state);
    return {
      commit: () => {
        const old = this.#policy;
        this.#policy = next;
        void drained().then(() => old.guard?.stop());
        this.#logKeyring();
      },
      abort: async () => next.guard?.stop(),
    };
  }

  /** Reads the keys again under the same settings, as rotation needs. */
  reloadKeys(): Promise<void> {
    return this.inTurn(async () => {
      const keyring = await keyringFor(this.#policy.settings, this.#surroundings.state);
      this.#policy = { ...this.#policy, keyring };
    });
  }

  /** Resolves once no replacement is under way. */
  async settled(): Promise<void> {
    await this.#lastTurn;
  }

  stop(): Promise<void> {
    return this.inTurn(async () => this.#policy.guard?.stop());
  }

  /** Runs one change at a time, so that a reload and a rotation cannot undo each other. */
  inTurn<T>(change: () => Promise<T>): Promise<T> {
    const turn = this.#lastTurn.then(change);
    this.#lastTurn = turn.catch(() => {});
    return turn;
  }

  #logKeyring(): void {
    const { faults, warnings } = this.#policy.keyring;
    const { log } = this.#surroundings;
    for (const cause of faults) log.error({ cause }, "key cannot sign");
    for (const cause of warnings) log.warn({ cause }, "key needs attention");
  }
}
