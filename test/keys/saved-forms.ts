// One key, in each form in which people save it.
import type { KeyObject } from "node:crypto";
import forge from "node-forge";

export const PASSPHRASE = "correct horse";

export function certificateFor(key: KeyObject) {
  const own = forge.pki.privateKeyFromPem(key.export({ type: "pkcs1", format: "pem" }).toString());
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = forge.pki.setRsaPublicKey(own.n, own.e);
  certificate.setSubject([{ name: "commonName", value: "example.com" }]);
  certificate.setIssuer(certificate.subject.attributes);
  certificate.sign(own, forge.md.sha256.create());
  const pfx = (password: string, algorithm: "3des" | "aes256", withKey = true) => {
    const file = forge.pkcs12.toPkcs12Asn1(withKey ? own : null, certificate, password, {
      algorithm,
      count: 16,
    });
    return Buffer.from(forge.asn1.toDer(file).getBytes(), "latin1");
  };
  return { pem: forge.pki.certificateToPem(certificate), pfx };
}

export function xmlOf(key: KeyObject, parts = "Modulus Exponent P Q DP DQ InverseQ D") {
  const { n, e, p, q, dp, dq, qi, d } = key.export({ format: "jwk" });
  const numbers = { Modulus: n, Exponent: e, P: p, Q: q, DP: dp, DQ: dq, InverseQ: qi, D: d };
  const element = (name: string) =>
    `<${name}>${Buffer.from(numbers[name], "base64url").toString("base64")}</${name}>`;
  return `<RSAKeyValue>${parts.split(" ").map(element).join("")}</RSAKeyValue>`;
}

export function plainForms(key: KeyObject): Record<string, string | Buffer> {
  const pem = key.export({ type: "pkcs8", format: "pem" }).toString();
  const der = key.export({ type: "pkcs8", format: "der" });
  const certificate = certificateFor(key);
  return {
    "PKCS#8 PEM": pem,
    "PKCS#1 PEM": key.export({ type: "pkcs1", format: "pem" }),
    "PKCS#8 DER": der,
    "DER and a line end": Buffer.concat([der, Buffer.from("\r\n")]),
    "PKCS#1 DER": key.export({ type: "pkcs1", format: "der" }),
    CRLF: pem.replaceAll("\n", "\r\n"),
    "a byte-order mark": `\ufeff${pem}`,
    "UTF-16": Buffer.from(`\ufeff${pem}`, "utf16le"),
    "big-endian UTF-16": Buffer.from(`\ufeff${pem}`, "utf16le").swap16(),
    "UTF-16 with no mark": Buffer.from(pem, "utf16le"),
    indented: pem.replace(/^/gm, "\t  "),
    "text around it": `0 Bag Attributes\n  friendlyName: café\n${pem}\nSent from my phone\n`,
    "certificates around it": certificate.pem + pem + certificate.pem,
    "one line, with spaces": pem.replaceAll("\n", " "),
    "one line, with nothing between": pem.replaceAll("\n", ""),
    "a JSON string": JSON.stringify(pem),
    "quoted in a mail": pem.replace(/^/gm, "> "),
    "the wrong label": pem.replaceAll("PRIVATE", "RSA PRIVATE"),
    "bare base64": der.toString("base64"),
    "bare base64 in lines": pem.replace(/-----.*\n/g, ""),
    ".NET XML": xmlOf(key),
    ".NET XML, laid out": `<?xml version="1.0"?>\r\n${xmlOf(key).replaceAll("><", ">\r\n  <")}`,
    ".pfx with no password": certificate.pfx("", "3des"),
  };
}

export function encryptedForms(key: KeyObject): Record<string, string | Buffer> {
  const locked = (type, format, cipher = "aes-256-cbc") =>
    key.export({ type, format, cipher, passphrase: PASSPHRASE });
  const { pfx } = certificateFor(key);
  return {
    "PKCS#8 PEM": locked("pkcs8", "pem"),
    "PKCS#8 DER": locked("pkcs8", "der"),
    "PKCS#1 PEM": locked("pkcs1", "pem"),
    "PKCS#1 PEM on one line": locked("pkcs1", "pem", "des-ede3-cbc")
      .toString()
      .replaceAll("\n", ""),
    ".pfx under 3DES": pfx(PASSPHRASE, "3des"),
    ".pfx under AES": pfx(PASSPHRASE, "aes256"),
    ".pfx in base64": pfx(PASSPHRASE, "aes256").toString("base64"),
  };
}
