// keys/ makes, loads and rotates the private keys that sign mail. This file is the keyring, which
// answers the question of which keys sign for a domain and stream.
// - A `Keyring` never changes. A reload builds a new one, for all domains or for some
//   (from-settings.ts). Keys are read while it is built, so a message costs only a few map
//   look-ups.
// - A `SelectorChain` is a selector in the settings, with the keys that rotation has made to
//   succeed it. At most one key of a chain signs.
// - `RotationState` (rotation/state.ts) is the stored record of where each key stands.
//
// A key that cannot be loaded is reported as a fault, and is never skipped in silence. A key file
// is never overwritten. A key that rotation makes signs only once its DNS record has been seen.
import { Problem } from "../base/problem.js";
import type { DomainSettings, SigningOverrides } from "../config/domains.js";
import type { Signer } from "../dkim/sign.js";
import { lineage } from "../message/domain.js";
import { keyLoader } from "./key-loader.js";
import type { RotationStates } from "./rotation/state-copies.js";
import {
  emptyChain,
  isPending,
  loadChain,
  type SelectorChain,
  type LoadedKey,
} from "./selector-chain.js";

export type { LoadedKey };

export type Signing =
  | { readonly kind: "sign"; readonly signers: readonly Signer[] }
  /** The domain's record has not been seen yet, so its mail leaves unsigned. */
  | { readonly kind: "pending" }
  /** `cause` is for the log. `forClient` is a clause that names no file, and may go in the reply. */
  | { readonly kind: "broken"; readonly cause: string; readonly forClient?: string };

export interface Keyring {
  /** The configured domain that signs for a canonical From domain. */
  domainFor(fromDomain: string): string | undefined;
  /** `overrides` must be one of the objects that the keyring was loaded with. */
  signingFor(domain: string, overrides?: SigningOverrides): Signing;
  /** Keys that cannot sign. Each is a sentence or two that names the file and the cause. */
  readonly faults: readonly string[];
  /** The same faults, each with the domain and selector that it keeps from signing. */
  readonly unusable: readonly {
    domain: string;
    selector: string;
    cause: string;
    awaited: boolean;
  }[];
  readonly warnings: readonly string[];
  /** The keys that sign, and those that are waiting or retiring in a rotation. */
  readonly keys: readonly LoadedKey[];
  /** Keys that rotation has made, and that cannot be read here. */
  readonly lacking: SelectorChain["lacking"];
  /** The rotation state of each domain at the time that its keys were read. */
  readonly rotationStates: RotationStates;
  /** What was read for each domain. A reload of other domains takes it over as it is. */
  readonly chains: SelectorChains;
}

export interface KeyringOptions {
  readonly folder: string;
  readonly domains: ReadonlyMap<string, DomainSettings>;
  /** One for each stream, with `domain` where the stream is tied to one. */
  readonly overrides?: readonly {
    readonly domain?: string | undefined;
    readonly signing: SigningOverrides;
  }[];
  readonly rotationStates?: RotationStates;
  /** Domains that were loaded earlier under the same settings, and are not to be read again. */
  readonly unchanged?: SelectorChains;
}

/** Each domain's chains, by the selector that the settings give. */
type SelectorChains = ReadonlyMap<string, ReadonlyMap<string, SelectorChain>>;

/** Throws if the settings need keys, but none could be loaded and rotation will make none. */
export function requireSomeKey(keyring: Keyring): Keyring {
  const { keys, faults, unusable } = keyring;
  if (keys.length > 0 || faults.length === 0 || unusable.some((one) => one.awaited)) return keyring;
  throw new Problem(["No key can be loaded.", ...faults].join("\n  "));
}

/** Loads the keyring. A bad key does not make this throw: it is listed in `faults`. */
export async function inspectKeyring(options: KeyringOptions): Promise<Keyring> {
  const { domains, rotationStates = new Map() } = options;
  const loaded = await loadChains(options);
  const chains = withUnknownSelectors(loaded, options);
  const all = [...chains.values()].flatMap((selectors) => [...new Set(selectors.values())]);
  const unusable = [...chains].flatMap(([domain, found]) =>
    [...found].flatMap(([selector, { use }]) =>
      "cause" in use ? { domain, selector, cause: use.cause, awaited: use.kind === "awaited" } : [],
    ),
  );
  const decided = new WeakMap<SigningOverrides, Map<string, Signing>>();
  const none: SigningOverrides = {};

  return {
    domainFor: (fromDomain) => signingDomain(domains, fromDomain),
    signingFor(domain, overrides = none) {
      const known = decided.get(overrides)?.get(domain);
      if (known) return known;
      const byDomain = decided.get(overrides) ?? new Map<string, Signing>();
      const signing = decide(domain, overrides, options, chains);
      decided.set(overrides, byDomain.set(domain, signing));
      return signing;
    },
    faults: [...new Set(unusable.map(({ cause }) => cause))],
    unusable,
    warnings: [
      ...new Set(all.flatMap((chain) => chain.warnings)),
      ...ed25519Alone(options, chains),
    ],
    keys: all.flatMap((chain) => chain.keys),
    lacking: all.flatMap((chain) => chain.lacking),
    rotationStates,
    chains: loaded,
  };
}

/** The domain itself, or else the nearest parent that takes subdomains. */
function signingDomain(domains: KeyringOptions["domains"], from: string): string | undefined {
  if (domains.has(from)) return from;
  return lineage(from).find((parent) => domains.get(parent)?.subdomains);
}

