import { formatKeyRecord } from "../dkim/key-record.js";
import { generateKey as generate, type KeyKind } from "../keys/generate.js";

export interface GeneratedKey {
  /** PKCS#8 PEM. Keep it secret. */
  readonly privateKey: string;
  /** The value of the TXT record to publish at SELECTOR._domainkey.DOMAIN. */
  readonly record: string;
}

/** Generates a key, by default RSA of 2048 bits. Nothing is written to disk. */
export async function generateKey(kind?: KeyKind): Promise<GeneratedKey> {
  const key = await generate(kind);
  const privateKey = key.export({ type: "pkcs8", format: "pem" }).toString();
  return { privateKey, record: formatKeyRecord(key) };
}
