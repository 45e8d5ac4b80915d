import type { KeyObject } from "node:crypto";
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { writePrivateFile } from "../base/private-file.js";
import { causeOf, Problem } from "../base/problem.js";
import { decodeKey, KeyFault, LockedKey } from "./key-formats.js";

/** 1 MiB leaves room for a key that is saved with a long chain of certificates. */
export const LARGEST_KEY_FILE = 1024 * 1024;

const IMPORT_IT = "`sealpost import key` stores a copy that needs none.";

export interface KeyFile {
  readonly key: KeyObject;
  readonly mode: number;
  readonly modified: number;
}

interface Unlocking {
  readonly passphrase?: string | undefined;
  /** A sentence that tells the user how to give a passphrase, if the key turns out to need one. */
  readonly howToUnlock?: string;
}

export function keyPath(folder: string, domain: string, selector: string): string {
  return join(folder, domain, `${selector}.pem`);
}

/** Reads an RSA or Ed25519 key in any supported format. `source` names the key in errors. */
export async function parsePrivateKey(
  bytes: Buffer,
  { passphrase, howToUnlock, source }: Unlocking & { readonly source: string },
): Promise<KeyObject> {
  try {
    if (bytes.length > LARGEST_KEY_FILE) {
      throw new KeyFault("is over 1 MiB, too large to be a key.");
    }
    return await decodeKey(bytes, passphrase);
  } catch (error) {
    if (!(error instanceof KeyFault)) throw error;
    const advice = error instanceof LockedKey ? ` ${howToUnlock ?? IMPORT_IT}` : "";
    throw new Problem(`${source} ${error.message}${advice}`);
  }
}

export async function readPrivateKey(file: string, options: Unlocking = {}): Promise<KeyObject> {
  return (await readKeyFile(file, options)).key;
}

/** Where the file cannot be read, the Problem's `cause` is the system's error. */
export async function readKeyFile(file: string, options: Unlocking = {}): Promise<KeyFile> {
  const { bytes, mode, modified } = readBounded(file);
  return { key: await parsePrivateKey(bytes, { ...options, source: file }), mode, modified };
}

/** Reads synchronously, because four trips to the thread pool cost more than the read itself. */
function readBounded(file: string): { bytes: Buffer; mode: number; modified: number } {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, "r");
    const stats = fstatSync(descriptor);
    // A pipe reports a size of 0, so it gets the largest buffer.
    const room = Buffer.alloc(Math.min(stats.size || LARGEST_KEY_FILE, LARGEST_KEY_FILE) + 1);
    let length = 0;
    for (let got = 1; got > 0 && length < room.length; length += got) {
      got = readSync(descriptor, room, length, room.length - length, null);
    }
    return { bytes: room.subarray(0, length), mode: stats.mode, modified: stats.mtimeMs };
  } catch (error) {
    throw new Problem(`Cannot read the key ${file}: ${causeOf(error)}.`, { cause: error });
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Writes PKCS#8 PEM. An existing file is never replaced, since mail may depend on its key. */
export function writePrivateKey(file: string, key: KeyObject): Promise<void> {
  return writePrivateFile(file, key.export({ type: "pkcs8", format: "pem" }));
}