async function loadChains(options: KeyringOptions): Promise<SelectorChains> {
  const { folder, domains, overrides = [], rotationStates } = options;
  const load = keyLoader(folder);
  const chains = new Map<string, ReadonlyMap<string, SelectorChain>>();
  const roaming = roamingSelectors(options);
  const tied = new Map<string | undefined, string[]>();
  for (const { domain, signing } of overrides) {
    const owner = domain && signingDomain(domains, domain);
    tied.set(owner, [...(tied.get(owner) ?? []), ...(signing.selectors ?? [])]);
  }
  for (const [domain, settings] of domains) {
    const kept = options.unchanged?.get(domain);
    if (kept) {
      chains.set(domain, kept);
      continue;
    }
    const needed = [...settings.selectors, ...(tied.get(domain) ?? [])];
    const source = { domain, settings, copies: rotationStates?.get(domain), load };
    const found = new Map<string, SelectorChain>();
    for (const selector of new Set([...needed, ...roaming, ...settings.keys.keys()])) {
      const listed = needed.includes(selector) || roaming.has(selector);
      const chain = await loadChain(source, selector, listed);
      const optional = !needed.includes(selector) && !settings.keys.has(selector);
      if (chain.use.kind === "absent" && optional) continue;
      found.set(selector, [...found.values()].find(({ name }) => name === chain.name) ?? chain);
    }
    chains.set(domain, found);
  }
  return chains;
}

/** The selectors of streams that are not tied to a domain. Any domain may have a key for them. */
function roamingSelectors({ overrides = [] }: KeyringOptions): Set<string> {
  return new Set(overrides.flatMap((one) => (one.domain ? [] : (one.signing.selectors ?? []))));
}

/**
 * Marks a stream's selector as absent in every domain if no domain has a key for it. The name is
 * probably mistyped, and signing with the domain's usual key would hide the mistake.
 */
function withUnknownSelectors(chains: SelectorChains, options: KeyringOptions): SelectorChains {
  const unknown = [...roamingSelectors(options)]
    .filter((name) => ![...chains.values()].some((found) => found.has(name)))
    .map((name) => {
      const cause = `A stream signs with the selector ${name}, but no domain in ${options.folder} has ${name}.pem. \`sealpost keygen\` makes a key.`;
      return [name, emptyChain(name, { kind: "absent", cause })] as const;
    });
  if (unknown.length === 0) return chains;
  return new Map([...chains].map(([domain, found]) => [domain, new Map([...found, ...unknown])]));
}

function decide(
  domain: string,
  overrides: SigningOverrides,
  options: KeyringOptions,
  chains: SelectorChains,
): Signing {
  const { domains, rotationStates } = options;
  const settings = domains.get(domain);
  if (!settings) return { kind: "broken", cause: `${domain} is not under domains.` };
  if (isPending(settings, rotationStates?.get(domain))) {
    // The parent domain signed this mail before the subdomain got its own entry. The parent goes on
    // signing until the subdomain's record has been seen.
    const parent = lineage(domain).find((one) => one !== domain && domains.get(one)?.subdomains);
    const meanwhile = parent === undefined ? undefined : decide(parent, overrides, options, chains);
    return meanwhile?.kind === "sign" ? meanwhile : { kind: "pending" };
  }
  const usesOf = (
    selectors: readonly string[] = [],
  ): Exclude<SelectorChain["use"], { kind: "unseen" }>[] =>
    [...new Set(selectors.map((selector) => chains.get(domain)?.get(selector)?.use))].flatMap(
      (use) => (use && use.kind !== "unseen" ? use : []),
    );
  // A stream that spans several domains may have keys under only some of them. The other domains
  // sign with their usual selectors.
  const chosen = usesOf(overrides.selectors);
  const signers: Signer[] = [];
  for (const use of chosen.length > 0 ? chosen : usesOf(settings.selectors)) {
    if (use.kind !== "signs") return { kind: "broken", cause: use.cause };
    signers.push(signerOf(use.key, settings, overrides));
  }
  if (signers.length > 0) return { kind: "sign", signers };
  const cause = `No DNS record has been seen yet for any selector of ${domain}. \`sealpost rotate --status\` says what to publish.`;
  return { kind: "broken", cause };
}

function signerOf(loaded: LoadedKey, settings: DomainSettings, stream: SigningOverrides): Signer {
  const { domain, selector, key } = loaded;
  return {
    domain,
    selector,
    key,
    hash: settings.hash,
    canonicalization: stream.canonicalization ?? settings.canonicalization,
    policy: {
      headers: stream.headers ?? settings.headers,
      oversign: stream.oversign ?? settings.oversign,
    },
    expiresIn: stream.expires ?? settings.expires,
    identity: settings.identity,
  };
}

function ed25519Alone(options: KeyringOptions, chains: SelectorChains): Set<string> {
  const { domains, overrides = [] } = options;
  const warnings = new Set<string>();
  for (const [domain, found] of chains) {
    const keys = [...found.values()].flatMap((chain) => chain.keys);
    if (keys.every(({ key }) => key.algorithm === "rsa")) continue;
    const streams = overrides.filter(
      (one) => !one.domain || signingDomain(domains, one.domain) === domain,
    );
    for (const stream of [{}, ...streams.map((one) => one.signing)]) {
      const signing = decide(domain, stream, options, chains);
      if (signing.kind !== "sign") continue;
      if (signing.signers.some(({ key }) => key.algorithm === "rsa")) continue;
      const selectors = signing.signers.map(({ selector }) => selector).join(", ");
      warnings.add(
        `${domain} signs with Ed25519 alone (${selectors}), which large receivers ignore. List an RSA selector beside it.`,
      );
    }
  }
  return warnings;
}
