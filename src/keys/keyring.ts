// Which keys sign what. Every key is read once, here, so that a message costs a few map look-ups.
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
  | { readonly kind: "broken"; readonly cause: string };

export interface Keyring {
  /** The configured domain that signs for a canonical From domain. */
  domainFor(fromDomain: string): string | undefined;
  /** `overrides` is one of the objects that the keyring was loaded with. */
  signingFor(domain: string, overrides?: SigningOverrides): Signing;
  /** Keys that cannot sign. Each is a sentence or two that names the file and the cause. */
  readonly faults: readonly string[];
  /** The same faults, by the selector that each holds up. */
  readonly unusable: readonly {
    domain: string;
    selector: string;
    cause: string;
    awaited: boolean;
  }[];
  readonly warnings: readonly string[];
  /** Those that sign, and those that rotation has waiting or retiring. */
  readonly keys: readonly LoadedKey[];
  /** Keys that rotation has made, and that cannot be read here. */
  readonly lacking: SelectorChain["lacking"];
  /** The state of rotation that it was loaded with. */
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

/** Each domain's lines, by the selector that the settings give. */
type SelectorChains = ReadonlyMap<string, ReadonlyMap<string, SelectorChain>>;

/** Throws only where keys are called for, and none can be loaded or is about to be made. */
export function requireSomeKey(keyring: Keyring): Keyring {
  const { keys, faults, unusable } = keyring;
  if (keys.length > 0 || faults.length === 0 || unusable.some((one) => one.awaited)) return keyring;
  throw new Problem(["No key can be loaded.", ...faults].join("\n  "));
}

/** The keyring however bad its keys are. */
export async function inspectKeyring(options: KeyringOptions): Promise<Keyring> {
  const { domains, rotationStates = new Map() } = options;
  const chains = await loadChains(options);
  const lines = withUnknownSelectors(chains, options);
  const all = [...lines.values()].flatMap((selectors) => [...new Set(selectors.values())]);
  const unusable = [...lines].flatMap(([domain, found]) =>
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
      const signing = decide(domain, overrides, options, lines);
      decided.set(
        overrides,
        (decided.get(overrides) ?? new Map<string, Signing>()).set(domain, signing),
      );
      return signing;
    },
    faults: [...new Set(unusable.map(({ cause }) => cause))],
    unusable,
    warnings: [...new Set(all.flatMap((line) => line.warnings)), ...ed25519Alone(options, lines)],
    keys: all.flatMap((line) => line.keys),
    lacking: all.flatMap((line) => line.lacking),
    rotationStates,
    chains,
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
  const lines = new Map<string, ReadonlyMap<string, SelectorChain>>();
  const roaming = roamingSelectors(options);
  const tied = new Map<string | undefined, string[]>();
  for (const { domain, signing } of overrides) {
    const owner = domain && signingDomain(domains, domain);
    tied.set(owner, [...(tied.get(owner) ?? []), ...(signing.selectors ?? [])]);
  }
  for (const [domain, settings] of domains) {
    const kept = options.unchanged?.get(domain);
    if (kept) {
      lines.set(domain, kept);
      continue;
    }
    const needed = [...settings.selectors, ...(tied.get(domain) ?? [])];
    const source = { domain, settings, copies: rotationStates?.get(domain), load };
    const found = new Map<string, SelectorChain>();
    for (const selector of new Set([...needed, ...roaming, ...settings.keys.keys()])) {
      const line = await loadChain(
        source,
        selector,
        needed.includes(selector) || roaming.has(selector),
      );
      const optional = !needed.includes(selector) && !settings.keys.has(selector);
      if (line.use.kind === "absent" && optional) continue;
      found.set(selector, [...found.values()].find(({ name }) => name === line.name) ?? line);
    }
    lines.set(domain, found);
  }
  return lines;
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
  lines: SelectorChains,
): Signing {
  const { domains, rotationStates } = options;
  const settings = domains.get(domain);
  if (!settings) return { kind: "broken", cause: `${domain} is not under domains.` };
  if (isPending(settings, rotationStates?.get(domain))) {
    // A parent signed this mail before the domain had an entry, and goes on until its turn comes.
    const parent = lineage(domain).find((one) => one !== domain && domains.get(one)?.subdomains);
    const meanwhile = parent === undefined ? undefined : decide(parent, overrides, options, lines);
    return meanwhile?.kind === "sign" ? meanwhile : { kind: "pending" };
  }
  const usesOf = (
    selectors: readonly string[] = [],
  ): Exclude<SelectorChain["use"], { kind: "unseen" }>[] =>
    [...new Set(selectors.map((selector) => lines.get(domain)?.get(selector)?.use))].flatMap(
      (use) => (use && use.kind !== "unseen" ? use : []),
    );
  // A stream that spans domains may have keys under only some. The others sign as they always do.
  const chosen = usesOf(overrides.selectors);
  const signers: Signer[] = [];
  for (const use of chosen.length > 0 ? chosen : usesOf(settings.selectors)) {
    if (use.kind !== "signs") return { kind: "broken", cause: use.cause };
    signers.push(signerOf(use.key, settings, overrides));
  }
  if (signers.length > 0) return { kind: "sign", signers };
  const cause = `No record of the selectors of ${domain} has been seen. \`sealpost rotate --status\` says what to publish.`;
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

function ed25519Alone(options: KeyringOptions, lines: SelectorChains): Set<string> {
  const { domains, overrides = [] } = options;
  const warnings = new Set<string>();
  for (const [domain, found] of lines) {
    const keys = [...found.values()].flatMap((line) => line.keys);
    if (keys.every(({ key }) => key.algorithm === "rsa")) continue;
    const streams = overrides.filter(
      (one) => !one.domain || signingDomain(domains, one.domain) === domain,
    );
    for (const stream of [{}, ...streams.map((one) => one.signing)]) {
      const signing = decide(domain, stream, options, lines);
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
