import { readFileSync } from "node:fs";
import { Problem, causeOf } from "../../base/problem.js";
import { parseCertificates } from "../../config/certificate-file.js";

/**
 * Reads the certificates of a `ca` file as clean PEM. Node silently ignores a file that it cannot
 * parse, and the fault would show only later, as an untrusted peer.
 */
export function readAuthorities(file: string | undefined, setting: string): string[] | undefined {
  if (file === undefined) return undefined;
  const fault = (what: string): Problem =>
    new Problem(`${setting}.ca names ${file}, which ${what}`);
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    throw fault(`cannot be read: ${causeOf(error)}.`);
  }
  const found = parseCertificates(bytes);
  if (typeof found !== "string") return found.map(String);
  throw fault(`holds ${found}. Export the authority's certificate as PEM or DER.`);
}
