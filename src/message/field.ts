// Makes the header fields that we write ourselves. Whatever a value holds, it cannot start a second
// field.
import { encodeWords } from "./encoded-words.js";
import { fold, foldAtSpaces, isOverlong } from "./fold.js";
import type { HeaderField } from "./header.js";
import { toBytes, toOctets } from "./octets.js";

/**
 * Whether a name is printable ASCII without a colon (RFC 5322 §3.6.8), and short enough for a line.
 */
export function isFieldName(name: string): boolean {
  return /^[!-9;-~]{1,996}$/.test(name);
}

/** A field whose value already has the right syntax. CR, LF and NUL become spaces. */
export function makeField(name: string, value: string): HeaderField {
  if (!isFieldName(name)) throw new RangeError(`${JSON.stringify(name)} is not a field name`);
  const line = `${name}: ${unbroken(value)}`;
  return { name: name.toLowerCase(), raw: toBytes(`${fold(toOctets(line))}\r\n`) };
}

/** An unstructured field such as Subject, which a reader will show as exactly this text. */
export function textField(name: string, text: string): HeaderField {
  const line = unbroken(text);
  const plain = !/[^\t -~]|=\?/.test(line) && !isOverlong(foldAtSpaces(`${name}: ${line}`));
  return makeField(name, plain ? line : encodeWords(toOctets(line)));
}

/** Writes a time for a Date or Received field (RFC 5322 §3.3), in UTC. */
export function formatDate(time: number): string {
  return new Date(time).toUTCString().replace("GMT", "+0000");
}

function unbroken(value: string): string {
  return value.replace(/[\r\n\0]+[ \t]*/g, " ").trim();
}
