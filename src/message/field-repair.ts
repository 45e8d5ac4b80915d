// Repairs the syntax of header fields so that no later server needs to change them: they become
// 7-bit, with short lines.
import { isUtf8 } from "node:buffer";
import { type ListItem, listItems } from "./address.js";
import { canonicalDomain } from "./domain.js";
import { encodeAroundWords } from "./encoded-words.js";
import { fold, foldAtSpaces, foldBetweenItems, isOverlong } from "./fold.js";
import type { Header, HeaderField } from "./header.js";
import {
  decodeCharset,
  escapeEightBit,
  fromOctets,
  hasEightBit,
  MAX_LINE,
  type Octets,
  toBytes,
  toOctets,
  trimSpaces,
} from "./octets.js";
import { encodeParameters, parameterised } from "./parameters.js";
import type { Repairs } from "./repair.js";
import { contentOf, isSignificant, joinTokens, phraseOf, type Token, tokenize } from "./tokens.js";

/**
 * What to do with 8-bit bytes. `encode` leaves only those that have no 7-bit form: the local part
 * of an address, and a boundary. `force` escapes these as well.
 */
type EightBitFields = "keep" | "encode" | "force";

type Syntax = "addresses" | "parameters" | "structured" | "prose" | "unknown";

const SYNTAXES: readonly (readonly [Syntax, RegExp])[] = [
  ["addresses", /^(?:resent-)?(?:from|sender|to|cc|bcc|reply-to)$|^list-id$|^return-path$/],
  ["addresses", /^(?:disposition-notification|return-receipt|errors|delivered|mail-\w+)-to$/],
  ["parameters", /^content-(?:type|disposition)$/],
  ["structured", /^(?:resent-)?(?:date|message-id)$|^(?:references|in-reply-to|received)$/],
  ["structured", /^content-(?:id|transfer-encoding)$|^mime-version$|^(?:list|arc|dkim|cfbl)-/],
  ["structured", /^(?:authentication-results|received-spf|autocrypt|feedback-id)$/],
  ["prose", /^(?:subject|comments|content-description|thread-topic)$/],
];

/**
 * Matches a field that needs no repair, as nearly all do: printable ASCII, folded or not, with the
 * colon straight after the name.
 */
const SOUND = /^[!-9;-~]+:(?:[\t -~]|\r\n)*$/;

/**
 * Limits the passes over one field, in case it was crafted to parse differently after every repair.
 */
const MOST_PASSES = 8;

/** Repairs each field. Returns the same header if none needs it. */
export function repairFields(header: Header, eightBit: EightBitFields, repairs: Repairs): Header {
  let declared: string | undefined;
  const declaredCharset = (): string =>
    (declared ??= parameterised(header, "content-type")?.parameters.get("charset")?.value ?? "");
  const encode = (text: Octets, name: string): Octets => {
    if (eightBit === "keep" || !hasEightBit(text)) return text;
    const encoded = encodeField(text, name, declaredCharset(), eightBit === "force");
    if (encoded !== text) repairs.add("8bit-field");
    return encoded;
  };
  const repaired = header.map((field): HeaderField => {
    const before = field.raw.toString("latin1", 0, field.raw.length - 2);
    if (before.length <= MAX_LINE && SOUND.test(before)) return field;
    let text = before.replace(/^([^ \t:]+)[ \t]+:/, "$1:").replace(/\0|\r(?!\n)/g, " ");
    if (text !== before) repairs.add("field-syntax");
    text = encode(text, field.name);
    if (isOverlong(text)) {
      repairs.add("long-field");
      text = shortenLines(text, field.name);
    }
    // A repair can change how a malformed list reads: what passed for an address is now a name,
    // because a bracket was encoded or a long address was cut. So the result is encoded again.
    for (let pass = 0, last = before; pass < MOST_PASSES && text !== last; pass += 1) {
      last = text;
      text = encode(text, field.name);
    }
    return text === before ? field : { name: field.name, raw: toBytes(`${text}\r\n`) };
  });
  return repaired.every((field, index) => field === header[index]) ? header : repaired;
}

function syntaxOf(name: string): Syntax {
  return SYNTAXES.find(([, names]) => names.test(name))?.[0] ?? "unknown";
}

/** Gives the field a new value. Where that is the value it had, even the folding stays. */
function changeValue(field: Octets, change: (value: Octets) => Octets): Octets {
  const colon = field.indexOf(":");
  const value = trimSpaces(field.slice(colon + 1).replaceAll("\r\n", ""));
  const changed = change(value);
  return changed === value ? field : fold(`${field.slice(0, colon)}: ${trimSpaces(changed)}`);
}

/**
 * The character set to declare for raw bytes: UTF-8 if they are valid as that, or else
 * `unknown-8bit` (RFC 1428 §3).
 */
function charsetOf(value: Octets): string {
  return isUtf8(toBytes(value)) ? "utf-8" : "unknown-8bit";
}

