// Reads the DKIM signatures that a message came with, to learn which fields they cover. They are
// not verified: that would need DNS, and all that a forged signature gains its sender is that the
// message is not repaired.
import { colonList, parseTagList } from "../dkim/tag-list.js";
import { repairFields } from "../message/field-repair.js";
import { fieldValue, type Header, type HeaderField } from "../message/header.js";

export function isSignature({ name }: HeaderField): boolean {
  return name === "dkim-signature";
}

/** For each field name in an `h=` tag, the most times that any one signature lists it. */
export function signedNames(header: Header): Map<string, number> {
  const most = new Map<string, number>();
  for (const signature of header.filter(isSignature)) {
    const listed = new Map<string, number>();
    for (const name of colonList(tagOf(signature, "h"))) {
      const count = (listed.get(name) ?? 0) + 1;
      listed.set(name, count);
      most.set(name, Math.max(count, most.get(name) ?? 0));
    }
  }
  return most;
}

/** The fields that a signature covers. RFC 6376 §5.4.2: repeated ones count from the bottom up. */
export function signedFields(header: Header): Set<HeaderField> {
  const left = signedNames(header);
  const covered = new Set<HeaderField>();
  for (const field of header.toReversed()) {
    const count = left.get(field.name) ?? 0;
    if (count > 0) covered.add(field);
    left.set(field.name, count - 1);
  }
  return covered;
}

/**
 * The field names that a signature lists more often than they occur. Adding such a field would
 * break it.
 */
export function oversignedNames(header: Header): Set<string> {
  const left = signedNames(header);
  for (const { name } of header) left.set(name, (left.get(name) ?? 0) - 1);
  return new Set([...left].filter(([, count]) => count > 0).map(([name]) => name));
}

/**
 * Renames earlier signatures for an upstream that refuses a second DKIM-Signature, as Amazon SES
 * does. If we will sign, all are renamed. Otherwise one stays, RSA if possible, because every
 * receiver can check it.
 */
export function withRoomForOneSignature(header: Header, weSign: boolean): Header {
  const earlier = header.filter(isSignature);
  const rsa = earlier.find((signature) => /^rsa-/i.test(tagOf(signature, "a")));
  const kept = weSign ? undefined : (rsa ?? earlier[0]);
  return header.flatMap((field) => (isSignature(field) && field !== kept ? renamed(field) : field));
}

function renamed({ name, raw }: HeaderField): Header {
  const prefix = "X-Original-";
  const field = {
    name: prefix.toLowerCase() + name,
    raw: Buffer.concat([Buffer.from(prefix), raw]),
  };
  // The longer name may take the first line past the limit.
  return repairFields([field], "keep", new Set());
}

function tagOf(signature: HeaderField, name: string): string {
  return parseTagList(fieldValue(signature)).tags.get(name) ?? "";
}
