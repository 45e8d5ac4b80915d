// Keeps the claims that mail has needed lately, so that a message costs no read of the store. Before
// an answer is given, the store's log of changes is read if that was not done in the last half
// second. So a change on one relay holds on all of them within that time, and an idle relay asks nothing.
import { MINUTE, type Clock } from "../../base/clock.js";
import type { SecretBox } from "../../keys/secret-box.js";
import type { DomainStore, NameClaims } from "../../store/domains/records.js";
import { mainKey, openKey, type OpenedKey } from "./claim-keys.js";
import { usableReturnPath } from "./save.js";

const FRESH_FOR = 500;
/** `queue move` adds rows that the log does not mention, so no name counts as unclaimed for long. */
const UNCLAIMED_FOR = 10 * MINUTE;
const MOST_UNCLAIMED = 10_000;

export interface CachedName {
  readonly pending: readonly string[];
  readonly verified?: {
    readonly tenant: string;
    readonly returnPath: string | undefined;
    /** Decrypts the key on first use. */
    key(box: SecretBox): Promise<OpenedKey>;
  };
}

export class ClaimCache {
  readonly #store: DomainStore;
  readonly #clock: Clock;
  readonly #most: () => number;
  /** In order of use, the least recent first. */
  readonly #claimed = new Map<string, CachedName>();
  /** Kept apart, so that mail from many foreign domains pushes out no key. */
  readonly #unclaimedAt = new Map<string, number>();
  #position: number | undefined;
  #lastSync: { readonly at: number; readonly done: Promise<void> } | undefined;

  constructor(store: DomainStore, clock: Clock, most: () => number) {
    this.#store = store;
    this.#clock = clock;
    this.#most = most;
  }

  /** Makes the next look-up read the log of changes first. */
  expire(): void {
    this.#lastSync = undefined;
  }

  /** The claims to each of these names that has any. Rejects if the store cannot answer. */
  async lookUp(names: readonly string[]): Promise<Map<string, CachedName>> {
    await this.#sync();
    const now = this.#clock.monotonic();
    const found = new Map<string, CachedName>();
    const unknown: string[] = [];
    for (const name of names) {
      const entry = this.#claimed.get(name);
      if (entry) found.set(name, entry);
      else if (now - (this.#unclaimedAt.get(name) ?? -Infinity) > UNCLAIMED_FOR) unknown.push(name);
    }
    const position = this.#position;
    if (unknown.length > 0) {
      for (const claims of await this.#store.claimsTo(unknown)) {
        found.set(claims.name, entryOf(claims));
      }
    }
    // If a change was noted during the read, what was read may be older than that change.
    if (position !== this.#position) return found;
    for (const [name, entry] of found) keep(this.#claimed, name, entry, this.#most());
    for (const name of unknown) {
      if (!found.has(name)) keep(this.#unclaimedAt, name, now, MOST_UNCLAIMED);
    }
    return found;
  }

  #sync(): Promise<void> {
    const at = this.#clock.monotonic();
    if (this.#lastSync && at - this.#lastSync.at < FRESH_FOR) return this.#lastSync.done;
    const done = this.#readChanges();
    this.#lastSync = { at, done };
    done.catch(() => this.expire());
    return done;
  }

  async #readChanges(): Promise<void> {
    const { position, names } = await this.#store.changesSince(this.#position);
    for (const cached of [this.#claimed, this.#unclaimedAt]) {
      if (names) for (const name of names) cached.delete(name);
      else cached.clear();
    }
    this.#position = position;
  }
}

function keep<Value>(map: Map<string, Value>, name: string, value: Value, most: number): void {
  map.delete(name);
  map.set(name, value);
  if (map.size <= most) return;
  for (const oldest of map.keys()) {
    map.delete(oldest);
    if (map.size <= most) return;
  }
}

function entryOf({ name, verified, pending }: NameClaims): CachedName {
  if (!verified) return { pending };
  const { tenant } = verified;
  const stored = mainKey(verified);
  let opened: { box: SecretBox; key: Promise<OpenedKey> } | undefined;
  const key = (box: SecretBox): Promise<OpenedKey> => {
    if (opened?.box !== box) opened = { box, key: openKey(box, { name, tenant }, stored) };
    return opened.key;
  };
  return { pending, verified: { tenant, returnPath: usableReturnPath(verified), key } };
}
