// The private keys of claims: making, encrypting and decrypting them.
import { createPrivateKey, randomBytes, type JsonWebKey, type KeyObject } from "node:crypto";
import { formatKeyRecord } from "../../dkim/key-record.js";
import { dkimKey, type DkimKey } from "../../dkim/key.js";
import type { SecretBox } from "../../keys/secret-box.js";
import type { ClaimKey, DomainClaim } from "../../store/domains/records.js";

type Owner = Pick<DomainClaim, "name" | "tenant">;

/**
 * A selector of 64 random bits. It is never used again, so a record or a CNAME that an earlier
 * owner left in DNS proves nothing for the next.
 */
export function randomSelector(): string {
  return `sp${randomBytes(8).toString("hex")}`;
}

function ownerOf({ name, tenant }: Owner, selector: string): string {
  return `dkim ${name} ${selector} ${tenant}`;
}

/** The key is stored as a JWK, which Node reads far faster than PKCS #8. */
export async function encryptKey(
  box: SecretBox,
  claim: Owner,
  selector: string,
  key: KeyObject,
): Promise<Pick<ClaimKey, "selector" | "value" | "encrypted">> {
  const bytes = Buffer.from(JSON.stringify(key.export({ format: "jwk" })));
  const encrypted = await box.encrypt(bytes, ownerOf(claim, selector));
  return { selector, value: formatKeyRecord(key), encrypted };
}

/** The key that signs, or that will once the claim is verified. */
export function mainKey({ name, keys }: DomainClaim): ClaimKey {
  const key = keys.find(({ state }) => state === "active") ?? keys.at(-1);
  if (!key) throw new Error(`The stored domain ${name} has no key.`);
  return key;
}

export function isWaiting({ state }: ClaimKey): boolean {
  return state === "generated" || state === "published";
}

const CAUSES = {
  "wrong-secret": "its key was encrypted under a secret that directory.secret does not hold",
  damaged: "its stored key is damaged",
};

export type OpenedKey =
  | { readonly selector: string; readonly key: DkimKey; readonly cause?: undefined }
  | { readonly cause: string };

export async function openKey(
  box: SecretBox,
  claim: Owner,
  { selector, encrypted = "" }: Pick<ClaimKey, "selector" | "encrypted">,
): Promise<OpenedKey> {
  const result = await box.decrypt(encrypted, ownerOf(claim, selector));
  if (result.kind !== "decrypted") return { cause: CAUSES[result.kind] };
  const key = JSON.parse(result.bytes.toString()) as JsonWebKey;
  return { selector, key: dkimKey(createPrivateKey({ key, format: "jwk" })) };
}

/** Puts each key under the first secret. A key that cannot be decrypted is left as it is. */
export async function reencrypted(box: SecretBox, claim: DomainClaim): Promise<DomainClaim> {
  const keys = claim.keys.map(async (key) => {
    const owner = ownerOf(claim, key.selector);
    const result = await box.decrypt(key.encrypted ?? "", owner);
    if (result.kind !== "decrypted") return key;
    return { ...key, encrypted: await box.encrypt(result.bytes, owner) };
  });
  return { ...claim, keys: await Promise.all(keys) };
}
