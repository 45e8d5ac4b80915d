import { decodeBase64, encodeBase64 } from "./base64.js";
import { makeField } from "./field.js";
import { fieldValue, type Header, type HeaderField } from "./header.js";
import { decodeQuotedPrintable, encodeQuotedPrintable } from "./quoted-printable.js";

const LABEL = "content-transfer-encoding";

export type Encoding = "base64" | "quoted-printable";

/** Each Content-Transfer-Encoding in a header, in lower case. Good mail has one at most. */
export function encodingLabels(header: Header): string[] {
  return header.filter((field) => field.name === LABEL).map(labelOf);
}

function labelOf(field: HeaderField): string {
  const value = fieldValue(field).replace(/\([^()]*\)/g, " ");
  return /[\w-]{1,40}/.exec(value)?.[0].toLowerCase() ?? "7bit";
}

/** Whether an encoding label is one that a later server would change for a 7-bit next hop. */
export function claimsEightBit(label: string): boolean {
  return label === "8bit" || label === "binary";
}

export function isEncoded(label: string): label is Encoding {
  return label === "base64" || label === "quoted-printable";
}

/** Replaces a header's Content-Transfer-Encoding fields with one, in the place of the first. */
export function withEncoding(header: Header, label: string): Header {
  const first = header.findIndex((field) => field.name === LABEL);
  const others = header.filter((field) => field.name !== LABEL);
  const field = makeField("Content-Transfer-Encoding", label);
  return others.toSpliced(first < 0 ? others.length : first, 0, field);
}

/** Decodes a part's content. Like mail readers, it treats an unknown label as no encoding. */
export function decodeContent(chunks: AsyncIterable<Buffer>, label: string): AsyncIterable<Buffer> {
  if (!isEncoded(label)) return chunks;
  return label === "base64" ? decodeBase64(chunks) : decodeQuotedPrintable(chunks);
}

export function encodeContent(
  chunks: AsyncIterable<Buffer>,
  encoding: Encoding,
): AsyncIterable<Buffer> {
  return encoding === "base64" ? encodeBase64(chunks) : encodeQuotedPrintable(chunks);
}
