// Content-Type and Content-Disposition: a value with parameters (RFC 2045 §5.1, RFC 2231).
import { groupBy } from "../base/group-by.js";
import { decodeWords } from "./encoded-words.js";
import type { Header } from "./header.js";
import {
  hasEightBit,
  hexEscape,
  hexUnescape,
  MAX_LINE,
  type Octets,
  readableText,
  toBytes,
  toOctets,
  trimSpaces,
} from "./octets.js";
import { contentOf, isSignificant, joinTokens, phraseOf, tokenize } from "./tokens.js";

export interface Parameter {
  /** With its sections joined, and its quoting and escapes undone. */
  readonly value: Octets;
  /** The character set, if the parameter names one. */
  readonly charset?: string;
}

interface Parameterised {
  /** In lower case: `text/plain`, `attachment`. */
  readonly value: string;
  /** By lower-case name. */
  readonly parameters: ReadonlyMap<string, Parameter>;
}

/** One `name=value` as written. RFC 2231 may spread a parameter over several. */
interface Section {
  readonly text: Octets;
  readonly name: string;
  readonly index: number | undefined;
  readonly escaped: boolean;
  readonly value: Octets;
}

/** Parses the topmost field of that lower-case name, which is the one that mail readers obey. */
export function parameterised(header: Header, name: string): Parameterised | undefined {
  const raw = header.find((field) => field.name === name)?.raw;
  if (!raw) return undefined;
  const [first = "", ...rest] = splitAtSemicolons(raw.toString("latin1", raw.indexOf(":") + 1));
  const groups = [...byName(rest.map(readSection))];
  return {
    value: phraseOf(tokenize(first))
      .replace(/ ?\/ ?/, "/")
      .replace(/ .*/s, "")
      .toLowerCase(),
    parameters: new Map(groups.map(([key, sections]) => [key, joinSections(sections)])),
  };
}

/**
 * Decodes a parameter for display. That includes RFC 2047 words, which many mailers put in file
 * names.
 */
export function parameterText({ value, charset }: Parameter): string {
  return decodeWords(readableText(toBytes(value), charset));
}

/**
 * Writes each parameter that is 8-bit or too long for a line in the form of RFC 2231. The boundary
 * is left alone, because it must still match the delimiters in the body.
 */
export function encodeParameters(value: Octets, charset: string): Octets {
  const [first = "", ...rest] = splitAtSemicolons(value);
  const unfit = ({ text }: Section): boolean => hasEightBit(text) || text.length > MAX_LINE - 2;
  const written = [...byName(rest.map(readSection))].flatMap(([name, sections]) => {
    if (name === "" || name === "boundary" || !sections.some(unfit)) {
      return sections.map((section) => section.text);
    }
    const parameter = joinSections(sections);
    if (parameter.charset) return encodeSections(name, parameter.value, parameter.charset);
    if (!parameter.value.includes("=?")) return encodeSections(name, parameter.value, charset);
    return encodeSections(name, toOctets(parameterText(parameter)), "utf-8");
  });
  return [first, ...written].filter((text) => text !== "").join("; ");
}

function encodeSections(name: string, value: Octets, charset: string): string[] {
  // A UTF-8 character is never split between sections, because some mail readers decode each
  // section separately.
  const characters = value.match(/[\xc0-\xff][\x80-\xbf]{0,3}|./gs) ?? [];
  const sections: string[] = [];
  let section = `${charset}''`;
  for (const character of characters) {
    const escaped = character.replace(/[^\w.-]/g, (octet) => hexEscape("%", octet));
    if (section.length + escaped.length > 60) {
      sections.push(section);
      section = "";
    }
    section += escaped;
  }
  if (sections.length === 0) return [`${name}*=${section}`];
  return [...sections, section].map((text, index) => `${name}*${index}*=${text}`);
}

function splitAtSemicolons(value: Octets): Octets[] {
  const pieces = [""];
  // The value is split at every semicolon outside quotes. Brackets are ignored, because unquoted
  // file names often have them, even unpaired.
  for (const [piece] of value.replaceAll("\r\n", "").matchAll(/"(?:[^"\\]+|\\.?)*"?|;|[^";]+/gs)) {
    if (piece === ";") pieces.push("");
    else pieces[pieces.length - 1] += piece;
  }
  return pieces.map(trimSpaces);
}

function readSection(text: Octets): Section {
  const match = /^([\w.-]{1,100})(?:\*(\d{1,6}))?(\*)?[ \t]*=[ \t]*/.exec(text);
  const [head = "", name = "", index, star] = match ?? [];
  return {
    text,
    name: name.toLowerCase(),
    index: index === undefined ? undefined : Number(index),
    escaped: star !== undefined,
    value: readValue(text.slice(head.length)),
  };
}

function readValue(text: Octets): Octets {
  const tokens = tokenize(text);
  const [first] = tokens;
  if (first?.kind === "quoted") return contentOf(first);
  if (first?.kind === "broken") return text.replace(/^"/, "");
  // `us-ascii (Plain text)` ends in a comment; `report(1).pdf` does not.
  const last = tokens.findLastIndex(isSignificant);
  return tokens[last + 1]?.kind === "space" ? joinTokens(tokens.slice(0, last + 1)) : text;
}

function byName(sections: readonly Section[]): Map<string, Section[]> {
  return groupBy(sections, ({ name }) => name);
}

function joinSections(all: readonly Section[]): Parameter {
  const numbered = all.filter((section) => section.index !== undefined);
  numbered.sort((a, b) => (a.index ?? 0) - (b.index ?? 0));
  const whole = [...all.filter((section) => section.escaped), ...all].slice(0, 1);
  const sections = numbered.length > 0 ? numbered : whole;
  const [prefix = "", charset] =
    (sections[0]?.escaped && /^([\w.:-]{0,40})'[\w-]*'/.exec(sections[0].value)) || [];
  const values = sections.map(({ value, escaped }, index) => {
    const text = index === 0 ? value.slice(prefix.length) : value;
    return escaped ? hexUnescape("%", text) : text;
  });
  return { value: values.join(""), charset: charset || undefined };
}
