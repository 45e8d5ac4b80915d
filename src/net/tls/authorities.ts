import { readFileSync } from "node:fs";
import { Problem, causeOf } from "../../base/problem.js";
import { parseCertificates } from "../../config/certificate-file.js";

/**
 * The certificates of a `ca` file, as clean PEM. Node would pass over a file that it
 * cannot read, and the fault would show only later, as a peer that is not trusted.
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
