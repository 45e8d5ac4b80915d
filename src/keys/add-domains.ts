// Adds new domains as pending. Their keys are written first and their settings last, so a run that
// is interrupted can be repeated: it uses the keys that it finds.
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, isAbsolute, relative, resolve } from "node:path";
import type { Clock } from "../base/clock.js";
import { mapFewAtATime } from "../base/few-at-a-time.js";
import { giveToOwnerOf } from "../base/private-file.js";
import { Problem } from "../base/problem.js";
import { withDomains } from "../config/add-domains.js";
import { DEFAULT_SELECTOR } from "../config/domains.js";
import { loadSections } from "../config/load.js";
import { replaceSettings } from "../config/replace-settings.js";
import { canonicalDomain } from "../message/domain.js";
import type { SharedState } from "../store/state/records.js";
import { keptRecord } from "./delegation.js";
import { keyringFor } from "./from-settings.js";
import { generateKey, type DomainKey } from "./generate.js";
import { keyPath, readPrivateKey, writePrivateKey } from "./key-file.js";
import { reopenRotationState } from "./rotation/reopen.js";
import { judgeStrength } from "./strength.js";

export interface Onboarding {
  readonly selector?: string | undefined;
  /** One key file for all the domains. It is made where it does not exist. */
  readonly key?: string | undefined;
  readonly delegate?: string | undefined;
  /** As the settings write it, such as `180d`. */
  readonly rotate?: string | undefined;
}

export interface Added {
  readonly added: readonly string[];
  readonly keys: readonly DomainKey[];
  /** The key files that did not exist before. */
  readonly made: readonly string[];
  /** Domains that the settings had already, and that are left as they are. */
  readonly present: readonly string[];
}

export async function addDomains(
  file: string,
  domains: readonly string[],
  options: Onboarding,
  { clock, state }: { readonly clock: Clock; readonly state?: SharedState | undefined },
): Promise<Added> {
  const { selector = DEFAULT_SELECTOR, delegate } = options;
  const settings = loadSections(file, ["keys", "domains"]);
  const before = await readFile(file);
  const present = [...new Set(domains)].filter((domain) => settings.domains.has(domain));
  const fresh = [...new Set(domains)].filter((domain) => !settings.domains.has(domain));
  if (fresh.length === 0) return { added: [], keys: [], made: [], present };
  for (const domain of fresh) {
    const { name } = keptRecord({ domain, selector, delegate }, "");
    if (!canonicalDomain(name)) throw new Problem(`${name} is not a name that DNS can hold.`);
  }
  const entry = entryFor(file, selector, options);
  const after = withDomains(
    before,
    Object.fromEntries(fresh.map((domain) => [domain, entry])),
    file,
  );

  const made: string[] = [];
  const obtain = async (keyFile: string): Promise<void> => {
    if (existsSync(keyFile)) return requireUsable(keyFile);
    await writePrivateKey(keyFile, await generateKey());
    await giveToOwnerOf(settings.keys, keyFile);
    made.push(keyFile);
  };
  const own: string[] = [];
  for (const domain of fresh) {
    const location = { folder: settings.keys, state };
    const carriesOn = await reopenRotationState(location, { domain, chain: selector }, clock.now());
    if (!carriesOn) own.push(keyPath(settings.keys, domain, selector));
  }
  await mapFewAtATime(options.key === undefined ? own : [resolve(options.key)], obtain);
  await replaceSettings(file, before, after);

  const all = loadSections(file, ["keys", "domains"]).domains;
  const added = new Map([...all].filter(([domain]) => !settings.domains.has(domain)));
  const { keys } = await keyringFor({ keys: settings.keys, domains: added, streams: [] });
  return { added: fresh, keys, made, present };
}

async function requireUsable(file: string): Promise<void> {
  const key = await readPrivateKey(file);
  const strength = judgeStrength(key, { source: file });
  if (strength.kind === "refused") throw new Problem(strength.message);
}

/** The settings of one new domain. Every value is a string, as when the settings file is read. */
function entryFor(file: string, selector: string, { key, delegate, rotate }: Onboarding): object {
  const path = key && (isAbsolute(key) ? key : relative(dirname(resolve(file)), key));
  return {
    selectors: [selector],
    ...(path && { keys: { [selector]: { file: path } } }),
    ...(delegate && { delegate }),
    ...(rotate && { rotate }),
    pending: "true",
  };
}
