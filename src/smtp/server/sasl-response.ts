import { isUtf8 } from "node:buffer";
import { readableText, toBytes } from "../../message/octets.js";

/** RFC 4616 §2: PLAIN has three fields with NUL between them. An answer to LOGIN has one. */
const PLAIN_FIELDS = 3;

/**
 * Normalises a client's base64 answer in an AUTH exchange to what RFC 4616 requires. Some devices
 * send Latin-1 in place of UTF-8, and some include the NUL that ends a C string.
 */
export function standardResponse(response: string): string {
  // RFC 4954 §4: `*` cancels the exchange, and `=` is an empty answer.
  if (["*", "="].includes(response.trim())) return response;
  const fields = Buffer.from(response, "base64").toString("latin1").split("\0");
  const wanted = fields.length >= PLAIN_FIELDS ? PLAIN_FIELDS : 1;
  while (fields.length > wanted && fields.at(-1) === "") fields.pop();
  const texts = fields.map(toBytes).map((it) => (isUtf8(it) ? it.toString() : readableText(it)));
  return Buffer.from(texts.join("\0")).toString("base64") || response;
}
