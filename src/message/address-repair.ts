// Programs write two kinds of address field that hold no address by the grammar, though their
// meaning is plain. A later hop would rewrite or refuse them, so they are rewritten before signing.
//
//   =?utf-8?q?J=C3=B6rg_=3Cann=40example=2Ecom=3E?=    the address is encoded along with the name
//   <Ann Lee <ann@example.com>>                        brackets are put around a whole mailbox
import { formatMailbox, listItems, type Mailbox, parseAddressList } from "./address.js";
import { decodeWords, encodeWords, maskWords } from "./encoded-words.js";
import { repairFields } from "./field-repair.js";
import { fold } from "./fold.js";
import type { Header, HeaderField } from "./header.js";
import { type Octets, readableText, toBytes, toOctets, trimSpaces } from "./octets.js";
import type { Repairs } from "./repair.js";
import { isSignificant, joinTokens, phraseOf, type Token, tokenize } from "./tokens.js";

const FIELDS = /^(?:resent-)?(?:from|sender|to|cc|bcc)$|^(?:reply|disposition-notification)-to$/;
/** A quick test that lets nearly every field through without being parsed. */
const SUSPECT = /=\?|>\s*>/;

/**
 * Repairs the address fields, changing only the list items that need it. Returns the same header if
 * none does.
 */
export function repairAddresses(header: Header, repairs: Repairs): Header {
  const repaired = header.map((field) => (FIELDS.test(field.name) ? repairField(field) : field));
  if (repaired.every((field, index) => field === header[index])) return header;
  repairs.add("address-syntax");
  return repaired;
}

function repairField(field: HeaderField): HeaderField {
  const text = field.raw.toString("latin1");
  if (!SUSPECT.test(text)) return field;
  const start = text.indexOf(":") + 1;
  const value = trimSpaces(text.slice(start).replaceAll("\r\n", ""));
  const repaired = repairList(value, field.name === "from");
  if (repaired === value) return field;
  const raw = toBytes(`${fold(`${text.slice(0, start)} ${trimSpaces(repaired)}`)}\r\n`);
  // An address that has come out of an encoded word may have a domain that is not ASCII.
  return repairFields([{ name: field.name, raw }], "encode", new Set())[0] ?? field;
}

function repairList(value: Octets, isFrom: boolean): Octets {
  // Some encoders leave commas and brackets inside a word, where they must not divide the list.
  const masked = maskWords(value);
  // If From also has a plain address, an encoded word is only a display name, even if it decodes to
  // an address.
  const mayDecode = !(isFrom && masked.includes("@"));
  let offset = 0;
  const items = Array.from(listItems(masked), ({ tokens, separator }) => {
    const item = value.slice(offset, offset + joinTokens(tokens).length);
    offset += item.length + separator.length;
    if (separator === ":") return item + separator;
    const isPhrase = tokens.every(({ kind }) => ["atom", "quoted", "space"].includes(kind));
    const repaired = isPhrase ? mayDecode && decodeItem(item) : unwrapItem(item);
    return (repaired ? ` ${toOctets(repaired)}` : item) + separator;
  });
  return items.join("");
}

/**
 * Reads the mailboxes inside a list item's encoded words. Returns undefined unless all of them can
 * be read.
 */
function decodeItem(item: Octets): string | undefined {
  if (!item.includes("=?")) return undefined;
  const unquoted = readableText(toBytes(item)).replace(/^\s*"([^"]*)"\s*$/, "$1");
  const text = decodeWords(unquoted);
  if (!text.includes("@")) return undefined;
  const lastSemicolon = text.lastIndexOf(";");
  let list = "";
  let offset = 0;
  let inGroup = false;
  // In `Müller, Jörg <ann@example.com>`, the piece before the comma is part of the name.
  let nameStart = "";
  for (const { tokens, separator } of listItems(text)) {
    const piece = joinTokens(tokens);
    offset += piece.length + separator.length;
    if (piece.includes("@")) {
      const mailbox = readLoosely(piece, nameStart);
      if (!mailbox || separator === ":") return undefined;
      const endsGroup: boolean = inGroup && separator === ";";
      list += `${formatMailbox(mailbox)}${endsGroup ? ";" : ""}, `;
      inGroup &&= !endsGroup;
      nameStart = "";
    } else if (separator === ":" && !inGroup && offset <= lastSemicolon) {
      list += `${encodeWords(toOctets(nameStart + phraseOf(tokens)))} : `;
      inGroup = true;
      nameStart = "";
    } else if (piece.trim() !== "") {
      nameStart += piece + separator;
    }
  }
  return nameStart === "" && !inGroup ? list.replace(/, $/, "") : undefined;
}

/** Reads one mailbox, allowing for a display name that lacks the quotes it needs. */
function readLoosely(text: string, nameStart: string): Mailbox | undefined {
  const sound = onlyMailbox(text) ?? unwrap(tokenize(text));
  if (sound && nameStart === "") return sound;
  const [, name, spec] = /^([^<>]*)(<[^<>]*>)\s*$/.exec(nameStart + text) ?? [];
  // If the display name also holds an address, it is unclear which address is meant.
  if (name === undefined || spec === undefined || /\S@\S/.test(name)) return undefined;
  const address = onlyMailbox(spec)?.address;
  return address === undefined ? undefined : { name, address };
}

function onlyMailbox(text: string): Mailbox | undefined {
  const { mailboxes, malformed } = parseAddressList(text);
  return malformed || mailboxes.length > 1 ? undefined : mailboxes[0];
}

function unwrapItem(item: Octets): string | undefined {
  const mailbox = />\s*>/.test(item) ? unwrap(tokenize(readableText(toBytes(item)))) : undefined;
  return mailbox && formatMailbox(mailbox);
}

/** Reads `<Ann <ann@example.com>>`: takes the innermost address, and the first name before it. */
function unwrap(tokens: readonly Token[]): Mailbox | undefined {
  const open = tokens.findLastIndex(({ text }) => text === "<");
  const close = tokens.findIndex(({ text }) => text === ">");
  if (open < 0 || close < open) return undefined;
  const names: Token[][] = [[]];
  for (const token of tokens.slice(0, open)) {
    if (token.text === "<") names.push([]);
    else names.at(-1)?.push(token);
  }
  const closers = tokens.slice(close).filter(isSignificant);
  if (closers.length !== names.length || closers.some(({ text }) => text !== ">")) return undefined;
  const address = onlyMailbox(joinTokens(tokens.slice(open, close + 1)))?.address;
  if (address === undefined) return undefined;
  const others = names.filter((name) => phraseOf(name).toLowerCase() !== address.toLowerCase());
  // With a second address outside the inner brackets, readers would disagree on which is meant.
  if (others.some((name) => name.some(({ text }) => text === "@"))) return undefined;
  return { name: decodeWords(others.map(phraseOf).find(Boolean) ?? ""), address };
}
