// Reading a DKIM-Signature field (RFC 6376 §3.5, §6.1.1), and checking its `b=`.
import { createHash, verify, type KeyObject } from "node:crypto";
import { canonicalDomain, domainOf, isWithin } from "../message/domain.js";
import { fieldValue, type Header, type HeaderField } from "../message/header.js";
import type { BodyHashKind, Canonicalization, HashName } from "./body-hash.js";
import { parseCanonicalization } from "./canonicalization.js";
import { signedBytes } from "./header-hash.js";
import type { KeyType } from "./key-record.js";
import { colonList, decodeBase64, parseTagList, quoted, type Tags } from "./tag-list.js";

export interface Signature {
  readonly field: HeaderField;
  readonly domain: string;
  readonly selector: string;
  readonly keyType: KeyType;
  readonly hash: HashName;
  readonly canonicalization: { readonly header: Canonicalization; readonly body: Canonicalization };
  /** `h=`, in lower case. */
  readonly names: readonly string[];
  readonly bodyHashKind: BodyHashKind;
  readonly bodyHash: Buffer;
  /** `l=`, or Infinity. */
  readonly bodyLimit: number;
  /** `b=`. */
  readonly value: Buffer;
  /** The domain of `i=`. */
  readonly identityDomain: string;
  /** `x=`, in milliseconds, or Infinity. */
  readonly expiresAt: number;
}

/** A signature that cannot be used, with its domain and selector if they could be read. */
export interface Malformed {
  readonly domain: string;
  readonly selector: string;
  readonly fault: string;
}

const ALGORITHMS = new Map<string, { keyType: KeyType; hash: HashName }>([
  ["rsa-sha256", { keyType: "rsa", hash: "sha256" }],
  ["rsa-sha1", { keyType: "rsa", hash: "sha1" }],
  ["ed25519-sha256", { keyType: "ed25519", hash: "sha256" }],
]);

export function parseSignature(field: HeaderField): Signature | Malformed {
  const { tags, fault } = parseTagList(fieldValue(field));
  const domain = canonicalDomain(tags.get("d") ?? "") ?? "";
  const selector = canonicalDomain(tags.get("s") ?? "") ?? "";
  const read = fault ?? missingTag(tags) ?? readTags(tags, { field, domain, selector });
  return typeof read === "string" ? { domain, selector, fault: read } : read;
}

function missingTag(tags: Tags): string | undefined {
  const name = ["v", "a", "d", "s", "h", "bh", "b"].find((required) => !tags.get(required));
  return name && `it has no ${name}= tag`;
}

/** The signature, or its first fault. */
function readTags(
  tags: Tags,
  known: Pick<Signature, "field" | "domain" | "selector">,
): Signature | string {
  const tag = (name: string): string => tags.get(name) ?? "";
  const wrong = (name: string, what: string): string => `its ${name}= ${quoted(tag(name))} ${what}`;

  if (tag("v") !== "1") return wrong("v", "is not a known version");
  if (!known.domain) return wrong("d", "is not a domain");
  if (!known.selector) return wrong("s", "is not a selector");
  const algorithm = ALGORITHMS.get(tag("a").toLowerCase());
  if (!algorithm) return wrong("a", "is not a known algorithm");
  const canonicalization = readCanonicalization(tags.get("c") ?? "simple");
  if (!canonicalization) return wrong("c", "is not a known canonicalization");
  if (!colonList(tags.get("q") ?? "dns/txt").includes("dns/txt")) return wrong("q", "is unknown");

  const names = colonList(tag("h")).filter((name) => name !== "");
  if (!names.includes("from")) return "it does not cover From";
  const identityDomain = tags.has("i") ? domainOf(tag("i").replace(/\s/g, "")) : known.domain;
  if (!identityDomain || !isWithin(identityDomain, known.domain)) {
    return wrong("i", `is not within ${known.domain}`);
  }

  const bodyHash = decodeBase64(tag("bh"));
  const value = decodeBase64(tag("b"));
  if (!bodyHash || !value) return wrong(bodyHash ? "b" : "bh", "is not base64");
  const notNumber = ["l", "t", "x"].find((name) => !/^\d{1,76}$/.test(tags.get(name) ?? "0"));
  if (notNumber) return wrong(notNumber, "is not a number");
  const expiry = Number(tags.get("x") ?? Infinity);
  if (expiry < Number(tag("t"))) return "its x= is before its t=";

  return {
    ...known,
    ...algorithm,
    canonicalization,
    names,
    bodyHashKind: `${canonicalization.body}/${algorithm.hash}`,
    bodyHash,
    bodyLimit: Number(tags.get("l") ?? Infinity),
    value,
    identityDomain,
    expiresAt: expiry * 1000,
  };
}

/** RFC 6376 §3.5: if `c=` has one name, it applies to the header, and the body is `simple`. */
function readCanonicalization(text: string): Signature["canonicalization"] | undefined {
  return parseCanonicalization(text.includes("/") ? text : `${text}/simple`);
}

/** Whether `b=` is this key's signature over these fields. The body plays no part. */
export function signsHeader(signature: Signature, header: Header, key: KeyObject): boolean {
  const { names, field, canonicalization, hash, value } = signature;
  const bytes = signedBytes(header, names, withoutValue(field), canonicalization.header);
  return signature.keyType === "rsa"
    ? verify(hash, bytes, key, value)
    : verify(null, createHash(hash).update(bytes).digest(), key, value);
}

/** RFC 6376 §3.7: removes the value of `b=`, with the white space around it. */
function withoutValue({ name, raw }: HeaderField): HeaderField {
  const text = raw.toString("latin1", 0, raw.length - "\r\n".length);
  const start = text.indexOf(":") + 1;
  const specs = text.slice(start).split(";");
  const blanked = specs.map((spec) => /^\s*b\s*=/.exec(spec)?.[0] ?? spec).join(";");
  return { name, raw: Buffer.from(`${text.slice(0, start)}${blanked}\r\n`, "latin1") };
}
