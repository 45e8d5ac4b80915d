import { X509Certificate } from "node:crypto";
import { decodeText } from "./text-file.js";

/** Matches a PEM block even if it is cut short, so that the damage is reported and not skipped. */
const PEM = /-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----([^-]*)/g;

/**
 * Reads the certificates in a file, whatever an editor has done to its encoding, line ends and
 * indentation. If that fails, it returns a description of what the file holds instead.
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
