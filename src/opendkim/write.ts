// Writes an import to disk. It writes all of it or none, and never replaces an existing file.
import { existsSync, rmdirSync, rmSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { writePrivateFile } from "../base/private-file.js";
import { Problem } from "../base/problem.js";
import { storeDomainKey } from "../keys/generate.js";
import { keyPath, readPrivateKey } from "../keys/key-file.js";
import type { ImportedKey } from "./keys.js";

interface Output {
  readonly keys: readonly ImportedKey[];
  readonly keysFolder: string;
  readonly settingsFile: string;
  readonly settings: string;
}

export async function writeImport({
  keys,
  keysFolder,
  settingsFile,
  settings,
}: Output): Promise<void> {
  const absent: ImportedKey[] = [];
  for (const key of keys) if (!(await isStored(key, keysFolder))) absent.push(key);
  const files = absent.map(({ domain, selector }) => keyPath(keysFolder, domain, selector));
  const newFolders = new Set([...files, settingsFile].flatMap(missingFolders));

  const written: string[] = [];
  try {
    for (const { key, ...name } of absent) {
      written.push((await storeDomainKey(key, { ...name, folder: keysFolder })).file);
    }
    // The settings come last, so that a run which is cut short can simply be repeated.
    await writePrivateFile(settingsFile, settings);
  } catch (error) {
    for (const file of written) rmSync(file, { force: true });
    for (const folder of [...newFolders].toSorted((a, b) => b.length - a.length)) {
      removeEmpty(folder);
    }
    throw error;
  }
}

async function isStored({ domain, selector, key }: ImportedKey, folder: string): Promise<boolean> {
  const file = keyPath(folder, domain, selector);
  if (!existsSync(file)) return false;
  if ((await readPrivateKey(file)).equals(key)) return true;
  throw new Problem(
    `${file} holds another key than OpenDKIM's, and a key is never overwritten. Move it away, or name another folder with --keys.`,
  );
}

function missingFolders(file: string): string[] {
  const folder = dirname(resolve(file));
  const isTop = folder === dirname(folder);
  return isTop || existsSync(folder) ? [] : [folder, ...missingFolders(folder)];
}

function removeEmpty(folder: string): void {
  try {
    rmdirSync(folder);
  } catch {
    // The folder was never made, or someone else has put a file in it. Either way, leave it.
  }
}
