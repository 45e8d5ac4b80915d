import { setImmediate as nextTurn } from "node:timers/promises";
import { exposureOf } from "../base/private-file.js";
import { errorCode, Problem } from "../base/problem.js";
import type { DomainSettings } from "../config/domains.js";
import { dkimKey } from "../dkim/key.js";
import type { DomainKey } from "./generate.js";
import { keyPath, parsePrivateKey, readKeyFile, type KeyFile } from "./key-file.js";
import { judgeStrength } from "./strength.js";

export interface FoundKey extends DomainKey {
  /** `file` and `modified` are absent for a key that is written in the settings. */
  readonly file?: string;
  readonly modified?: number;
}

/** What was found where a selector's key should be. */
export type LoadResult =
  | { readonly kind: "loaded"; readonly key: FoundKey; readonly warnings: readonly string[] }
  | { readonly kind: "absent" | "broken"; readonly cause: string };

type Rules = Pick<DomainSettings, "keys" | "hash" | "allowWeak">;

const howToUnlock = "Give it at domains.DOMAIN.keys.SELECTOR.passphrase.";

export type KeyLoader = (domain: string, selector: string, rules: Rules) => Promise<LoadResult>;

/** The loader yields to the event loop after this many files, so that mail keeps flowing. */
const KEYS_IN_A_TURN = 16;

/** Loads keys from one folder. A file that several domains share is read once. */
export function keyLoader(folder: string): KeyLoader {
  const files = new Map<string, Promise<KeyFile>>();
  const readOnce = (file: string, passphrase: string | undefined): Promise<KeyFile> => {
    const id = JSON.stringify([file, passphrase]);
    const read = (): Promise<KeyFile> => readKeyFile(file, { passphrase, howToUnlock });
    const reading = files.get(id) ?? (files.size % KEYS_IN_A_TURN ? read() : nextTurn().then(read));
    files.set(id, reading);
    return reading;
  };

  return async (domain, selector, rules) => {
    const given = rules.keys.get(selector) ?? {};
    const { inline, passphrase, file = keyPath(folder, domain, selector) } = given;
    try {
      if (inline !== undefined) {
        const source = `The key at domains.${domain}.keys.${selector}`;
        const key = await parsePrivateKey(Buffer.from(inline), { passphrase, howToUnlock, source });
        return judged({ domain, selector, key: dkimKey(key) }, source, rules);
      }
      const { key, mode, modified } = await readOnce(file, passphrase);
      const found = { domain, selector, key: dkimKey(key), file, modified };
      return judged(found, file, rules, exposureOf(file, mode));
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      if (errorCode(error.cause) !== "ENOENT") return { kind: "broken", cause: error.message };
      const keygen = `sealpost keygen --domain ${domain} --selector ${selector}`;
      const advice = given.file === undefined ? ` \`${keygen}\` makes one.` : "";
      return { kind: "absent", cause: error.message + advice };
    }
  };
}

function judged(key: FoundKey, source: string, rules: Rules, exposure?: string): LoadResult {
  const { hash, allowWeak } = rules;
  const strength = judgeStrength(key.key.publicKey, { source, hash, allowWeak });
  if (strength.kind === "refused") return { kind: "broken", cause: strength.message };
  const warnings = [strength.kind === "warning" ? strength.message : undefined, exposure];
  return { kind: "loaded", key, warnings: warnings.filter((warning) => warning !== undefined) };
}
