/** Control characters, line separators, and the marks that reorder what a terminal shows. */
const UNSAFE = /[\u0000-\u001f\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** A character as JSON would escape it: `\u001b`. */
export function unicodeEscape(char: string): string {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** Makes text from mail or a server safe to print: it cannot start a line or control a terminal. */
export function printable(text: string): string {
  return text.replace(UNSAFE, unicodeEscape);
}

/**
 * Escapes the characters in JSON that could control a terminal. The result parses to the same
 * value. Line feeds are kept, because in JSON they occur only as layout.
 */
export function printableJson(json: string): string {
  return /[^\n -~]/.test(json) ? json.split("\n").map(printable).join("\n") : json;
}

/** Makes a header block safe to print, and keeps its lines and folds. */
export function printableHeader(header: string): string {
  const lines = header.trimEnd().split("\r\n");
  return lines.map((line) => printable(line.replaceAll("\t", "    "))).join("\n");
}
