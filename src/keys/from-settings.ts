import type { Settings } from "../config/schema.js";
import type { Stream } from "../config/streams.js";
import type { SharedState } from "../store/state/records.js";
import { inspectKeyring, type Keyring, type KeyringOptions } from "./keyring.js";
import { readRotationStates } from "./rotation/state-copies.js";

export type KeySettings = Pick<Settings, "keys" | "domains" | "streams">;

/**
 * Loads every domain's keys, as rotation has left them. Bad keys become faults of the keyring.
 * Without `state`, the rotation state is read from the keys folder alone.
 */
export async function keyringFor(settings: KeySettings, state?: SharedState): Promise<Keyring> {
  const rotationStates = await readRotationStates(settings.keys, settings.domains.keys(), state);
  return inspectKeyring({ ...keyringOptions(settings), rotationStates });
}

/**
 * Reads the keys and rotation state of the `changed` domains again, and gives a new keyring that
 * takes every other domain from `keyring`. `settings` must be those that `keyring` was loaded with.
 */
export async function reloadDomains(
  keyring: Keyring,
  settings: KeySettings,
  changed: ReadonlySet<string>,
  state?: SharedState,
): Promise<Keyring> {
  const isUnchanged = ([domain]: [string, unknown]): boolean => !changed.has(domain);
  const configured = [...changed].filter((domain) => settings.domains.has(domain));
  const fresh = await readRotationStates(settings.keys, configured, state);
  const rotationStates = new Map([...[...keyring.rotationStates].filter(isUnchanged), ...fresh]);
  const unchanged = new Map([...keyring.chains].filter(isUnchanged));
  return inspectKeyring({ ...keyringOptions(settings), rotationStates, unchanged });
}

/** The keys that the settings call for: each domain's own, and its streams'. */
function keyringOptions({ keys, domains, streams }: KeySettings): KeyringOptions {
  const overrides = streams.flatMap((stream) =>
    domainsOf(stream).map((domain) => ({ domain, signing: stream })),
  );
  return { folder: keys, domains, overrides };
}

/** The From domains that a stream's mail can have. Undefined stands for any domain. */
function domainsOf({ match, rewrite, forwarding }: Stream): (string | undefined)[] {
  const fixed = rewrite?.from?.address.split("@").at(-1)?.toLowerCase();
  if (fixed !== undefined) return [fixed];
  const matched = match.from?.map(({ domain }) => domain) ?? [undefined];
  return forwarding ? [...matched, forwarding.domain] : matched;
}
