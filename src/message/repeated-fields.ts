// RFC 5322 §3.6 and RFC 2045 §3 allow some fields only once. Large receivers refuse a message that
// repeats one, and its signature cannot say which of the two a reader will be shown.
import { parseAddressList } from "./address.js";
import { fieldValue, type Header, type HeaderField } from "./header.js";
import { type Octets, toBytes } from "./octets.js";
import type { Repairs } from "./repair.js";

const ADDRESS_LISTS = new Set(["to", "cc", "reply-to"]);

/**
 * The fields that may appear only once. From is not listed: it chooses the signing key, so a
 * message with two is refused and not repaired.
 */
const SINGLE_FIELDS = new Set([
  ...ADDRESS_LISTS,
  "date",
  "sender",
  "message-id",
  "in-reply-to",
  "references",
  "subject",
  "mime-version",
  "content-type",
  "content-transfer-encoding",
  "content-disposition",
  "content-id",
]);

/**
 * Joins repeated address lists into the first of them. For any other field, it keeps the first,
 * drops an exact repeat, and renames one that has a different value.
 */
export function withoutRepeats(header: Header, repairs: Repairs): Header {
  const byName = new Map<string, HeaderField[]>();
  for (const field of header) {
    if (!SINGLE_FIELDS.has(field.name)) continue;
    const earlier = byName.get(field.name);
    if (earlier) earlier.push(field);
    else byName.set(field.name, [field]);
  }
  if ([...byName.values()].every((fields) => fields.length === 1)) return header;

  repairs.add("repeated-field");
  return header.flatMap((field) => {
    const fields = byName.get(field.name) ?? [field];
    if (fields.length === 1) return field;
    if (field !== fields[0]) return [];
    const others = distinct(fields).slice(1);
    if (ADDRESS_LISTS.has(field.name)) return joinLists(field, others);
    return [field, ...others.filter((other) => fieldValue(other) !== "").map(asOriginal)];
  });
}

/** Renames a field to `X-Original-…`, so that its value is kept but no receiver acts on it. */
export function asOriginal({ name, raw }: HeaderField): HeaderField {
  return { name: `x-original-${name}`, raw: Buffer.concat([toBytes("X-Original-"), raw]) };
}

function distinct(fields: readonly HeaderField[]): HeaderField[] {
  const byValue = new Map<string, HeaderField>();
  for (const field of fields) {
    const value = fieldValue(field);
    if (!byValue.has(value)) byValue.set(value, field);
  }
  return [...byValue.values()];
}

function joinLists(first: HeaderField, others: readonly HeaderField[]): HeaderField {
  if (others.length === 0) return first;
  const lists = [first, ...others].map(itemsOf).filter((list) => list !== "");
  // A malformed list goes last, because a quote or bracket that never closes would swallow the
  // addresses after it.
  const malformed = new Set(lists.filter((list) => parseAddressList(list).malformed));
  const ordered = [...lists.filter((list) => !malformed.has(list)), ...malformed];
  const name = first.raw.toString("latin1", 0, first.name.length);
  return { name: first.name, raw: toBytes(`${name}: ${ordered.join(",\r\n ")}\r\n`) };
}

/** A list as it was written and folded, without white space or commas at either end. */
function itemsOf({ raw }: HeaderField): Octets {
  const value = raw.toString("latin1", raw.indexOf(":") + 1);
  return value.replace(/^[ \t\r\n,]+|(?<![ \t\r\n,])[ \t\r\n,]+$/g, "");
}
