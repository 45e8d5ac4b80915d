// Explains a wrong key record by the mistake that was probably made when it was entered.
import type { KeyObject } from "node:crypto";
import { parseKeyRecord, type PublishedKey } from "../dkim/key-record.js";
import { fault, warning, type Finding } from "./finding.js";

export interface Expected {
  /** The public key. */
  readonly key: KeyObject;
  /** Its `p=` value. */
  readonly data: string;
}

/** Extracts `p=` even from a badly pasted record, without white space, quotes or backslashes. */
export function keyDataOf(record: string): string | undefined {
  return /(?:^|;)p=([^;]*)/.exec(record.replace(/[\s"“”\\]+/g, ""))?.[1];
}

/** Tells a key record from an unrelated one, such as SPF, that a wildcard puts at the name. */
export function looksLikeKey(record: string): boolean {
  if (/^\s*v=DMARC1/i.test(record)) return false;
  return /DKIM1|PRIVATE KEY|[\w+/]{64}/i.test(record) || keyDataOf(record) !== undefined;
}

/** Finds what is wrong with the TXT records at a selector. `records` must not be empty. */
export function mistakesIn(records: readonly string[], expected: Expected): Finding[] {
  const [record = "", ...others] = records;
  if (records.some(holdsPrivateKey)) {
    const message =
      "The record holds a private key, which anyone can now use. Delete the record, and make a new key with another selector.";
    return [fault("private-key-published", message)];
  }
  if (others.length > 0) return [severalRecords(records, expected)];
  const slip = pastingSlip(record, expected);
  if (slip) return [slip];
  const parsed = parseKeyRecord(record);
  if (parsed.kind === "key") return judgeKey(parsed, expected);
  if (parsed.kind === "revoked") {
    return [fault("key-revoked", "The record's p= is empty, which revokes the key. Replace it.")];
  }
  return [fault("record-invalid", `The record is unusable: ${parsed.reason}. Replace it.`)];
}

/** PKCS#1 and PKCS#8 start with a version of 0, which no public key has. */
function holdsPrivateKey(record: string): boolean {
  const start = Buffer.from((keyDataOf(record) ?? record).slice(0, 24), "base64").toString("hex");
  return record.includes("PRIVATE KEY") || /^30(?:82.{4}0201|2e020100300506)0/.test(start);
}

function severalRecords(records: readonly string[], { data }: Expected): Finding {
  const isPiece = (record: string): boolean => {
    const part = keyDataOf(record) ?? record.replace(/[\s"]+/g, "");
    return part !== data && data.includes(part);
  };
  const advice = records.every(isPiece)
    ? "They are pieces of one value. Enter them as strings of a single record."
    : "A receiver may take any of them (RFC 6376 §3.6.2.2). Keep only the one for this key.";
  return fault(
    "several-records",
    `There are ${records.length} TXT records at this name. ${advice}`,
  );
}

function pastingSlip(record: string, { data }: Expected): Finding | undefined {
  if (/["“”]/.test(record)) {
    const message =
      "Quotation marks were pasted into the value. Enter it again as one line with no quotes; this DNS host adds its own.";
    return fault("quotes-in-value", message);
  }
  if (record.includes("\\")) {
    return fault("backslashes-in-value", "The value holds backslashes. Enter it again with none.");
  }
  const published = keyDataOf(record) ?? "";
  // All RSA keys of one size start alike, so a short match proves nothing. A key that lacks only
  // its base64 padding is complete.
  const unpadded = data.replace(/=+$/, "");
  if (published.length > 44 && published.length < unpadded.length && data.startsWith(published)) {
    const message = `The value is cut short at ${Buffer.byteLength(record)} bytes. One TXT string holds 255, so enter the value as several strings of one record, as \`--format bind\` shows them.`;
    return fault("value-cut", message);
  }
  return undefined;
}

function judgeKey(published: PublishedKey, expected: Expected): Finding[] {
  if (published.type !== expected.key.asymmetricKeyType || !published.key.equals(expected.key)) {
    const message =
      "The record holds another key than ours, so every signature fails. Replace it; or, if another sender uses this selector, choose a new one.";
    return [fault("key-mismatch", message)];
  }
  if (published.hashes && !published.hashes.includes("sha256")) {
    return [fault("record-invalid", "The record's h= does not allow sha256. Remove that tag.")];
  }
  const message =
    "The record has t=y, so receivers may treat your mail as unsigned. Remove that tag once mail verifies.";
  return published.testing ? [warning("testing", message)] : [];
}
