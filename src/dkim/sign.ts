// dkim/ makes and verifies DKIM signatures (RFC 6376, RFC 8463). To sign, hash the body with a
// `BodyHasher`, and pass the hash, the header and a `Signer` to `signHeader`. To verify, pass the
// message to `examineMessage` (verify.ts), which gives a `Verdict` for each signature.
//
// The folder opens no file or socket: the caller passes in the `DkimKey` and the DNS look-up.
// Bodies are streamed, so memory does not grow with their size. Nothing here repairs a message.
import { createHash } from "node:crypto";
import { canonicalDomain, domainOf, isWithin } from "../message/domain.js";
import type { Header, HeaderField } from "../message/header.js";
import { hexEscape, toOctets } from "../message/octets.js";
import type { BodyHashKind, Canonicalization, HashName } from "./body-hash.js";
import { signedBytes } from "./header-hash.js";
import { namesToSign, type HeaderPolicy } from "./header-policy.js";
import type { DkimKey } from "./key.js";
import { quoted } from "./tag-list.js";

/** Everything that decides one signature. */
export interface Signer {
  readonly domain: string;
  readonly selector: string;
  readonly key: DkimKey;
  /** Applies to RSA only, since Ed25519 is defined only with SHA-256. */
  readonly hash?: HashName;
  readonly canonicalization: { readonly header: Canonicalization; readonly body: Canonicalization };
  readonly policy?: HeaderPolicy;
  /** Milliseconds from signing to `x=`. */
  readonly expiresIn?: number;
  /** `i=`: an address, or `@` and a domain, at or under `domain`. */
  readonly identity?: string;
}

/** Lines are kept short so that no later server refolds the field, which would break `simple`. */
const WIDTH = 76;
const FOLD = "\r\n ";

/** Which body hash `signHeader` needs. Signers that need the same kind can share one hash. */
export function bodyHashKind(signer: Signer): BodyHashKind {
  return `${signer.canonicalization.body}/${hashOf(signer)}`;
}

/**
 * Makes the DKIM-Signature field to put on top of `header`. RSA signs on the thread pool. A caller
 * with nothing else to do meanwhile passes `alone`, to sign inline and save the trip.
 */
export async function signHeader(
  header: Header,
  bodyHash: Buffer,
  signer: Signer,
  now: number,
  { alone = false } = {},
): Promise<HeaderField> {
  const names = namesToSign(header, signer.policy);
  const list = names.map(
    (name, index) => `${index === 0 ? " h=" : ""}${name}${index === names.length - 1 ? ";" : ":"}`,
  );
  const tags = [...leadingTags(signer, now), ...list, ` bh=${bodyHash.toString("base64")};`];
  const start = `${fold("DKIM-Signature:", tags)}${FOLD}b=`;

  const bytes = signedBytes(header, names, signatureField(start), signer.canonicalization.header);
  const value = (await signBytes(bytes, signer, alone)).toString("base64");
  const lines = [];
  for (let at = -"b=".length; at < value.length; at += WIDTH - 1) {
    lines.push(value.slice(Math.max(at, 0), at + WIDTH - 1));
  }
  return signatureField(start + lines.join(FOLD));
}

function hashOf({ key, hash = "sha256" }: Signer): HashName {
  return key.algorithm === "rsa" ? hash : "sha256";
}

function leadingTags(signer: Signer, now: number): string[] {
  const { canonicalization, expiresIn, identity } = signer;
  const domain = dnsName("domain", signer.domain);
  const seconds = Math.floor(now / 1000);
  const tags = [
    " v=1;",
    ` a=${signer.key.algorithm}-${hashOf(signer)};`,
    ` c=${canonicalization.header}/${canonicalization.body};`,
    ` d=${domain};`,
    ` s=${dnsName("selector", signer.selector)};`,
    ` t=${seconds};`,
  ];
  // RFC 6376 §3.5: x= must be greater than t=.
  if (expiresIn !== undefined) {
    tags.push(` x=${seconds + Math.max(Math.ceil(expiresIn / 1000), 1)};`);
  }
  if (identity !== undefined) tags.push(` i=${identityValue(identity, domain)};`);
  return tags;
}

/** Checks a name, so that text from a caller cannot add a tag or a field to the signature. */
function dnsName(what: string, text: string): string {
  const name = canonicalDomain(text);
  if (name === undefined) throw new RangeError(`The ${what} ${quoted(text)} is not a DNS name.`);
  return name;
}

/** RFC 6376 §3.5: `i=` is at or under `d=`. */
export function isIdentityOf(identity: string, domain: string): boolean {
  const local = identity.slice(0, identity.lastIndexOf("@"));
  return isWithin(domainOf(identity) ?? "", domain) && Buffer.byteLength(local) <= 64;
}

function identityValue(identity: string, domain: string): string {
  if (!isIdentityOf(identity, domain)) {
    throw new RangeError(`The identity ${quoted(identity)} is not an address within ${domain}.`);
  }
  // RFC 6376 §2.11: DKIM-Quoted-Printable.
  const local = toOctets(identity.slice(0, identity.lastIndexOf("@")));
  return `${local.replace(/[^!-:<>-~]/g, (octet) => hexEscape("=", octet))}@${domainOf(identity)}`;
}

/** Joins pieces, starting a new line before any that would pass the width. */
function fold(start: string, pieces: readonly string[]): string {
  let text = start;
  let column = start.length;
  for (const piece of pieces) {
    const fits = column + piece.length <= WIDTH;
    const next = fits ? piece : FOLD + piece.trimStart();
    column = fits ? column + next.length : next.length - "\r\n".length;
    text += next;
  }
  return text;
}

function signatureField(text: string): HeaderField {
  return { name: "dkim-signature", raw: Buffer.from(`${text}\r\n`, "latin1") };
}

function signBytes(bytes: Buffer, signer: Signer, inline: boolean): Promise<Buffer> {
  const { key } = signer;
  // RFC 8463 §3: Ed25519 signs the SHA-256 hash of the bytes, not the bytes themselves.
  const input = key.algorithm === "ed25519" ? createHash("sha256").update(bytes).digest() : bytes;
  return key.sign(input, { hash: hashOf(signer), inline });
}
