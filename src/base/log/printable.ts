/** Control characters, line separators, and the marks that reorder what a terminal shows. */
const UNSAFE = /[\u0000-\u001f\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** A character as JSON would escape it: `\u001b`. */
export function unicodeEscape(char: string): string {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** Text from mail or a server, made unable to start a line or steer a terminal. */
export function printable(text: string): string {
  return text.replace(UNSAFE, unicodeEscape);
}

/**
 * JSON that cannot steer a terminal, and parses to the same value. Its strings hold no bare line
 * feed, so any that it has is layout, and stays.
 */
export function printableJson(json: string): string {
  return /[^\n -~]/.test(json) ? json.split("\n").map(printable).join("\n") : json;
}

/** A header block with its lines and folds kept. */
export function printableHeader(header: string): string {
  const lines = header.trimEnd().split("\r\n");
  return lines.map((line) => printable(line.replaceAll("\t", "    "))).join("\n");
}
