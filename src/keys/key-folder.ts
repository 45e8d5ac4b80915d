// The keys that a folder holds, whether or not any settings name them.
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { causeOf, errorCode, Problem } from "../base/problem.js";
import { dkimKey } from "../dkim/key.js";
import { canonicalDomain } from "../message/domain.js";
import type { DomainKey } from "./generate.js";
import { keyPath, readPrivateKey } from "./key-file.js";

export interface KeyFilter {
  readonly domain?: string | undefined;
  readonly selector?: string | undefined;
}

export interface KeyListing {
  readonly keys: readonly DomainKey[];
  /** For each file that holds no usable key, a sentence that names it. */
  readonly faults: readonly string[];
}

/** Each FOLDER/DOMAIN/SELECTOR.pem that the filter admits, in order of name. */
export async function readKeyFolder(folder: string, only: KeyFilter = {}): Promise<KeyListing> {
  const keys: DomainKey[] = [];
  const faults: string[] = [];
  const keepFault = (error: unknown): undefined => {
    if (!(error instanceof Problem)) throw error;
    faults.push(error.message);
    return undefined;
  };
  const admits = (wanted: string | undefined) => (name: string) =>
    name === (wanted ?? canonicalDomain(name));

  for (const domain of (await namesIn(folder)).filter(admits(only.domain))) {
    const files = (await namesIn(join(folder, domain)).catch(keepFault)) ?? [];
    const selectors = files.flatMap((file) => /^(.+)\.pem$/.exec(file)?.[1] ?? []);
    for (const selector of selectors.filter(admits(only.selector))) {
      const key = await readPrivateKey(keyPath(folder, domain, selector)).catch(keepFault);
      if (key) keys.push({ domain, selector, key: dkimKey(key) });
    }
  }
  return { keys, faults };
}

async function namesIn(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).toSorted();
  } catch (error) {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return [];
    throw new Problem(`Cannot read the folder ${folder}: ${causeOf(error)}.`);
  }
}
