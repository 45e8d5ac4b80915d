// A fast path for reading RSA keys. OpenSSL 3 tries one decoder after another on each key, which
// takes most of the start-up time of a relay with a thousand domains. Given the bare numbers it is
// many times faster. So this file parses the common form, and leaves anything unusual to OpenSSL.
import type { JsonWebKey } from "node:crypto";

const TAG = { integer: 0x02, octetString: 0x04, sequence: 0x30 };

/** RFC 5208 §5: version 0, then the AlgorithmIdentifier of rsaEncryption. */
const PKCS8_START = Buffer.from("020100300d06092a864886f70d0101010500", "hex");

/** The numbers of an unencrypted two-prime RSA key in PKCS#1 or PKCS#8. Otherwise undefined. */
export function rsaNumbersOf(der: Buffer): JsonWebKey | undefined {
  const [outer] = contentsOf(der, TAG.sequence);
  const wrapped = outer?.subarray(0, PKCS8_START.length).equals(PKCS8_START);
  const [fields] = wrapped
    ? contentsOf(contentsOf(outer?.subarray(PKCS8_START.length), TAG.octetString)[0], TAG.sequence)
    : [outer];
  // RFC 8017 §A.1.2.
  const [version, ...numbers] = contentsOf(fields, TAG.integer);
  if (version?.toString("hex") !== "00" || numbers.length !== 8) return undefined;
  const [n, e, d, p, q, dp, dq, qi] = numbers.map((number) => number.toString("base64url"));
  return { kty: "RSA", n, e, d, p, q, dp, dq, qi };
}

const MOST_ELEMENTS = 9;

/**
 * The contents of each element, if the bytes are a short run of one tag. Otherwise an empty list.
 */
function contentsOf(bytes: Buffer | undefined, tag: number): Buffer[] {
  const contents: Buffer[] = [];
  for (let at = 0; bytes && at < bytes.length;) {
    // X.690 §8.1.3: a length, or with the top bit set, how many bytes the length takes.
    const first = bytes[at + 1] ?? 0;
    const extra = first > 0x80 ? first - 0x80 : 0;
    const start = at + 2 + extra;
    if (bytes[at] !== tag || first === 0x80 || extra > 2 || start > bytes.length) return [];
    at = start + (extra > 0 ? bytes.readUIntBE(start - extra, extra) : first);
    if (at > bytes.length || contents.length === MOST_ELEMENTS) return [];
    contents.push(bytes.subarray(start, at));
  }
  return contents;
}
