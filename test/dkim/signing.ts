// Signs and verifies whole messages with the DKIM code alone: nothing is repaired first.
import { createHash, sign } from "node:crypto";
import { BodyHasher } from "../../src/dkim/body-hash.js";
import { dkimKey } from "../../src/dkim/key.js";
import { bodyHashKind, signHeader, type Signer } from "../../src/dkim/sign.js";
import { examineMessage } from "../../src/dkim/verify.js";
import { tableLookup, type KeyRecords } from "../../src/dns/key-lookup.js";
import { parseHeader, serializeHeader } from "../../src/message/header.js";
import { ed25519Key, rsaKey } from "../support/keys.js";

export const METHODS = ["simple", "relaxed"] as const;
export const CANONICALIZATIONS = METHODS.flatMap((header) =>
  METHODS.map((body) => ({ header, body })),
);
export const RELAXED = { canonicalization: { header: "relaxed", body: "relaxed" } } as const;
export const ED25519 = { selector: "ed", key: dkimKey(ed25519Key().key) };

export const RECORD_NAME = "s1._domainkey.example.com";
export const DNS = {
  [RECORD_NAME]: rsaKey().record,
  "ed._domainkey.example.com": ed25519Key().record,
};

export const HEADER =
  "From: Ann <ann@example.com>\r\nTo: bob@example.net\r\nSubject: Figures for March\r\n" +
  "Date: Tue, 3 Mar 2026 10:00:00 +0000\r\nMessage-ID: <1@example.com>\r\n";
export const MESSAGE = `${HEADER}\r\nBob,\r\n\r\nThe figures are in.\r\n\r\nAnn\r\n`;

/** Strings stand for bytes, one character each. */
export const bytesOf = (text: string | Buffer) =>
  typeof text === "string" ? Buffer.from(text, "latin1") : text;

export const verifyMessage = async (...args: Parameters<typeof examineMessage>) =>
  (await examineMessage(...args)).map(({ verdict }) => verdict);

export async function signed(
  text: string | Buffer,
  options: Partial<Signer> = {},
  now = Date.now(),
) {
  const message = bytesOf(text);
  const signer: Signer = {
    domain: "example.com",
    selector: "s1",
    key: dkimKey(rsaKey().key),
    canonicalization: { header: "simple", body: "simple" },
    ...options,
  };
  const header = parseHeader(message);
  const hasher = new BodyHasher(bodyHashKind(signer));
  hasher.update(message.subarray(serializeHeader(header).length));
  const field = await signHeader(header, hasher.digest(), signer, now);
  return Buffer.concat([field.raw, message]);
}

export const verified = (message: string | Buffer, dns: KeyRecords = DNS, at?: number) =>
  verifyMessage([bytesOf(message)], { lookup: tableLookup(dns), at });

export const edited = (message: Buffer, from: string | RegExp, to: string) =>
  bytesOf(message.toString("latin1").replace(from, to));

/** The bytes, cut at each of the given places. */
export function cut(bytes: Buffer, places: number[]) {
  const ends = places.map((place) => place % (bytes.length + 1)).toSorted((a, b) => a - b);
  return [0, ...ends].map((start, index) => bytes.subarray(start, ends[index]));
}

/**
 * A signature over From alone, with tags that our signer never writes. It is made without the code
 * under test, so the body must be canonical already.
 */
export function signedWithTags(message: string, tags = "", relaxedHeader = false) {
  const body = message.slice(message.indexOf("\r\n\r\n") + 4);
  const bodyHash = createHash("sha256").update(bytesOf(body)).digest("base64");
  const field = `DKIM-Signature: v=1; a=rsa-sha256; d=example.com; s=s1; h=From; ${tags}bh=${bodyHash}; b=`;
  const covered = /^From: .*\r\n/m.exec(message)![0] + field;
  const relaxed = covered.replace(/^[\w-]+: /gm, (name) => name.toLowerCase().trim());
  const value = sign("sha256", bytesOf(relaxedHeader ? relaxed : covered), rsaKey().key);
  return bytesOf(`${field}${value.toString("base64")}\r\n${message}`);
}
