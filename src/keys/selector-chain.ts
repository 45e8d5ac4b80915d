// A selector in the settings names a chain of keys: the key that the operator made, then each key
// that rotation made to succeed it. This file loads a chain's keys and picks the one that signs.
import type { DomainSettings } from "../config/domains.js";
import { fingerprintOf } from "./generate.js";
import type { FoundKey, KeyLoader, LoadResult } from "./key-loader.js";
import type { StateCopies } from "./rotation/state-copies.js";
import { isWaiting, chainOf, type Entry, type KeyState } from "./rotation/state.js";

export interface LoadedKey extends FoundKey {
  /** The name of the key's chain. Absent for a key under `keys` that no `selectors` list names. */
  readonly chain?: string | undefined;
  readonly state: KeyState;
  /** Normally true of the active key. If that cannot be read, a retiring key signs in its place. */
  readonly signs: boolean;
}

type Use =
  | { readonly kind: "signs"; readonly key: LoadedKey }
  /** A pending domain's key, whose record has not been seen. */
  | { readonly kind: "unseen" }
  /** `awaited`: rotation has yet to make the first key, or to see its record. */
  | { readonly kind: "absent" | "broken" | "awaited"; readonly cause: string };

export interface SelectorChain {
  readonly name: string;
  readonly use: Use;
  readonly keys: readonly LoadedKey[];
  readonly lacking: readonly { domain: string; selector: string; fingerprint: string }[];
  readonly warnings: readonly string[];
}

interface Source {
  readonly domain: string;
  readonly settings: DomainSettings;
  readonly copies: StateCopies | undefined;
  readonly load: KeyLoader;
}

/**
 * Whether a domain's mail still leaves unsigned. Once a domain has begun to sign it never goes
 * back, even though `pending` stays in its settings.
 */
export function isPending({ pending }: DomainSettings, copies: StateCopies | undefined): boolean {
  return pending && copies?.fault === undefined && copies?.rotationState?.releasedAt === undefined;
}

export function emptyChain(name: string, use: Use): SelectorChain {
  return { name, use, keys: [], lacking: [], warnings: [] };
}

export async function loadChain(
  source: Source,
  selector: string,
  listed: boolean,
): Promise<SelectorChain> {
  const { rotationState, fault } = source.copies ?? {};
  // Without a readable rotation state nothing may sign, because any key might have been revoked.
  if (fault !== undefined) return emptyChain(selector, { kind: "broken", cause: fault });
  const name = rotationState ? chainOf(rotationState, selector) : selector;
  const entries =
    rotationState?.keys.filter((key) => key.line === name && key.state !== "revoked") ?? [];
  return entries.length > 0 ? rotated(source, name, entries) : untouched(source, selector, listed);
}

async function untouched(source: Source, name: string, listed: boolean): Promise<SelectorChain> {
  const { domain, settings, copies, load } = source;
  const result = await load(domain, name, settings);
  if (result.kind !== "loaded") {
    const first =
      result.kind === "absent" && settings.makesFirstKey && settings.selectors[0] === name;
    return emptyChain(name, first ? awaited(domain) : result);
  }
  const pending = isPending(settings, copies);
  const key: LoadedKey = {
    ...result.key,
    delegate: settings.delegate,
    chain: listed ? name : undefined,
    state: pending ? "generated" : "active",
    signs: listed && !pending,
  };
  const use: Use = pending ? { kind: "unseen" } : { kind: "signs", key };
  return { name, use, keys: [key], lacking: [], warnings: result.warnings };
}

function awaited(domain: string): Use {
  const cause = `${domain} has no published key yet. The relay or \`sealpost rotate\` makes the first, and \`sealpost rotate --status\` says what to publish.`;
  return { kind: "awaited", cause };
}

async function rotated(
  source: Source,
  name: string,
  entries: readonly Entry[],
): Promise<SelectorChain> {
  const { domain, settings } = source;
  const found = await Promise.all(
    entries.map(async (entry) => ({ entry, result: await loadEntry(source, entry) })),
  );
  // If the operator removes `pending`, assume that the DNS record is published, and start signing.
  const current = found.find(
    ({ entry }) =>
      entry.state === "active" || (isWaiting(entry) && !entry.made && !settings.pending),
  );
  const standIns = found.filter(({ entry }) => entry.state === "retiring").toReversed();
  const signer = current && [current, ...standIns].find(({ result }) => result.kind === "loaded");
  const keys = found.flatMap(({ entry, result }): LoadedKey | [] => {
    const place = { chain: name, state: entry.state, signs: entry === signer?.entry };
    return result.kind === "loaded" ? { ...result.key, delegate: settings.delegate, ...place } : [];
  });
  const missed = found.filter(
    ({ entry, result }) => result.kind !== "loaded" && entry.state !== "retiring",
  );

  const key = keys.find(({ signs }) => signs);
  let use: Use = settings.pending ? { kind: "unseen" } : awaited(domain);
  if (key) use = { kind: "signs", key };
  else if (current && current.result.kind !== "loaded") use = { ...current.result, kind: "broken" };
  const warnings = found.flatMap((one) => {
    const { entry, result } = one;
    if (result.kind === "loaded") return entry.state === "retiring" ? [] : result.warnings;
    return missed.includes(one) && use.kind !== "broken" ? result.cause : [];
  });
  const lacking = missed.flatMap(({ entry: { made, selector, fingerprint } }) =>
    made ? { domain, selector, fingerprint } : [],
  );
  return { name, use, keys, lacking, warnings };
}

/**
 * Loads the key of one entry. The operator's key is whichever the settings point to. A key that
 * rotation made must match its stored fingerprint.
 */
async function loadEntry({ domain, settings, load }: Source, entry: Entry): Promise<LoadResult> {
  if (!entry.made) return load(domain, entry.selector, settings);
  const result = await load(domain, entry.selector, { ...settings, keys: new Map() });
  if (result.kind === "loaded" && fingerprintOf(result.key.key) === entry.fingerprint) {
    return result;
  }
  if (result.kind === "broken") return result;
  const failure = result.kind === "absent" ? "is not in the keys folder" : "holds another key";
  const cause = `${domain}/${entry.selector}.pem, which rotation made, ${failure}. Copy it from the relay that made it, or from a backup.`;
  return { kind: "broken", cause };
}
