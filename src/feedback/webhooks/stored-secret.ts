// Encrypts the signing secret of a tenant's endpoint under `directory.secret`, so that a copy of the
// database cannot be used to forge a webhook. Each endpoint has a key of its own, made from its id.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";

const CIPHER = "aes-256-gcm";
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

function keyFor(id: string, secret: string): Buffer {
  return Buffer.from(hkdfSync("sha256", secret, id, "sealpost webhook secret", 32));
}

/** Uses the first of `secrets`. */
export function encryptSecret(plain: Buffer, id: string, [secret]: readonly string[]): string {
  if (secret === undefined) throw new Error("directory.secret is not set");
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, keyFor(id, secret), nonce);
  const encrypted = [cipher.update(plain), cipher.final()];
  return Buffer.concat([nonce, ...encrypted, cipher.getAuthTag()]).toString("base64");
}

/** Returns undefined if none of `secrets` is the one that encrypted it. */
export function decryptSecret(
  stored: string,
  id: string,
  secrets: readonly string[],
): Buffer | undefined {
  const bytes = Buffer.from(stored, "base64");
  for (const secret of secrets) {
    try {
      const decipher = createDecipheriv(CIPHER, keyFor(id, secret), bytes.subarray(0, NONCE_BYTES));
      decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
      return Buffer.concat([
        decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)),
        decipher.final(),
      ]);
    } catch {
      // The tag does not match, so try the next secret.
    }
  }
  return undefined;
}
