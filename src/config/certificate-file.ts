import { X509Certificate } from "node:crypto";
import { decodeText } from "./text-file.js";

/** It also matches a block that is cut short, which must not be passed over. */
const PEM = /-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----([^-]*)/g;

/**
 * The certificates of a file, whatever an editor has done to its encoding, line ends and margins;
 * or else what it holds in their place.
 */
export function parseCertificates(
  bytes: Buffer,
): X509Certificate[] | "no certificate" | "a damaged certificate" {
  const blocks = [...decodeText(bytes).matchAll(PEM)];
  const ders = blocks.map(([, text = ""]) => Buffer.from(text, "base64"));
  try {
    // Windows exports a .cer file as DER unless told otherwise.
    return (ders.length > 0 ? ders : [bytes]).map((der) => new X509Certificate(der));
  } catch {
    return ders.length > 0 ? "a damaged certificate" : "no certificate";
  }
}
