// Key rotation inside a running relay. Each minute the service reads what other relays and commands
// have decided, reloads the domains that changed, and reports which keys it can read. If a step is
// due and no other relay is rotating, it takes that step.
import { createHash } from "node:crypto";
import { hostname } from "node:os";
import { DAY, HOUR, MINUTE, pause, type Clock, type Service } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { causeOf } from "../../base/problem.js";
import type { DomainSettings } from "../../config/domains.js";
import { dkimKey } from "../../dkim/key.js";
import type { Store } from "../../store/store.js";
import { fingerprintOf } from "../generate.js";
import { keyPath, readPrivateKey } from "../key-file.js";
import type { Keyring, LoadedKey } from "../keyring.js";
import type { RotatingSettings } from "./context.js";
import { announce, reportOf, withdraw } from "./peers.js";
import {
  syncCopies,
  readRotationStates,
  type StateCopies,
  type RotationStates,
} from "./state-copies.js";
import { isFinished, isWaiting, type RotationState } from "./state.js";
import { keysByDomain, rotationStatus, type KeyStatus } from "./status.js";

export interface Rotation extends Service {
  status(): KeyStatus[];
  /** Looks at one domain now, or at all of them, as after a reload. It never rejects. */
  refresh(domain?: string): Promise<void>;
}

interface Options {
  /** Called at each use, so the service follows a reload without being restarted. */
  readonly current: () => {
    readonly settings: RotatingSettings & { readonly listen: unknown };
    readonly keyring: Keyring;
  };
  /** Resolves once `current` gives a keyring in which these domains were read after the call. */
  readonly reloadKeys: (domains: ReadonlySet<string>) => Promise<void>;
  readonly store: Pick<Store, "state" | "oldestUse">;
  readonly clock: Clock;
  readonly log: Log;
}

/** How often a domain is checked. Someone may be waiting for a new key, but not for an old one. */
const WAIT = { arriving: 5 * MINUTE, leaving: HOUR };

export function startRotation(options: Options): Rotation {
  return new RelayRotation(options);
}

class RelayRotation implements Rotation {
  readonly #options: Options;
  readonly #id: string;
  readonly #stopping = new AbortController();
  readonly #looked = new Map<string, { at: number; revision: number | undefined }>();
  readonly #told = new Map<string, { cause: string; at: number }>();
  readonly #loop: Promise<void>;
  #ticking = Promise.resolve();
  #rotationStates: RotationStates;

  constructor(options: Options) {
    const { settings, keyring } = options.current();
    this.#options = options;
    this.#rotationStates = keyring.rotationStates;
    // The id stays the same after a crash, so a restarted relay replaces its own old report.
    const identity = JSON.stringify([hostname(), settings.keys, settings.listen]);
    this.#id = createHash("sha256").update(identity).digest("base64url");
    this.#loop = this.#run();
  }

