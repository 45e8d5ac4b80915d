import type { Settings } from "../config/schema.js";
import type { Stream } from "../config/streams.js";
import type { SharedState } from "../store/store.js";
import { inspectKeyring, type Keyring, type KeyringOptions } from "./keyring.js";
import { readRotationStates } from "./rotation/state-copies.js";

export type KeySettings = Pick<Settings, "keys" | "domains" | "streams">;

/** The keys as rotation has left them, however bad. Without `state`, the keys folder alone tells. */
export async function keyringFor(settings: KeySettings, state?: SharedState): Promise<Keyring> {
  const rotationStates = await readRotationStates(settings.keys, settings.domains.keys(), state);
  return inspectKeyring({ ...keyringOptions(settings), rotationStates });
}

/** The keys that the settings call for: each domain's own, and its streams'. */
function keyringOptions({ keys, domains, streams }: KeySettings): KeyringOptions {
  const overrides = streams.flatMap((stream) =>
    domainsOf(stream).map((domain) => ({ domain, signing: stream })),
  );
  return { folder: keys, domains, overrides };
}

/** The From domains that a stream's mail can have, with undefined for any. */
function domainsOf({ match, rewrite, forwarding }: Stream): (string | undefined)[] {
  const fixed = rewrite?.from?.address.split("@").at(-1)?.toLowerCase();
  if (fixed !== undefined) return [fixed];
  const matched = match.from?.map(({ domain }) => domain) ?? [undefined];
  return forwarding ? [...matched, forwarding.domain] : matched;
}
