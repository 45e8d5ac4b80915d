// The directory that answers from `domains`, `access.users` and `admin.tokens` in the settings.
import { createHmac, randomBytes } from "node:crypto";
import type { Settings } from "../config/schema.js";
import { keyringFor } from "../keys/from-settings.js";
import { requireSomeKey, type Keyring } from "../keys/keyring.js";
import type { SharedState } from "../store/state/records.js";
import type { Directory, Snapshot } from "./directory.js";
import { userRights } from "./rights.js";

// Tokens are looked up by a keyed digest, so the time that a look-up takes says nothing about how
// close a guess was. The key never leaves this process.
const digestKey = randomBytes(32);

export function tokenDigest(secret: string): string {
  return createHmac("sha256", digestKey).update(secret).digest("base64");
}

/** Reads every key. Rejects with a `Problem` if keys are needed and none can be loaded. */
export async function loadSnapshot(settings: Settings, state?: SharedState): Promise<Snapshot> {
  const keyring = requireSomeKey(await keyringFor(settings, state));
  return { settings, keyring, directory: settingsDirectory(settings, keyring) };
}

export function settingsDirectory(settings: Settings, keyring: Keyring): Directory {
  const { domains, access, admin, limits } = settings;
  const tokens = new Map(
    [...(admin?.tokens ?? [])].map(([name, entry]) => [
      tokenDigest(entry.token),
      { name, role: entry.role, rights: userRights(name, entry, limits.recipientsPerHour) },
    ]),
  );
  return {
    async domain(fromDomain, tenant) {
      if (tenant !== undefined) return undefined;
      const name = keyring.domainFor(fromDomain);
      const entry = name && domains.get(name);
      if (!entry) return undefined;
      const { onSignError, returnPath } = entry;
      return {
        name,
        onSignError,
        returnPath,
        signing: (stream) => keyring.signingFor(name, stream),
      };
    },
    async user(name) {
      const entry = access.users.get(name);
      if (!entry) return undefined;
      return {
        password: entry.password,
        rights: userRights(name, entry, limits.recipientsPerHour),
      };
    },
    token: async (secret) => tokens.get(tokenDigest(secret)),
  };
}
