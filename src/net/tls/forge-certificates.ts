// What node:crypto cannot do with certificates. node-forge is large, so import this on demand.
import {
  createPrivateKey,
  generateKeyPair,
  randomBytes,
  X509Certificate,
  type KeyObject,
} from "node:crypto";
import { isIP } from "node:net";
import { promisify } from "node:util";
import forge from "node-forge";
import { DAY } from "../../base/clock.js";

const { asn1, pki, pkcs12 } = forge;

/** The lifetime is long, because nothing reminds anyone to renew a certificate that `init` made. */
const LIFETIME = 3650 * DAY;
/** RFC 5280 appendix A.1: a longer name goes in subjectAltName alone. */
const LONGEST_COMMON_NAME = 64;

export async function selfSign(
  hostname: string,
  now: number,
): Promise<{ cert: string; key: string }> {
  const { privateKey } = await promisify(generateKeyPair)("rsa", { modulusLength: 2048 });
  const key = privateKey.export({ type: "pkcs8", format: "pem" }).toString();
  const signer = pki.privateKeyFromPem(key);
  const name = [{ name: "commonName", value: hostname.slice(0, LONGEST_COMMON_NAME) }];
  const altName = isIP(hostname) ? { type: 7, ip: hostname } : { type: 2, value: hostname };
  const certificate = pki.createCertificate();
  certificate.publicKey = pki.setRsaPublicKey(signer.n, signer.e);
  certificate.serialNumber = `01${randomBytes(15).toString("hex")}`;
  certificate.validity.notBefore = new Date(now - DAY);
  certificate.validity.notAfter = new Date(now + LIFETIME);
  certificate.setSubject(name);
  certificate.setIssuer(name);
  certificate.setExtensions([
    // Clients will trust this certificate as a root, so it must not be able to sign for other
    // names.
    { name: "basicConstraints", cA: false, critical: true },
    { name: "extKeyUsage", serverAuth: true },
    { name: "subjectAltName", altNames: [altName] },
    { name: "subjectKeyIdentifier" },
  ]);
  certificate.sign(signer, forge.md.sha256.create());
  return { cert: pki.certificateToPem(certificate), key };
}

/** The certificates and the key of a PKCS#12 file. */
export function unpackPfx(
  pfx: Buffer,
  passphrase: string,
): { chain: X509Certificate[]; key?: KeyObject } {
  const { safeContents } = pkcs12.pkcs12FromAsn1(asn1.fromDer(pfx.toString("latin1")), passphrase);
  const chain: X509Certificate[] = [];
  let key: KeyObject | undefined;
  // node-forge leaves as ASN.1 whatever is not RSA.
  for (const bag of safeContents.flatMap(({ safeBags }) => safeBags)) {
    if (bag.type === pki.oids.certBag) {
      chain.push(new X509Certificate(der(bag.cert ? pki.certificateToAsn1(bag.cert) : bag.asn1)));
    } else {
      const info = bag.key ? pki.wrapRsaPrivateKey(pki.privateKeyToAsn1(bag.key)) : bag.asn1;
      key ??= createPrivateKey({ key: der(info), format: "der", type: "pkcs8" });
    }
  }
  return { chain, key };
}

function der(node: forge.asn1.Asn1): Buffer {
  return Buffer.from(asn1.toDer(node).getBytes(), "latin1");
}
