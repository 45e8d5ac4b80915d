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
import { withSettingsLock } from "../config/settings-lock.js";
import { canonicalDomain, lineage } from "../message/domain.js";
import type { SharedState } from "../store/state/records.js";
import { keptRecord } from "./delegation.js";
import { keyringFor } from "./from-settings.js";
import type { DomainKey } from "./generate.js";
import { keyPath, readPrivateKey, writePrivateKey } from "./key-file.js";
import { KeyMaker, KEYS_AT_ONCE } from "./key-maker.js";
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
  /** For each added subdomain whose mail a parent signs while it is pending: that parent. */
  readonly signedAs: ReadonlyMap<string, string>;
}

interface Parts {
  readonly clock: Clock;
  readonly state?: SharedState | undefined;
  readonly onProgress?: (done: number, total: number) => void;
}

/** Calls that overlap take turns, so none loses another's entries or makes the same key. */
export async function addDomains(
  file: string,
  domains: readonly string[],
  options: Onboarding,
  parts: Parts,
): Promise<Added> {
  // Read the file first, so that the error for a missing or faulty one is the usual one.
  loadSections(file, ["keys"]);
  return withSettingsLock(file, () => addAlone(file, domains, options, parts));
}

async function addAlone(
  file: string,
  domains: readonly string[],
  options: Onboarding,
  { clock, state, onProgress }: Parts,
): Promise<Added> {
  const { selector = DEFAULT_SELECTOR, delegate } = options;
  const settings = loadSections(file, ["keys", "domains"]);
  const before = await readFile(file);
  const present = [...new Set(domains)].filter((domain) => settings.domains.has(domain));
  const fresh = [...new Set(domains)].filter((domain) => !settings.domains.has(domain));
  if (fresh.length === 0) return { added: [], keys: [], made: [], present, signedAs: new Map() };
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
  const keyMaker = new KeyMaker();
  const obtain = async (keyFile: string): Promise<void> => {
    if (existsSync(keyFile)) return requireUsable(keyFile);
    await writePrivateKey(keyFile, await keyMaker.make());
    await giveToOwnerOf(settings.keys, keyFile);
    made.push(keyFile);
  };
  const own: string[] = [];
  for (const domain of fresh) {
    const location = { folder: settings.keys, state };
    const carriesOn = await reopenRotationState(location, { domain, chain: selector }, clock.now());
    if (!carriesOn) own.push(keyPath(settings.keys, domain, selector));
  }
  const files = options.key === undefined ? own : [resolve(options.key)];
  let done = 0;
  const obtainAndCount = (one: string): Promise<void> =>
    obtain(one).then(() => onProgress?.(++done, files.length));
  await mapFewAtATime(files, obtainAndCount, KEYS_AT_ONCE);
  await replaceSettings(file, before, after);

  const all = loadSections(file, ["keys", "domains"]).domains;
  const related = new Set(fresh.flatMap(lineage));
  const withParents = new Map([...all].filter(([domain]) => related.has(domain)));
  const keyring = await keyringFor(
    { keys: settings.keys, domains: withParents, streams: [] },
    state,
  );
  const signedAs = new Map<string, string>();
  for (const domain of fresh) {
    const signing = keyring.signingFor(domain);
    const signer = signing.kind === "sign" ? signing.signers[0]?.domain : undefined;
    if (signer !== undefined && signer !== domain) signedAs.set(domain, signer);
  }
  const keys = keyring.keys.filter(({ domain }) => !settings.domains.has(domain));
  return { added: fresh, keys, made, present, signedAs };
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
