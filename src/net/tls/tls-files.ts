// The files that the `tls` setting names. Each fault is a `Problem` that names the setting or file.
import { createPrivateKey, type KeyObject, type X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { causeOf, Problem } from "../../base/problem.js";
import { parseCertificates } from "../../config/certificate-file.js";
import { decodeText } from "../../config/text-file.js";

const PRIVATE_KEY = /-----BEGIN ([A-Z ]*PRIVATE KEY)-----((?:[^-]|-(?!-))*)-----END/;

export async function readTlsFile(setting: string, file: string): Promise<Buffer> {
  try {
    return await readFile(file);
  } catch (error) {
    throw new Problem(`tls.${setting} names ${file}, which cannot be read: ${causeOf(error)}.`);
  }
}

export async function readCertificates(setting: string, file: string): Promise<X509Certificate[]> {
  const found = parseCertificates(await readTlsFile(setting, file));
  if (typeof found !== "string") return found;
  const advice = setting === "cert" ? " A .pfx or .p12 file goes in tls.pfx." : "";
  throw new Problem(`tls.${setting}, ${file}, holds no whole certificate in PEM or DER.${advice}`);
}

/**
 * Reads the first key in a file. It tolerates changes to the encoding, line ends and indentation.
 */
function pemKey(bytes: Buffer): string | undefined {
  const [, label, body = ""] = PRIVATE_KEY.exec(decodeText(bytes)) ?? [];
  const lines = body.trim().split(/\r\n?|\n/);
  const text = lines.map((line) => line.trim()).join("\n");
  return label && `-----BEGIN ${label}-----\n${text}\n-----END ${label}-----\n`;
}

export async function readKey(file: string, passphrase: string | undefined): Promise<KeyObject> {
  const key = pemKey(await readTlsFile("key", file));
  if (key === undefined) {
    throw new Problem(`${file} holds no private key in PEM. Name the file that does in tls.key.`);
  }
  try {
    return createPrivateKey({ key, passphrase: passphrase ?? "" });
  } catch {
    if (!key.includes("ENCRYPTED")) throw new Problem(`The private key in ${file} is damaged.`);
    throw wrongPassphrase(file, passphrase);
  }
}

export function wrongPassphrase(file: string, passphrase: string | undefined): Problem {
  const cause = passphrase === undefined ? "Give its passphrase as" : "It does not open with";
  return new Problem(`${file} is encrypted. ${cause} tls.passphrase.`);
}
