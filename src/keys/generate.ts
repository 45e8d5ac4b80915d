import { createHash, generateKeyPair, type KeyObject } from "node:crypto";
import { promisify } from "node:util";
import { giveToOwnerOf } from "../base/private-file.js";
import { errorCode, Problem } from "../base/problem.js";
import { formatKeyRecord, keyRecordName } from "../dkim/key-record.js";
import { dkimKey, type DkimKey } from "../dkim/key.js";
import type { TxtRecord } from "../dns/record-formats.js";
import { canonicalDomain } from "../message/domain.js";
import { keyPath, writePrivateKey } from "./key-file.js";
import { RSA_BITS } from "./strength.js";

export interface KeyKind {
  /** By default `rsa`. */
  readonly algorithm?: "rsa" | "ed25519" | undefined;
  /** For RSA: 1024 to 4096, by default 2048. */
  readonly bits?: number | undefined;
}

/** A private key, and the name that it is published under. */
export interface DomainKey {
  readonly domain: string;
  readonly selector: string;
  readonly key: DkimKey;
  /** The zone that holds the record, where the name is a CNAME into it. */
  readonly delegate?: string | undefined;
}

interface Place {
  readonly folder: string;
  readonly domain: string;
  readonly selector: string;
  /** Whether the record says `t=y`. */
  readonly testing?: boolean | undefined;
}

export interface StoredKey extends DomainKey {
  readonly file: string;
  readonly record: TxtRecord;
}

const generatePair = promisify(generateKeyPair);

export async function generateKey({ algorithm = "rsa", bits }: KeyKind = {}): Promise<KeyObject> {
  if (algorithm === "ed25519") {
    if (bits !== undefined) throw new Problem("An Ed25519 key has one size. Leave out the bits.");
    return (await generatePair("ed25519")).privateKey;
  }
  if (algorithm !== "rsa") throw new Problem("A key's algorithm must be rsa or ed25519.");
  const { least, advised, most } = RSA_BITS;
  const modulusLength = bits ?? advised;
  if (!(modulusLength >= least && modulusLength <= most && modulusLength % 8 === 0)) {
    throw new Problem(
      `Cannot make a key of ${bits} bits: receivers take ${least} to ${most} (RFC 8301), in whole bytes. Use ${advised}.`,
    );
  }
  return (await generatePair("rsa", { modulusLength })).privateKey;
}

export function recordOf(key: DomainKey, { testing = false } = {}): TxtRecord {
  return {
    name: keyRecordName(key.domain, key.selector),
    type: "TXT",
    value: formatKeyRecord(key.key.publicKey, { testing }),
  };
}

/**
 * Identifies a key by the SHA-256 of its RSA modulus or Ed25519 point. Fingerprints are stored in
 * the rotation state, so this calculation must never change.
 */
export function fingerprintOf({ publicKey }: Pick<DkimKey, "publicKey">): string {
  const { n, x = "" } = publicKey.export({ format: "jwk" });
  return createHash("sha256")
    .update(Buffer.from(n ?? x, "base64url"))
    .digest("base64url");
}

/** Makes a key, and stores it at FOLDER/DOMAIN/SELECTOR.pem. */
export async function createDomainKey(options: Place & KeyKind): Promise<StoredKey> {
  return storeDomainKey(await generateKey(options), options);
}

export async function storeDomainKey(key: KeyObject, place: Place): Promise<StoredKey> {
  // The domain and selector become a path. Only DNS names pass, so the path stays in the folder.
  const domain = canonicalDomain(place.domain);
  const selector = canonicalDomain(place.selector);
  if (!domain || !selector || !canonicalDomain(keyRecordName(domain, selector))) {
    throw new Problem(
      `${JSON.stringify(keyRecordName(place.domain, place.selector))} is not a name that DNS can hold.`,
    );
  }
  const file = keyPath(place.folder, domain, selector);
  await writePrivateKey(file, key).catch((error: unknown) => {
    if (!(error instanceof Problem) || errorCode(error.cause) !== "EEXIST") throw error;
    throw new Problem(
      `${file} already exists, and a key is never overwritten. Choose another selector; \`sealpost dns\` prints this key's record.`,
    );
  });
  await giveToOwnerOf(place.folder, file);
  const stored = { domain, selector, key: dkimKey(key) };
  return { ...stored, file, record: recordOf(stored, place) };
}
