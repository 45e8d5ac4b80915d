// Holds the snapshot in force, and replaces it while mail flows.
import type { Clock, Service } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { PreparedReload } from "../base/reloading.js";
import type { Settings } from "../config/schema.js";
import { loadSnapshot, settingsDirectory } from "../directory/from-settings.js";
import { reloadDomains } from "../keys/from-settings.js";
import type { GuardedSnapshot } from "../signing/guarded-snapshot.js";
import type { SharedState } from "../store/state/records.js";

/** Loads the keys, and starts the guard if there is one. The caller must stop the guard. */
export async function loadWithGuard(
  settings: Settings,
  clock: Clock,
  state?: SharedState,
): Promise<GuardedSnapshot> {
  const snapshot = await loadSnapshot(settings, state);
  if (!settings.guard) return snapshot;
  const { startGuard } = await import("../guard/guard.js");
  return { ...snapshot, guard: await startGuard(settings.guard, clock) };
}

interface SnapshotContext {
  readonly state: SharedState;
  readonly clock: Clock;
  readonly log: Log;
}

/** Call `prepare` with its commit, and `reloadKeys`, only inside `Reloader.exclusively`. */
export class LiveSnapshot implements Service {
  #snapshot: GuardedSnapshot;
  readonly #context: SnapshotContext;

  constructor(first: GuardedSnapshot, context: SnapshotContext) {
    this.#snapshot = first;
    this.#context = context;
    this.#logKeyring();
  }

  readonly current = (): GuardedSnapshot => this.#snapshot;

  /** `drained` resolves once no message is using the old snapshot. The old guard stops then. */
  async prepare(settings: Settings, drained: () => Promise<void>): Promise<PreparedReload> {
    const next = await loadWithGuard(settings, this.#context.clock, this.#context.state);
    return {
      commit: () => {
        const old = this.#snapshot;
        this.#snapshot = next;
        void drained().then(() => old.guard?.stop());
        this.#logKeyring();
      },
      abort: async () => next.guard?.stop(),
    };
  }

  /** Reads the keys of these domains again, after rotation has changed them, and no others. */
  async reloadKeys(domains: ReadonlySet<string>): Promise<void> {
    const { settings, keyring: old } = this.#snapshot;
    const keyring = await reloadDomains(old, settings, domains, this.#context.state);
    this.#snapshot = {
      ...this.#snapshot,
      keyring,
      directory: settingsDirectory(settings, keyring),
    };
  }

  async stop(): Promise<void> {
    await this.#snapshot.guard?.stop();
  }

  #logKeyring(): void {
    const { faults, warnings } = this.#snapshot.keyring;
    const { log } = this.#context;
    for (const cause of faults) log.error({ cause }, "key cannot sign");
    for (const cause of warnings) log.warn({ cause }, "key needs attention");
  }
}