function encodeField(field: Octets, name: string, declared: string, force: boolean): Octets {
  const syntax = syntaxOf(name);
  return changeValue(field, (raw) => {
    if (syntax === "structured") return escapeEightBit(encodeComments(raw, charsetOf(raw)));
    if (syntax === "parameters") {
      const encoded = encodeParameters(raw, charsetOf(raw));
      return force || !/boundary/i.test(encoded) ? escapeEightBit(encoded) : encoded;
    }
    const value = asUtf8(raw, declared);
    const charset = charsetOf(value);
    if (syntax !== "addresses") return encodeAroundWords(value, charset);
    const items = Array.from(
      listItems(value),
      (item) => encodeItem(item, charset) + item.separator,
    );
    return force ? escapeEightBit(items.join("")) : items.join("");
  });
}

/**
 * Converts a value to UTF-8. Like mail readers, it assumes that other header bytes are in the
 * character set of the body.
 */
function asUtf8(value: Octets, declared: string): Octets {
  if (charsetOf(value) === "utf-8" || /^(?:utf|ucs|unicode|(?:us-)?ascii)/i.test(declared)) {
    return value;
  }
  const text = decodeCharset(toBytes(value), declared);
  return text === undefined ? value : toOctets(text);
}

function encodeItem(item: ListItem, charset: string): Octets {
  const { tokens } = item;
  const text = joinTokens(tokens);
  if (!hasEightBit(text)) return text;
  if (tokens.at(-1)?.kind === "broken") return encodeBroken(text, charset);
  const [start, end] = addressRange(item);
  const address = tokens.slice(start, end);
  const at = address.findLastIndex((token) => token.text === "@");
  const [domain, another] = address.slice(at + 1).filter((token) => token.kind === "atom");
  const spec = address.map((token) =>
    at >= 0 && token === domain && !another ? asALabels(token.text) : encodeComment(token, charset),
  );
  const [before, after] = [tokens.slice(0, start), tokens.slice(end)];
  return encodeName(before, charset) + spec.join("") + encodeName(after, charset);
}

/**
 * Finds the address among an item's tokens: the part in angle brackets, or else everything from the
 * word before the `@`.
 */
function addressRange({ tokens, separator }: ListItem): [start: number, end: number] {
  const find = (text: string): number => tokens.findIndex((token) => token.text === text);
  const [open, close, at] = [find("<"), find(">"), find("@")];
  if (open >= 0) return [open, close > open ? close + 1 : tokens.length];
  if (at < 0 || separator === ":") return [tokens.length, tokens.length];
  const local = tokens.findLastIndex((token, index) => index < at && isSignificant(token));
  const gap = tokens.findLastIndex((token, index) => index < local && token.kind === "space");
  return [gap + 1, tokens.length];
}

/**
 * Encodes the text after a quote or bracket that never closes. Addresses in angle brackets are left
 * as they are, so that they do not become part of a name.
 */
function encodeBroken(text: Octets, charset: string): Octets {
  const pieces = text
    .split(/(<[^<>]*>,?)/)
    .map((piece, index) =>
      index % 2 === 0 && hasEightBit(piece)
        ? ` ${encodePhrase(trimSpaces(piece), charset)} `
        : piece,
    );
  return pieces.join("");
}

/**
 * Encodes a display name. The result has no quotes, so text with a comma or another special
 * character is encoded too.
 */
function encodePhrase(phrase: Octets, charset: string): Octets {
  return encodeAroundWords(phrase, charset, (stretch) => /[^\w =?*+/!-]/.test(stretch));
}

function encodeName(tokens: readonly Token[], charset: string): Octets {
  const phrase = phraseOf(tokens);
  if (!hasEightBit(phrase)) return encodeComments(joinTokens(tokens), charset);
  const comments = tokens.filter((token) => token.kind === "comment");
  const name = encodePhrase(phrase, charset);
  return ` ${[name, ...comments.map((token) => encodeComment(token, charset))].join(" ")} `;
}

function asALabels(domain: Octets): Octets {
  if (!hasEightBit(domain)) return domain;
  return canonicalDomain(fromOctets(domain).trim()) ?? domain;
}

function encodeComments(value: Octets, charset: string): Octets {
  return tokenize(value)
    .map((token) => encodeComment(token, charset))
    .join("");
}

function encodeComment(token: Token, charset: string): Octets {
  if (token.kind !== "comment" || !hasEightBit(token.text)) return token.text;
  const unsafe = (stretch: Octets): boolean => /[^ -~]|[()\\]/.test(stretch);
  return `(${encodeAroundWords(contentOf(token), charset, unsafe)})`;
}

/**
 * Folds long lines at white space. A line with none is split in a way that keeps the field's
 * meaning.
 */
function shortenLines(field: Octets, name: string): Octets {
  const syntax = syntaxOf(name);
  let folded = foldAtSpaces(field, MAX_LINE);
  if (syntax !== "prose") folded = foldBetweenItems(folded);
  if (!isOverlong(folded)) return folded;
  if (syntax === "addresses" || syntax === "structured") return fold(folded, MAX_LINE);
  const encoded = changeValue(field, (value) =>
    syntax === "parameters"
      ? encodeParameters(value, charsetOf(value))
      : encodeAroundWords(value, charsetOf(value), (stretch) => stretch.length > 75),
  );
  return fold(encoded, MAX_LINE);
}
