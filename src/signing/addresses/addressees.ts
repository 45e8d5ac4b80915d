// Completes bare names in address fields such as To. A later server such as Postfix would add its
// own domain to them, and so break the signature. Each gets our domain, or is joined to the display
// name that it is part of.
import { formatMailbox, type ListItem, listItems, parseAddresses } from "../../message/address.js";
import { decodeWords } from "../../message/encoded-words.js";
import type { Envelope } from "../../message/envelope.js";
import { makeField } from "../../message/field.js";
import { fieldValue, type Header, type HeaderField } from "../../message/header.js";
import { isSignificant, joinTokens, phraseOf } from "../../message/tokens.js";
import { complete, isBare } from "./bare-names.js";

const FIELDS = new Set(["to", "cc", "reply-to", "sender"]);
/** A longer list is left alone, since completing it could multiply the header's size. */
const LONGEST_LIST = 32 * 1024;

/** `envelope` is already completed with `domain`. Every other item of a list stays as written. */
export function completeAddressees(header: Header, envelope: Envelope, domain: string): Header {
  const mend = (field: HeaderField): HeaderField => {
    if (!FIELDS.has(field.name) || field.raw.length > LONGEST_LIST) return field;
    const value = fieldValue(field);
    if (!hasBareItem(value)) return field;
    const recipients = new Set(envelope.recipients.map(({ address }) => address));
    const mended = completeList([...listItems(value)], domain, recipients);
    const name = field.raw.toString("latin1", 0, field.name.length);
    return mended === value ? field : makeField(name, mended);
  };
  return header.map(mend);
}

function hasBareItem(value: string): boolean {
  for (const item of listItems(value)) if (lacksDomain(item)) return true;
  return false;
}

function lacksDomain({ tokens, separator }: ListItem): boolean {
  return separator !== ":" && tokens.some(isSignificant) && !tokens.some((it) => it.text === "@");
}

function completeList(items: readonly ListItem[], domain: string, recipients: Set<string>): string {
  let surname: string | undefined;
  const written = items.map((item, index) => {
    const text = joinTokens(item.tokens);
    const [mailbox] = item.separator === ":" ? [] : parseAddresses(text);
    const address = complete(mailbox?.address ?? "", domain);
    const before = surname;
    const joinsNext = !recipients.has(address) && isHalfOfName(item, items[index + 1]);
    surname = joinsNext ? decodeWords(phraseOf(item.tokens)) : undefined;
    if (joinsNext) return "";
    if (!mailbox || (before === undefined && !isBare(mailbox.address))) {
      return text + item.separator;
    }
    const name = before === undefined ? mailbox.name : `${before}, ${mailbox.name}`;
    return ` ${formatMailbox({ name, address })}${item.separator}`;
  });
  return written.join("").trim();
}

/** Spots `Doe, Jane <jane@example.com>`, which is one person whose name should have been quoted. */
function isHalfOfName(item: ListItem, next: ListItem | undefined): boolean {
  if (!next || item.separator !== "," || !lacksDomain(item) || hasAngles(item)) return false;
  const [mailbox] = next.separator === ":" ? [] : parseAddresses(joinTokens(next.tokens));
  return hasAngles(next) && Boolean(mailbox?.name);
}

function hasAngles({ tokens }: ListItem): boolean {
  return tokens.some((token) => token.text === "<");
}
