// Finds the keys in a PKCS#12 file (RFC 7292), and leaves decrypting them to OpenSSL. The
// certificates beside them are often under RC2, which OpenSSL 3 refuses and we have no need to read.
import forge from "node-forge";

const { asn1 } = forge;
type Node = forge.asn1.Asn1;

const PLAIN_DATA = "1.2.840.113549.1.7.1";
/** RFC 7292 §4.2.1 and §4.2.2: a PKCS#8 key as it is, or encrypted. */
const KEY_BAGS = ["1.2.840.113549.1.12.10.1.1", "1.2.840.113549.1.12.10.1.2"];

/** Ciphers that OpenSSL 3 has left out (RFC 7292 appendix C, RFC 8018 appendix C). */
const RETIRED_CIPHERS: Readonly<Record<string, string>> = {
  "1.2.840.113549.1.12.1.1": "128-bit RC4",
  "1.2.840.113549.1.12.1.2": "40-bit RC4",
  "1.2.840.113549.1.12.1.5": "128-bit RC2",
  "1.2.840.113549.1.12.1.6": "40-bit RC2",
  "1.2.840.113549.1.5.3": "DES",
  "1.2.840.113549.1.5.6": "RC2",
  "1.2.840.113549.1.5.10": "DES",
  "1.2.840.113549.1.5.11": "RC2",
  "1.2.840.113549.3.2": "RC2",
  "1.3.14.3.2.7": "DES",
};

/** Names the cipher of an encrypted PKCS#8 key, if it is one that OpenSSL 3 no longer supports. */
export function retiredCipherOf(der: Buffer): string | undefined {
  const named = (node: Node): string[] =>
    node.type === asn1.Type.OID && typeof node.value === "string"
      ? [RETIRED_CIPHERS[asn1.derToOid(node.value)] ?? []].flat()
      : childrenOf(node).flatMap(named);
  try {
    return childrenOf(asn1.fromDer(der.toString("latin1")))
      .slice(0, 1)
      .flatMap(named)[0];
  } catch {
    return undefined;
  }
}

/** Each key as PKCS#8 DER. Undefined where the bytes are no PKCS#12 file. */
export function keyBagsOf(der: Buffer): Buffer[] | undefined {
  try {
    const safes = dataOf(childrenOf(asn1.fromDer(der.toString("latin1")))[1]);
    if (safes.length === 0) return undefined;
    return safes
      .flatMap(dataOf)
      .flatMap((bag) => contentOf(bag, KEY_BAGS) ?? [])
      .map((key) => Buffer.from(asn1.toDer(key).getBytes(), "latin1"));
  } catch {
    return undefined;
  }
}

function childrenOf(node: Node | undefined): Node[] {
  return Array.isArray(node?.value) ? node.value : [];
}

/** A ContentInfo and a SafeBag have one shape: a type, then the content under an explicit tag. */
function contentOf(node: Node | undefined, types: readonly string[]): Node | undefined {
  const [type, tagged] = childrenOf(node);
  const wanted = typeof type?.value === "string" && types.includes(asn1.derToOid(type.value));
  return wanted ? childrenOf(tagged)[0] : undefined;
}

/** The items of the SEQUENCE that an unencrypted ContentInfo holds. */
function dataOf(info: Node | undefined): Node[] {
  const content = contentOf(info, [PLAIN_DATA]);
  return content ? childrenOf(asn1.fromDer(octetsOf(content))) : [];
}

/** BER lets an OCTET STRING come in pieces. */
function octetsOf({ value }: Node): string {
  return typeof value === "string" ? value : value.map(octetsOf).join("");
}
