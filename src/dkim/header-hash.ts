// The bytes that `b=` signs (RFC 6376 §3.7), built the same way for signing and for verifying.
import { groupBy } from "../base/group-by.js";
import type { Header, HeaderField } from "../message/header.js";
import type { Canonicalization } from "./body-hash.js";

/** The field that each name of `h=` stands for, or undefined if no such field is left. */
function selectFields(header: Header, names: readonly string[]): (HeaderField | undefined)[] {
  const byName = groupBy(header, (field) => field.name);
  // RFC 6376 §5.4.2: repeated fields are signed from the bottom up.
  return names.map((name) => byName.get(name)?.pop());
}

/** RFC 6376 §3.4.1, §3.4.2. */
export function canonicalField(field: HeaderField, method: Canonicalization): Buffer {
  return method === "simple" ? field.raw : Buffer.from(relax(field), "latin1");
}

/** `blank` is the DKIM-Signature field itself, with the value of `b=` taken out. */
export function signedBytes(
  header: Header,
  names: readonly string[],
  blank: HeaderField,
  method: Canonicalization,
): Buffer {
  const fields = [...selectFields(header, names).filter((field) => field !== undefined), blank];
  const bytes =
    method === "simple"
      ? Buffer.concat(fields.map((field) => field.raw))
      : Buffer.from(fields.map(relax).join(""), "latin1");
  // The signature's own field goes in without its final CRLF.
  return bytes.subarray(0, -2);
}

/**
 * Relaxed canonicalization of one field. Latin-1 keeps one character for each byte. `trim` is
 * avoided because it would remove 0xA0, which occurs inside UTF-8 characters.
 */
function relax({ name, raw }: HeaderField): string {
  const value = raw
    .toString("latin1", raw.indexOf(0x3a) + 1)
    .replaceAll("\r\n", "")
    .replace(/[ \t]{2,}|\t/g, " ");
  const start = value.startsWith(" ") ? 1 : 0;
  return `${name}:${value.slice(start, value.endsWith(" ") ? -1 : undefined)}\r\n`;
}
