// Sendmail writes some fields in its own way when it delivers a message, which is after we have signed
// it. So we write them that way first. It also refolds every list of addresses, to a width that we
// cannot know, and so only a relaxed header survives it.
import type { Header, HeaderField } from "../../message/header.js";
import { toBytes } from "../../message/octets.js";
import { joinTokens, quote, tokensOf, type Token } from "../../message/tokens.js";
import type { MilterMessage } from "../../milter/contract.js";

const ADDRESS_FIELDS =
  /^(?:(?:resent-)?(?:from|sender|reply-to|to|cc)|errors-to|disposition-notification-to)$/;

/** Sendmail's `v` macro is a bare version number. Postfix's starts with its name. */
export function isSendmail(message: MilterMessage): boolean {
  return /^8\.\d/.test(message.macro("v") ?? "");
}

/** Keeps the object of each field that Sendmail would leave alone, apart from its spacing. */
export function inSendmailForm(header: Header): Header {
  return header.map((field) => (ADDRESS_FIELDS.test(field.name) ? respelled(field) : field));
}

/** Sendmail puts one space after each comma and none before it, and drops empty items. */
function respelled(field: HeaderField): HeaderField {
  const text = field.raw.toString("latin1");
  const start = text.indexOf(":") + 1;
  const value = text.slice(start);
  const items = itemsOf(value).map((item) => trimmed(withQuotedName(item)));
  const wanted = items.filter((item) => item !== "").join(",\r\n ");
  if (relaxed(wanted) === relaxed(value)) return field;
  return { name: field.name, raw: toBytes(`${text.slice(0, start)} ${wanted}\r\n`) };
}

function itemsOf(value: string): Token[][] {
  let item: Token[] = [];
  const items = [item];
  let isInAngles = false;
  for (const token of tokensOf(value)) {
    if (token.text === "<" || token.text === ">") isInAngles = token.text === "<";
    if (token.text === "," && !isInAngles) items.push((item = []));
    else item.push(token);
  }
  return items;
}

/** Sendmail quotes a display name that has a dot or an apostrophe (its `MustQuoteChars`). */
function withQuotedName(item: readonly Token[]): string {
  const angle = item.findIndex(({ text }) => text === "<");
  const words = item.slice(0, Math.max(angle, 0));
  const name = joinTokens(words);
  const isPlain = words.every(({ kind }) => kind === "atom" || kind === "space");
  if (!isPlain || !/[.']/.test(name)) return joinTokens(item);
  // A reader does not decode an encoded word inside quotes. In its Q form, both can be escaped.
  const escaped = name.replace(/(=\?[^?\s]+\?q\?)([^?\s]*)/gi, (_, head: string, text: string) => {
    return head + text.replaceAll(".", "=2E").replaceAll("'", "=27");
  });
  const written = /[.']/.test(escaped) ? `${quote(trimmed(name))} ` : escaped;
  return written + joinTokens(item.slice(angle));
}

function relaxed(value: string): string {
  return trimmed(value.replace(/[ \t\r\n]+/g, " "));
}

/** `String.trim` would also take the byte 0xA0, which can be the end of a UTF-8 character. */
function trimmed(text: string): string {
  return text.replace(/^[ \t\r\n]+|(?<![ \t\r\n])[ \t\r\n]+$/g, "");
}
