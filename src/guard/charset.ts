// Decodes a part's bytes to text, and encodes changed text in the same character set.
import { isUtf8 } from "node:buffer";
import iconv from "iconv-lite";
import { readableText } from "../message/octets.js";

interface Decoded {
  readonly text: string;
  /** False if some bytes could not be decoded, so that writing the text back would lose them. */
  readonly whole: boolean;
  /** Encodes in the part's own character set if it can. Otherwise uses UTF-8 and sets `utf8`. */
  encode(text: string): { bytes: Buffer; utf8: boolean };
}

/** Detects UTF-16, which Windows saves and attaches with a missing or wrong charset label. */
export function utf16Order(bytes: Buffer): string | undefined {
  const start = bytes.toString("latin1", 0, 6);
  if (/^(?:\xff\xfe(?!\0\0)|(?:[\t-~]\0){3})/.test(start)) return "utf-16le";
  return /^(?:\xfe\xff|(?:\0[\t-~]){3})/.test(start) ? "utf-16be" : undefined;
}

/** Guesses the character set when the declared one is missing or cannot be right. */
function guessed(bytes: Buffer, declared: string): string | undefined {
  const untrue = /^utf-?(?:16|32)/.test(declared)
    ? !bytes.includes(0)
    : /^utf-?8$/.test(declared) && !isUtf8(bytes) && !/[^\0-\x7f\ufffd]/.test(bytes.toString());
  if (!untrue && !/ascii|unknown|default/.test(declared)) return undefined;
  if (isUtf8(bytes)) return "utf-8";
  // Windows-1252 leaves these bytes undefined. They must survive, as the text may be Shift_JIS.
  return [0x81, 0x8d, 0x8f, 0x90, 0x9d].some((byte) => bytes.includes(byte))
    ? "latin1"
    : "windows-1252";
}

export function decodePart(bytes: Buffer, declared = "us-ascii"): Decoded {
  const guess = guessed(bytes, declared);
  const charset = utf16Order(bytes) ?? guess ?? declared;
  const asUtf8: Decoded["encode"] = (text) => ({ bytes: Buffer.from(text), utf8: true });
  // Node reads ISO-2022-JP, which iconv-lite does not, and neither can write it.
  if (!iconv.encodingExists(charset)) {
    const text = readableText(bytes, charset);
    return { text, whole: !text.includes("\ufffd"), encode: asUtf8 };
  }

  const decode = (encoded: Buffer): string => iconv.decode(encoded, charset, { stripBOM: false });
  const encode = (text: string): Buffer => iconv.encode(text, charset, { addBOM: false });
  const old = decode(bytes);
  return {
    text: old,
    whole: !old.includes("\ufffd") || encode(old).equals(bytes),
    encode(text) {
      const encoded = encode(text);
      const outgrown = guess && bytes.length === old.length && encoded.length > text.length;
      return outgrown || decode(encoded) !== text ? asUtf8(text) : { bytes: encoded, utf8: false };
    },
  };
}
