// Re-encodes the content of one MIME part so that SMTP can carry it unchanged. What the recipient
// sees stays the same.
import { encodeBase64, rewrapBase64 } from "./base64.js";
import { type Body, gather } from "./body.js";
import { toCrlf, toLegalLines } from "./line-ends.js";
import type { Part } from "./outline.js";
import { decodeQuotedPrintable } from "./quoted-printable.js";
import type { Repair } from "./repair.js";
import type { Scan } from "./scan.js";
import { type Encoding, encodeContent } from "./transfer-encoding.js";

export interface ContentRepair {
  readonly reason: Repair;
  /** The new Content-Transfer-Encoding. Absent if the old one is still true. */
  readonly encoding?: Encoding;
  readonly content: () => AsyncIterable<Buffer>;
  /** Whether the part had no encoding, and its text proved to be 8-bit UTF-8. */
  readonly utf8?: boolean;
}

interface Leaf {
  readonly part: Part;
  readonly charset: string;
  readonly found: Scan;
}

/**
 * Content types made of fields that programs read, which must be 7bit (RFC 3464 §2.1, RFC 2046
 * §5.2.3).
 */
const FIELD_BLOCKS =
  /^message\/(?:delivery-status|disposition-notification|feedback-report|external-body)$/;
const UUENCODE = /^(?:x-)?uue(?:ncode)?$/;
/** Character sets in which the bytes CR and LF need not be line ends. */
const WIDE_CHARSET = /^(?:utf-?(?:16|32)|ucs-?[24]|iso-10646-ucs|unicode(?:fffe)?$)/i;
const SAMPLE_SIZE = 16 * 1024;

/**
 * Chooses a repair. Returns undefined if the content needs none, or needs only its line ends
 * mended.
 */
export async function repairContent(
  body: Body,
  leaf: Leaf,
  keepEightBit: boolean,
): Promise<ContentRepair | undefined> {
  const { part, found } = leaf;
  const reason = faultOf(leaf, keepEightBit);
  if (reason === undefined) return undefined;
  const raw = (): AsyncIterable<Buffer> => body.read(part.contentStart, part.end);
  const isText = /^(?:text|message|multipart)\//.test(part.type);

  if (part.encoding === "base64") return { reason, content: () => rewrapBase64(raw()) };
  if (part.encoding === "quoted-printable") {
    const encoding = isText ? "quoted-printable" : "base64";
    const content = (): AsyncIterable<Buffer> =>
      encodeContent(decodeQuotedPrintable(toCrlf(raw())), encoding);
    return { reason, encoding, content };
  }
  if (FIELD_BLOCKS.test(part.type) || UUENCODE.test(part.encoding)) {
    return { reason, content: () => toLegalLines(raw(), false) };
  }
  if (reason === "binary" || !isText) {
    const content = (): AsyncIterable<Buffer> =>
      encodeBase64(body.read(part.contentStart, part.binaryEnd));
    return { reason, encoding: "base64", content };
  }
  const encoding = found.eightBit && (await isDense(body, part)) ? "base64" : "quoted-printable";
  const utf8 = found.eightBit && leaf.charset === "" && (await isUtf8(raw()));
  return { reason, encoding, utf8, content: () => encodeContent(toCrlf(raw()), encoding) };
}

function faultOf({ part, charset, found }: Leaf, keepEightBit: boolean): Repair | undefined {
  if (found.nul || part.encoding === "binary") return "binary";
  const unfit = found.eightBit || found.bareLineEnd || found.longLine;
  const unencoded = part.encoding === "7bit" || part.encoding === "8bit";
  if (unfit && unencoded && WIDE_CHARSET.test(charset)) return "binary";
  if (found.eightBit && !keepEightBit) return "8bit-text";
  return found.longLine ? "long-line" : undefined;
}

/**
 * Whether the text has so many 8-bit bytes that base64 suits it better. Quoted-printable stays
 * legible, but would triple the size of Russian or Chinese text.
 */
async function isDense(body: Body, { contentStart, end }: Part): Promise<boolean> {
  if (end - contentStart < 1024) return false;
  const sample = await gather(body.read(contentStart, Math.min(contentStart + SAMPLE_SIZE, end)));
  return sample.reduce((count, byte) => count + (byte >> 7), 0) > sample.length / 3;
}

async function isUtf8(chunks: AsyncIterable<Buffer>): Promise<boolean> {
  const decoder = new TextDecoder("utf-8", { fatal: true });
  const accepts = (chunk?: Buffer): boolean => {
    try {
      decoder.decode(chunk, { stream: chunk !== undefined });
      return true;
    } catch {
      return false;
    }
  };
  for await (const chunk of chunks) if (!accepts(chunk)) return false;
  return accepts();
}
