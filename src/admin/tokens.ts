// Checks admin tokens, and slows down an address that guesses. Each check reads the current
// directory, so a reload revokes a token at once.
import { HOUR, MINUTE, SECOND, type Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import { clientKey } from "../config/network.js";
import type { Snapshot, Token } from "../directory/directory.js";
import { tokenDigest } from "../directory/from-settings.js";

export type Role = Token["role"];

/** Who presented a valid token. It does not include the secret. */
export type Holder = Token;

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
  recent: readonly string[];
}

interface Options {
  readonly snapshot: () => Pick<Snapshot, "settings" | "directory">;
  readonly clock: Clock;
  readonly log: Log;
  /** Whether the operator's own tokens count as wrong, as they do on the tenants' listener. */
  readonly tenantsOnly?: boolean;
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
  readonly #guesses = new Map<string, Guesses>();
  /** The pairs of address and token that have been accepted before. */
  readonly #proven = new Map<string, true>();

  constructor(options: Options) {
    this.#options = options;
  }

  /** Whether the settings give any token one of these roles. */
  has(...roles: Role[]): boolean {
    const tokens = this.#options.snapshot().settings.admin?.tokens.values() ?? [];
    return [...tokens].some((token) => roles.includes(token.role));
  }

  /** Whether tokens can be in the store, as well as in the settings. */
  get takesTenants(): boolean {
    return this.#options.snapshot().settings.directory !== undefined;
  }

  /** Checks a token that came from the IP address `client`. The caller checks the role. */
  async check(token: string, client: string): Promise<TokenCheck> {
    // Nothing below awaits, so guesses that arrive together are still counted one by one.
    const found = await this.#options.snapshot().directory.token(token);
    const holder = this.#options.tenantsOnly && found?.tenant === undefined ? undefined : found;
    const now = this.#options.clock.monotonic();
    const address = clientKey(client);
    const earlier = this.#guesses.get(address);
    const guesses = earlier && now - earlier.lastAt < MEMORY ? earlier : undefined;
    const retryIn = guesses ? guesses.lastAt + delayAfter(guesses.count) - now : 0;
    const digest = tokenDigest(token);
    // A token that this address has used before skips the delay. Behind a proxy all clients share
    // one address, and one that guesses must not stop the others' mail.
    const proof = `${address} ${digest}`;
    // A tenant's token cannot be guessed, so it never waits for another tenant's mistakes.
    const exempt = holder?.tenant !== undefined || this.#proven.has(proof);
    if (retryIn > 0 && !exempt) return { kind: "wait", retryIn };

    if (holder) {
      if (holder.tenant === undefined) remember(this.#proven, proof, true);
      return { kind: "right", holder };
    }

    this.#options.onWrong?.();
    if (guesses?.recent.includes(digest)) return { kind: "wrong" };
    this.#options.log.warn({ client }, "wrong token");
    const recent = [digest, ...(guesses?.recent ?? [])].slice(0, FREE_GUESSES);
    remember(this.#guesses, address, { count: (guesses?.count ?? 0) + 1, lastAt: now, recent });
    return { kind: "wrong" };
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