  status(): KeyStatus[] {
    const { settings, keyring } = this.#options.current();
    return rotationStatus(settings, keyring, this.#rotationStates);
  }

  refresh(domain?: string): Promise<void> {
    if (domain !== undefined) this.#looked.delete(domain);
    return this.#enqueue(domain === undefined);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#loop;
    await this.#ticking;
    // If the queue cannot be reached, this relay's report expires by itself.
    await withdraw(this.#options.store.state, this.#id).catch(() => {});
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      await Promise.all([this.#enqueue(false), pause(this.#options.clock, MINUTE, signal)]);
    }
  }

  #enqueue(all: boolean): Promise<void> {
    const { signal } = this.#stopping;
    this.#ticking = this.#ticking
      .then(() => (signal.aborted ? undefined : this.#tick(all)))
      .catch((error: unknown) => {
        if (!signal.aborted) this.#tell({}, causeOf(error));
      });
    return this.#ticking;
  }

  async #tick(all: boolean): Promise<void> {
    const { current, store, clock, log } = this.#options;
    if (all) this.#looked.clear();
    await this.#follow();
    const domains = this.#dueDomains();
    if (domains.length === 0) return;
    const { runRound } = await import("./round.js");
    const before = this.#rotationStates;
    const parts = { ...current(), store, clock, log, signal: this.#stopping.signal };
    const faults = await runRound(parts, { domains });
    if (!faults) return;
    // Record the revision from before the round, so that a domain which the round changed is
    // checked again in a minute.
    for (const domain of domains) {
      this.#looked.set(domain, {
        at: clock.monotonic(),
        revision: before.get(domain)?.rotationState?.revision,
      });
    }
    await this.#follow();
    for (const [domain, cause] of faults) this.#tell({ domain }, cause);
    for (const { domain, selector, next, needsOperator } of this.status()) {
      if (needsOperator) this.#tell({ domain, selector }, next);
    }
  }

  async #follow(): Promise<void> {
    const { current, reloadKeys, store } = this.#options;
    const { settings, keyring } = current();
    const location = { folder: settings.keys, state: store.state };
    this.#rotationStates = await readRotationStates(
      settings.keys,
      settings.domains.keys(),
      store.state,
      this.#rotationStates,
    );
    for (const [domain, copies] of this.#rotationStates) {
      await syncCopies(location, domain, copies).catch((error: unknown) =>
        this.#tell({ domain, copy: "rotation.json" }, causeOf(error)),
      );
    }
    try {
      const changed = await changedDomains(settings, keyring, this.#rotationStates);
      if (changed.size > 0) await reloadKeys(changed);
    } finally {
      const report = reportOf(hostname(), current().keyring, this.#rotationStates);
      await announce(store.state, this.#id, report);
    }
  }

  #dueDomains(): string[] {
    const { current, clock } = this.#options;
    const { settings, keyring } = current();
    const keys = keysByDomain(keyring);
    return [...settings.domains].flatMap(([domain, rules]) => {
      const rotationState = this.#rotationStates.get(domain)?.rotationState;
      const period = periodOf(rules, rotationState, keys.get(domain) ?? [], clock.now());
      if (period === undefined) return [];
      const last = this.#looked.get(domain);
      const fresh =
        last && last.revision === rotationState?.revision && clock.monotonic() - last.at < period;
      return fresh ? [] : domain;
    });
  }

  /** Logs what the operator must do: when the advice changes, and daily while it stands. */
  #tell(about: object, cause: string): void {
    const { clock, log } = this.#options;
    const subject = JSON.stringify(about);
    const last = this.#told.get(subject);
    if (last?.cause === cause && clock.monotonic() - last.at < DAY) return;
    this.#told.set(subject, { cause, at: clock.monotonic() });
    log.warn({ ...about, cause }, "rotation needs attention");
  }
}

/** How often to check a domain. Undefined if it has no rotation under way or due. */
function periodOf(
  { rotate, pending }: DomainSettings,
  rotationState: RotationState | undefined,
  loaded: readonly LoadedKey[],
  now: number,
): number | undefined {
  const entries = rotationState?.keys ?? [];
  if (entries.some(isWaiting) || (pending && rotationState?.releasedAt === undefined)) {
    return WAIT.arriving;
  }
  if (entries.some((entry) => entry.state !== "active" && !isFinished(entry))) return WAIT.leaving;
  if (rotate === undefined) return undefined;
  const active = entries.filter(({ state }) => state === "active");
  const unknown = loaded.some(({ chain }) => chain && !active.some(({ line }) => line === chain));
  const due = active.length === 0 || unknown || active.some(({ since }) => now >= since + rotate);
  return due ? WAIT.leaving : undefined;
}

/** The domains whose keys have changed state, or whose missing key has now been copied here. */
async function changedDomains(
  settings: RotatingSettings,
  keyring: Keyring,
  latest: RotationStates,
): Promise<Set<string>> {
  const changed = new Set<string>();
  for (const domain of settings.domains.keys()) {
    const [loaded, now] = [keyring.rotationStates.get(domain), latest.get(domain)];
    if (loaded !== now && outline(loaded) !== outline(now)) changed.add(domain);
  }
  for (const { domain, selector, fingerprint } of keyring.lacking) {
    const file = keyPath(settings.keys, domain, selector);
    const key = await readPrivateKey(file).catch(() => undefined);
    if (key && fingerprintOf(dkimKey(key)) === fingerprint) changed.add(domain);
  }
  return changed;
}

/** The parts of a domain's rotation state that decide what the keyring holds, as text to compare. */
function outline(copies: StateCopies | undefined): string {
  const { fault, rotationState } = copies ?? {};
  const keys = rotationState?.keys.map((key) => [key.selector, key.state, key.fingerprint]);
  return JSON.stringify([fault, rotationState?.releasedAt, keys]);
}
