// Encoded words (RFC 2047), which carry text that is not ASCII in a header field.
import {
  hasEightBit,
  hexEscape,
  hexUnescape,
  type Octets,
  readableText,
  toBytes,
} from "./octets.js";

const WORD = /=\?([\w.:*-]{1,40})\?([bq])\?([ ->@-~]*)\?=/gi;
const WHOLE_WORD = /(=\?[\w.:*-]{1,40}\?[bq]\?[!->@-~]*\?=)/i;
/**
 * The characters that Q encoding escapes. These are the rules for a display name (§5(3)), which are
 * the strictest.
 */
const UNSAFE_IN_Q = /[^A-Za-z0-9!*+/ -]/g;
/** §2 allows 76 characters to a line, and the first word shares its line with the field's name. */
const WORD_LENGTH = 66;

/** Encodes bytes as encoded words separated by spaces, in B or Q encoding, whichever is shorter. */
export function encodeWords(octets: Octets, charset = "utf-8"): string {
  const room = WORD_LENGTH - `=?${charset}?Q??=`.length;
  const escapes = octets.length - octets.replace(UNSAFE_IN_Q, "").length;
  const useQ = octets.length + 2 * escapes <= (octets.length * 4) / 3 + 3;
  const encode = useQ ? encodeQ : (piece: Octets) => toBytes(piece).toString("base64");
  const words: string[] = [];
  for (let start = 0; start < octets.length;) {
    let end = Math.min(start + (useQ ? room : Math.floor(room / 4) * 3), octets.length);
    const excess = (): number => encode(octets.slice(start, end)).length - room;
    // The word is shortened until it fits. A byte takes at most three characters, so no step drops
    // more than it must.
    for (let over = excess(); over > 0; over = excess()) end -= Math.ceil(over / 3);
    // §5: a character may not be split between two words.
    if (charset === "utf-8") end = characterStart(octets, end);
    words.push(`=?${charset}?${useQ ? "Q" : "B"}?${encode(octets.slice(start, end))}?=`);
    start = end;
  }
  return words.join(" ");
}

function encodeQ(octets: Octets): string {
  return octets.replace(UNSAFE_IN_Q, (octet) => hexEscape("=", octet)).replaceAll(" ", "_");
}

function characterStart(octets: Octets, index: number): number {
  let start = index;
  while (start > index - 3 && (octets.charCodeAt(start) & 0xc0) === 0x80) start -= 1;
  return start;
}

/**
 * Encodes each stretch of text that needs it, and keeps the encoded words that are already there.
 * A stretch takes its white space with it, since readers drop what lies between two words (§6.2).
 */
export function encodeAroundWords(
  octets: Octets,
  charset: string,
  needsIt: (stretch: Octets) => boolean = hasEightBit,
): string {
  const stretches = octets.split(WHOLE_WORD).map((stretch, index) => {
    const isWord = index % 2 === 1;
    if (!needsIt(stretch)) return stretch;
    return ` ${isWord ? splitWord(stretch) : encodeWords(stretch, charset)} `;
  });
  return stretches.join("").trim();
}

function splitWord(word: string): string {
  return word.replace(WORD, (_, charset: string, encoding: string, text: string) =>
    encodeWords(decodeWord(encoding, text).toString("latin1"), charset.toLowerCase()),
  );
}

/** Replaces each encoded word with the same number of letters, so that it parses as one atom. */
export function maskWords(value: string): string {
  return value.replace(WORD, (word) => "x".repeat(word.length));
}

/**
 * Decodes a value as a mail reader would show it. The result may hold any character, including CR
 * and LF.
 */
export function decodeWords(value: string): string {
  if (!value.includes("=?")) return value;
  let text = "";
  let end = 0;
  // Adjacent words are decoded together, because some mailers split a character between two words.
  let run: { charset: string; bytes: Buffer[] } | undefined;
  const endRun = (): void => {
    if (run) text += readableText(Buffer.concat(run.bytes), run.charset);
    run = undefined;
  };
  for (const match of value.matchAll(WORD)) {
    const [word, label = "", encoding = "", encoded = ""] = match;
    const charset = label.toLowerCase().replace(/\*.*/, "");
    const between = value.slice(end, match.index);
    const adjacent = run !== undefined && between.trim() === "";
    // ISO 2022 words are decoded one by one: each ends with a shift to ASCII, and decoders refuse
    // two shifts in a row.
    if (!adjacent || run?.charset !== charset || charset.startsWith("iso-2022")) endRun();
    if (!adjacent) text += between;
    (run ??= { charset, bytes: [] }).bytes.push(decodeWord(encoding, encoded));
    end = match.index + word.length;
  }
  endRun();
  return text + value.slice(end);
}

function decodeWord(encoding: string, text: string): Buffer {
  if (encoding.toLowerCase() === "b") return Buffer.from(text, "base64");
  return toBytes(hexUnescape("=", text.replaceAll("_", " ")));
}
