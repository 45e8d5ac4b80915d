// Wires the domains that are kept in the store, if `directory` is set.
import { availableParallelism } from "node:os";
import { isDeepStrictEqual } from "node:util";
import type { Clock, Service } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { Directory, Snapshot } from "../directory/directory.js";
import { ClaimCache } from "../directory/domains/cache.js";
import type { DomainsContext, DomainsSettings } from "../directory/domains/context.js";
import { DomainOperations } from "../directory/domains/operations.js";
import { withStoredDomains } from "../directory/domains/signing.js";
import { watchStoredDomains } from "../directory/domains/watch.js";
import { KeyMaker } from "../keys/key-maker.js";
import { SecretBox } from "../keys/secret-box.js";
import type { GuardedSnapshot } from "../signing/guarded-snapshot.js";
import { openDomainStore } from "../store/domains/view.js";
import type { Store } from "../store/store.js";
import { openTenants } from "../store/tenants/view.js";

type State = ReturnType<DomainsContext["current"]>;

interface Parts {
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
}

export interface StoredDomains extends Service {
  /** The snapshot in force, with the stored domains in its directory. */
  readonly snapshot: () => GuardedSnapshot;
  readonly operations: DomainOperations;
}

/** Call this only if the first snapshot has `directory`. */
export function startStoredDomains(base: () => GuardedSnapshot, parts: Parts): StoredDomains {
  let last: { base: GuardedSnapshot; extended: GuardedSnapshot; state: State } | undefined;

  const latest = (): NonNullable<typeof last> => {
    const snapshot = base();
    if (last?.base === snapshot) return last;
    const before = last?.state;
    // Removing `directory` needs a restart, so until then its last settings stay in force.
    const directory = snapshot.settings.directory ?? before?.settings.directory;
    if (!directory) throw new TypeError("Stored domains need the directory settings.");
    // Keeping the box keeps the keys that it has decrypted.
    const isSame = isDeepStrictEqual(before?.settings.directory.secret, directory.secret);
    const box = before && isSame ? before.box : new SecretBox(directory.secret);
    const state = { settings: { ...snapshot.settings, directory }, box };
    const extended = {
      ...snapshot,
      directory: withStoredDomains(snapshot.directory, cache, state),
    };
    return (last = { base: snapshot, extended, state });
  };
  const context = {
    ...contextOf(parts),
    current: () => latest().state,
    // Half of the cores are left for mail.
    keyMaker: new KeyMaker(Math.max(2, availableParallelism() >> 1)),
    onChange: () => cache.expire(),
  };
  const most = (): number => latest().state.settings.directory.cachedKeys;
  const cache: ClaimCache = new ClaimCache(context.store, parts.clock, most);
  const watch = watchStoredDomains(context);
  return {
    snapshot: () => latest().extended,
    operations: new DomainOperations(context),
    stop: () => watch.stop(),
  };
}

/** The directory with the stored domains in it, for a command. It starts no watch. */
export function directoryForCommand(snapshot: Snapshot, parts: Parts): Directory {
  const { directory } = snapshot.settings;
  if (!directory) return snapshot.directory;
  const cache = new ClaimCache(contextOf(parts).store, parts.clock, () => directory.cachedKeys);
  const settings = { ...snapshot.settings, directory };
  const box = new SecretBox(directory.secret);
  return withStoredDomains(snapshot.directory, cache, { settings, box });
}

/** The same operations for a command. Running relays see its changes through the store. */
export function openStoredDomains(settings: DomainsSettings, parts: Parts): DomainOperations {
  const state = { settings, box: new SecretBox(settings.directory.secret) };
  return new DomainOperations({
    ...contextOf(parts),
    current: () => state,
    keyMaker: new KeyMaker(),
  });
}

function contextOf({ store, clock, log }: Parts): Omit<DomainsContext, "current" | "keyMaker"> {
  const tenants = openTenants(store.access);
  const hasTenant = async (name: string): Promise<boolean> => Boolean(await tenants.get(name));
  return { store: openDomainStore(store.access), queue: store, hasTenant, clock, log };
}
