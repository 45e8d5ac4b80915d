// The TXT record at SELECTOR._domainkey.DOMAIN (RFC 6376 §3.6.1, RFC 8463 §4).
import { createPublicKey, type KeyObject } from "node:crypto";
import { colonList, decodeBase64, parseTagList, quoted, type Tags } from "./tag-list.js";

export type KeyType = "rsa" | "ed25519";

export interface PublishedKey {
  readonly kind: "key";
  readonly key: KeyObject;
  readonly type: KeyType;
  /** `t=y`: receivers are asked to treat the mail as if it were unsigned. */
  readonly testing: boolean;
  /** `t=s`: the domain of `i=` may not be a subdomain of `d=`. */
  readonly strict: boolean;
  /** `h=`: the only hashes that the key may be used with. */
  readonly hashes?: readonly string[];
}

type KeyRecord =
  | PublishedKey
  | { readonly kind: "revoked" }
  | { readonly kind: "unusable"; readonly reason: string };

const ED25519_BYTES = 32;

export function keyRecordName(domain: string, selector: string): string {
  return `${selector}._domainkey.${domain}`;
}

/** The record for a private or public key, as one string. */
export function formatKeyRecord(key: KeyObject, options: { testing?: boolean } = {}): string {
  const type = keyTypeOf(key);
  const publicKey = key.type === "public" ? key : createPublicKey(key);
  const spki = publicKey.export({ type: "spki", format: "der" });
  // RFC 8463 §4.2: an Ed25519 key is published bare, with no ASN.1 around it.
  const data = type === "rsa" ? spki : spki.subarray(-ED25519_BYTES);
  return `v=DKIM1; k=${type}; ${options.testing ? "t=y; " : ""}p=${data.toString("base64")}`;
}

export function keyTypeOf(key: KeyObject): KeyType {
  const type = key.asymmetricKeyType;
  if (type === "rsa" || type === "ed25519") return type;
  throw new TypeError(`DKIM takes an RSA or Ed25519 key, and this one is ${type ?? key.type}.`);
}

/** Parses a record whose strings have been joined. A `reason` reads like "it has no p= tag". */
export function parseKeyRecord(txt: string): KeyRecord {
  const { tags, fault } = parseTagList(txt);
  const reason = txt.trimStart().startsWith('"') ? "it starts with a quotation mark" : fault;
  if (reason !== undefined) return unusable(reason);

  const version = tags.get("v") ?? "DKIM1";
  if (version !== "DKIM1") return unusable(`its v= is ${quoted(version)}, not DKIM1`);
  const data = tags.get("p");
  if (data === undefined) return unusable("it has no p= tag");
  if (data === "") return { kind: "revoked" };
  const services = colonList(tags.get("s") ?? "*");
  if (!services.includes("*") && !services.includes("email")) {
    return unusable("its s= does not allow email");
  }
  return readKey(data, tags);
}

function readKey(data: string, tags: Tags): KeyRecord {
  const type = (tags.get("k") ?? "rsa").toLowerCase();
  if (type !== "rsa" && type !== "ed25519") return unusable(`its k= is ${quoted(type)}`);
  const bytes = decodeBase64(data);
  if (!bytes) return unusable("its p= holds characters that are not base64");
  const key = type === "rsa" ? rsaKey(bytes) : ed25519Key(bytes);
  if (!key) return unusable(`its p= is not a whole ${type === "rsa" ? "RSA" : "Ed25519"} key`);

  const flags = colonList(tags.get("t") ?? "");
  const hashes = tags.get("h");
  return {
    kind: "key",
    key,
    type,
    testing: flags.includes("y"),
    strict: flags.includes("s"),
    ...(hashes !== undefined && { hashes: colonList(hashes) }),
  };
}

/** Accepts both forms in use: RFC 6376 specifies RSAPublicKey, but its example is an SPKI. */
function rsaKey(bytes: Buffer): KeyObject | undefined {
  for (const type of ["spki", "pkcs1"] as const) {
    try {
      const key = createPublicKey({ key: bytes, format: "der", type });
      // Node also accepts a private key here and derives the public one. No receiver does that.
      const whole = type === "spki" || key.export({ type, format: "der" }).equals(bytes);
      if (key.asymmetricKeyType === "rsa" && whole) return key;
    } catch {
      // The bytes are not in this form, so try the next.
    }
  }
  return undefined;
}

function ed25519Key(bytes: Buffer): KeyObject | undefined {
  if (bytes.length !== ED25519_BYTES) return undefined;
  const key = { kty: "OKP", crv: "Ed25519", x: bytes.toString("base64url") };
  return createPublicKey({ key, format: "jwk" });
}

function unusable(reason: string): KeyRecord {
  return { kind: "unusable", reason };
}
