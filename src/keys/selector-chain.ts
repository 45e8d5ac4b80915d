// A selector in the settings names a line of keys: the key that the operator made, then each one
// that rotation put in its place. This finds the keys of a line, and the one that signs.
import type { DomainSettings } from "../config/domains.js";
import { fingerprintOf } from "./generate.js";
import type { FoundKey, KeyLoader, Slot } from "./key-loader.js";
import type { Copies } from "./rotation/state-copies.js";
import { isWaiting, lineOf, type Entry, type KeyState } from "./rotation/state.js";

export interface LoadedKey extends FoundKey {
  /** Absent for a key under `keys` that no list of selectors names. */
  readonly line?: string | undefined;
  readonly state: KeyState;
  /** As a rule the active key. A retiring one stands in where its successor cannot be read. */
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
  readonly copies: Copies | undefined;
  readonly load: KeyLoader;
}

/** Once released, a domain never goes back to unsigned, though `pending` stays in its settings. */
export function isPending({ pending }: DomainSettings, copies: Copies | undefined): boolean {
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
  // Any key might be one that has been revoked.
  if (fault !== undefined) return emptyChain(selector, { kind: "broken", cause: fault });
  const name = rotationState ? lineOf(rotationState, selector) : selector;
  const entries =
    rotationState?.keys.filter((key) => key.line === name && key.state !== "revoked") ?? [];
  return entries.length > 0 ? rotated(source, name, entries) : untouched(source, selector, listed);
}

async function untouched(source: Source, name: string, listed: boolean): Promise<SelectorChain> {
  const { domain, settings, copies, load } = source;
  const slot = await load(domain, name, settings);
  if (slot.kind !== "loaded") {
    const first =
      slot.kind === "absent" && settings.makesFirstKey && settings.selectors[0] === name;
    return emptyChain(name, first ? awaited(domain) : slot);
  }
  const pending = isPending(settings, copies);
  const key: LoadedKey = {
    ...slot.key,
    delegate: settings.delegate,
    line: listed ? name : undefined,
    state: pending ? "generated" : "active",
    signs: listed && !pending,
  };
  const use: Use = pending ? { kind: "unseen" } : { kind: "signs", key };
  return { name, use, keys: [key], lacking: [], warnings: slot.warnings };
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
    entries.map(async (entry) => ({ entry, slot: await loadEntry(source, entry) })),
  );
  // An operator who takes `pending` away vouches for the record.
  const current = found.find(
    ({ entry }) =>
      entry.state === "active" || (isWaiting(entry) && !entry.made && !settings.pending),
  );
  const standIns = found.filter(({ entry }) => entry.state === "retiring").toReversed();
  const signer = current && [current, ...standIns].find(({ slot }) => slot.kind === "loaded");
  const keys = found.flatMap(({ entry, slot }): LoadedKey | [] => {
    const place = { line: name, state: entry.state, signs: entry === signer?.entry };
    return slot.kind === "loaded" ? { ...slot.key, delegate: settings.delegate, ...place } : [];
  });
  const missed = found.filter(
    ({ entry, slot }) => slot.kind !== "loaded" && entry.state !== "retiring",
  );

  const key = keys.find(({ signs }) => signs);
  let use: Use = settings.pending ? { kind: "unseen" } : awaited(domain);
  if (key) use = { kind: "signs", key };
  else if (current && current.slot.kind !== "loaded") use = { ...current.slot, kind: "broken" };
  const warnings = found.flatMap((one) => {
    if (one.slot.kind === "loaded") return one.entry.state === "retiring" ? [] : one.slot.warnings;
    return missed.includes(one) && use.kind !== "broken" ? one.slot.cause : [];
  });
  const lacking = missed.flatMap(({ entry: { made, selector, fingerprint } }) =>
    made ? { domain, selector, fingerprint } : [],
  );
  return { name, use, keys, lacking, warnings };
}

/** A key of the operator's is whatever the settings lead to. One of ours must be the very key. */
async function loadEntry({ domain, settings, load }: Source, entry: Entry): Promise<Slot> {
  if (!entry.made) return load(domain, entry.selector, settings);
  const slot = await load(domain, entry.selector, { ...settings, keys: new Map() });
  if (slot.kind === "loaded" && fingerprintOf(slot.key.key) === entry.fingerprint) return slot;
  if (slot.kind === "broken") return slot;
  const trouble = slot.kind === "absent" ? "is not in the keys folder" : "holds another key";
  const cause = `${domain}/${entry.selector}.pem, which rotation made, ${trouble}. Copy it from the relay that made it, or from a backup.`;
  return { kind: "broken", cause };
}
