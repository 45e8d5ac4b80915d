import { Unreadable } from "../tally.js";

/** The message inside an S/MIME part that is signed and not encrypted (RFC 5652 §5.2). */
export async function signedContent(bytes: Buffer): Promise<Buffer> {
  const { asn1, pki } = (await import("node-forge")).default;
  type Node = ReturnType<typeof asn1.fromDer>;
  const children = (node?: Node): Node[] => (Array.isArray(node?.value) ? node.value : []);
  const octets = (node: Node): string =>
    Array.isArray(node.value) ? node.value.map(octets).join("") : node.value;
  const [kind, content] = children(asn1.fromDer(bytes.toString("latin1"), false));
  if (!kind || asn1.derToOid(octets(kind)) !== pki.oids["signedData"]) {
    throw new Unreadable("encrypted");
  }
  const [, , encapsulated] = children(children(content)[0]);
  return Buffer.from(children(encapsulated).slice(1).map(octets).join(""), "latin1");
}
