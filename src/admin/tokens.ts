// Checks admin tokens, and slows down an address that guesses. Each check reads the current
// settings, so a reload revokes a token at once.
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { HOUR, MINUTE, SECOND, type Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { AdminSettings } from "../config/admin.js";
import { clientKey } from "../config/network.js";

export type Role = "admin" | "submit";

/** Who presented a valid token. It has the token's digest only, so a session may keep it. */
export interface Holder {
  readonly name: string;
  readonly role: Role;
  readonly digest: Buffer;
}

type TokenCheck =
  | { readonly kind: "right"; readonly holder: Holder }
  | { readonly kind: "wrong" }
  /** This address has guessed too often, and is not told whether the token is right. */
  | { readonly kind: "wait"; readonly retryIn: number };

interface Guesses {
  count: number;
  lastAt: number;
  /**
   * The latest wrong tokens. A repeat is not counted as a guess: it is a client with an old token.
   */
  recent: readonly Buffer[];
}

interface Options {
  readonly current: () => AdminSettings["tokens"] | undefined;
  readonly clock: Clock;
  readonly log: Log;
  /** Called for each wrong token, to count it. */
  readonly onWrong?: () => void;
}

const FREE_GUESSES = 10;
const LONGEST_DELAY = MINUTE;
/** Guesses are forgotten after this long with no more of them. */
const MEMORY = HOUR;
const MOST_ADDRESSES = 10_000;

export class Tokens {
  readonly #options: Options;
  readonly #key = randomBytes(32);
  readonly #holders = new WeakMap<object, readonly Holder[]>();
  readonly #guesses = new Map<string, Guesses>();
  /** The pairs of address and token that have been accepted before. */
  readonly #proven = new Map<string, true>();

  constructor(options: Options) {
    this.#options = options;
  }

  /** Whether the settings give any token this role. */
  has(role: Role): boolean {
    return this.#current().some((holder) => holder.role === role);
  }

  /** Checks a token that came from the IP address `client`. The caller checks the role. */
  check(token: string, client: string): TokenCheck {
    const now = this.#options.clock.monotonic();
    const address = clientKey(client);
    const earlier = this.#guesses.get(address);
    const guesses = earlier && now - earlier.lastAt < MEMORY ? earlier : undefined;
    const retryIn = guesses ? guesses.lastAt + delayAfter(guesses.count) - now : 0;
    const digest = this.#digest(token);
    // A token that this address has used before skips the delay. Behind a proxy all clients share
    // one address, and one that guesses must not stop the others' mail.
    const proof = `${address} ${digest.toString("base64")}`;
    if (retryIn > 0 && !this.#proven.has(proof)) return { kind: "wait", retryIn };

    // All digests have the same length and all are compared, so the timing reveals nothing.
    const [holder] = this.#current().filter((it) => timingSafeEqual(it.digest, digest));
    if (holder) {
      remember(this.#proven, proof, true);
      return { kind: "right", holder };
    }

    this.#options.onWrong?.();
    if (guesses?.recent.some((seen) => seen.equals(digest))) return { kind: "wrong" };
    this.#options.log.warn({ client }, "wrong token");
    const recent = [digest, ...(guesses?.recent ?? [])].slice(0, FREE_GUESSES);
    remember(this.#guesses, address, { count: (guesses?.count ?? 0) + 1, lastAt: now, recent });
    return { kind: "wrong" };
  }

  /** Whether a token that was right earlier still is, under the same name and role. */
  stillHolds({ name, role, digest }: Holder): boolean {
    return this.#current().some(
      (it) => it.name === name && it.role === role && it.digest.equals(digest),
    );
  }

  #current(): readonly Holder[] {
    const tokens = this.#options.current();
    if (!tokens) return [];
    const holders =
      this.#holders.get(tokens) ??
      [...tokens].map(([name, { role, token }]) => ({ name, role, digest: this.#digest(token) }));
    this.#holders.set(tokens, holders);
    return holders;
  }

  #digest(token: string): Buffer {
    return createHmac("sha256", this.#key).update(token).digest();
  }
}

/** Stores an entry. When the map is full, the entry that was stored longest ago is dropped. */
function remember<Value>(memory: Map<string, Value>, key: string, value: Value): void {
  memory.delete(key);
  memory.set(key, value);
  const [oldest = key] = memory.keys();
  if (memory.size > MOST_ADDRESSES) memory.delete(oldest);
}

function delayAfter(guesses: number): number {
  if (guesses < FREE_GUESSES) return 0;
  return Math.min(SECOND * 2 ** (guesses - FREE_GUESSES), LONGEST_DELAY);
}
