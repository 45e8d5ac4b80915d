import { randomUUID } from "node:crypto";
import { formatDate, makeField } from "./field.js";
import type { Header, HeaderField } from "./header.js";

/**
 * Adds Date and Message-ID if they are missing (RFC 6409 §8.2, §8.3). Otherwise a later server
 * would add them, which would break the signature because both are oversigned.
 */
export function withRequiredFields(
  header: Header,
  { now, domain }: { readonly now: number; readonly domain: string },
): Header {
  const lacks = (name: string): boolean => !header.some((field) => field.name === name);
  const added: HeaderField[] = [];
  if (lacks("date")) added.push(makeField("Date", formatDate(now)));
  if (lacks("message-id")) added.push(makeField("Message-ID", `<${randomUUID()}@${domain}>`));
  return added.length === 0 ? header : [...header, ...added];
}
