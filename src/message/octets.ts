/**
 * Bytes held in a string, one to a character (Node's `latin1`). Regular expressions can search and
 * cut them at native speed, and they go back to a Buffer exactly as they came.
 */
export type Octets = string;

export const CR = 0x0d;
export const LF = 0x0a;
export const CRLF = Buffer.from("\r\n");

/** RFC 5322 §2.1.1: the longest line, without its CRLF. */
export const MAX_LINE = 998;

export function toOctets(text: string): Octets {
  return Buffer.from(text).toString("latin1");
}

export function fromOctets(octets: Octets): string {
  return hasEightBit(octets) ? toBytes(octets).toString() : octets;
}

export function toBytes(octets: Octets): Buffer {
  return Buffer.from(octets, "latin1");
}

export function hasEightBit(octets: Octets): boolean {
  return /[^\0-\x7f]/.test(octets);
}

/** A byte as two hexadecimal digits after a mark: `=E9`, `%E9`. */
export function hexEscape(mark: string, octet: Octets): string {
  return mark + octet.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0");
}

/** Undoes `hexEscape` wherever the mark has two hexadecimal digits after it. */
export function hexUnescape(mark: "=" | "%", text: string): Octets {
  const escapes = mark === "=" ? /=([\da-f]{2})/gi : /%([\da-f]{2})/gi;
  return text.replace(escapes, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** Drops spaces and tabs at both ends. `trim` would also take 0xA0, the last byte of `à`. */
export function trimSpaces(octets: Octets): Octets {
  const isSpace = (index: number): boolean => octets[index] === " " || octets[index] === "\t";
  let start = 0;
  let end = octets.length;
  while (isSpace(start)) start += 1;
  while (end > start && isSpace(end - 1)) end -= 1;
  return octets.slice(start, end);
}

/**
 * Writes NUL and 8-bit bytes as `%XX`. This is the last resort, for places where MIME has no
 * encoding.
 */
export function escapeEightBit(octets: Octets): string {
  return octets.replace(/[\0\x80-\xff]/g, (octet) => hexEscape("%", octet));
}

/**
 * Decodes bytes in a named character set. Returns undefined if the name is unknown or the bytes are
 * invalid.
 */
export function decodeCharset(bytes: Buffer, charset: string): string | undefined {
  try {
    const decoder = new TextDecoder(charset, { fatal: true });
    // Without `stream`, some releases of Node read windows-1252 as ISO 8859-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/**
 * Decodes text for display, and never fails. It tries the given character set, then UTF-8, then
 * windows-1252.
 */
export function readableText(bytes: Buffer, charset = "utf-8"): string {
  return (
    decodeCharset(bytes, charset) ??
    decodeCharset(bytes, "utf-8") ??
    decodeCharset(bytes, "windows-1252") ??
    bytes.toString("latin1")
  );
}
