// A signing key, as the rest of Sealpost sees it. Only `sign` needs the private half, so a key
// that is kept elsewhere, such as in a key service, can take the same shape.
import { createPublicKey, sign, type KeyObject } from "node:crypto";
import type { HashName } from "./body-hash.js";
import { keyTypeOf, type KeyType } from "./key-record.js";

export interface DkimKey {
  readonly algorithm: KeyType;
  readonly publicKey: KeyObject;
  /**
   * Signs `bytes`. RSA hashes them with `hash`, by default SHA-256, and runs on the thread pool.
   * A caller with nothing else to do meanwhile passes `inline`, which saves the trip to the pool.
   */
  sign(bytes: Buffer, options?: { hash?: HashName; inline?: boolean }): Promise<Buffer>;
}

/** Wraps a private key that is in memory. Throws a TypeError unless it is RSA or Ed25519. */
export function dkimKey(privateKey: KeyObject): DkimKey {
  const algorithm = keyTypeOf(privateKey);
  let publicKey: KeyObject | undefined;
  return {
    algorithm,
    // Derived on first use, since the library wraps a key for each message and never asks for it.
    get publicKey() {
      return (publicKey ??= createPublicKey(privateKey));
    },
    async sign(bytes, { hash = "sha256", inline = false } = {}) {
      // An Ed25519 signature takes less time than the trip to the thread pool.
      if (algorithm === "ed25519") return sign(null, bytes, privateKey);
      if (inline) return sign(hash, bytes, privateKey);
      return new Promise((resolve, reject) => {
        sign(hash, bytes, privateKey, (error, value) => (error ? reject(error) : resolve(value)));
      });
    },
  };
}

/** The size of an RSA key, public or private. Undefined for Ed25519, which has only one size. */
export function bitsOf(key: KeyObject): number | undefined {
  return key.asymmetricKeyDetails?.modulusLength;
}
