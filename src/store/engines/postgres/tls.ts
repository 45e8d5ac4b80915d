// The TLS options of a PostgreSQL URL. They are libpq's, with one difference: every mode that turns
// TLS on also verifies the server, since the queue holds whole messages and the keys of links.
import { existsSync, readFileSync } from "node:fs";
import tls from "node:tls";
import pg from "pg";
import { causeOf, errorCode, Problem } from "../../../base/problem.js";

const UNVERIFIED_MODES = ["disable", "no-verify"];

/** Where Debian, Red Hat, SUSE and the BSDs keep their authorities. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(?:VERIFY_LEAF|GET_ISSUER)|CERT_UNTRUSTED/;

/** What the driver needs to connect. It throws a Problem where the URL's TLS options cannot work. */
export function connectionOptions(url: string): Pick<pg.PoolConfig, "connectionString" | "Client"> {
  const { searchParams } = new URL(url);
  const option = (name: string): string | undefined =>
    searchParams.getAll(name).at(-1) || undefined;
  const mode = option("sslmode");
  const trustsSystem = option("sslrootcert") === "system";
  for (const name of ["sslcert", "sslkey", ...(trustsSystem ? [] : ["sslrootcert"])]) {
    const file = option(name);
    if (file !== undefined) readPem(file, `${name} in the queue's URL`);
  }
  if (trustsSystem) return trustingSystem(url, mode ?? "verify-full");
  // The driver's next major version will stop verifying in the weaker modes, and this one prints a
  // warning about that. Its own `uselibpqcompat` asks for libpq's meanings, and is left to it.
  const verifies = mode && !UNVERIFIED_MODES.includes(mode) && option("uselibpqcompat") !== "true";
  return { connectionString: verifies ? verifyingFully(url, ["sslmode"]) : url };
}

/** `sslrootcert=system`, which the driver would take for the name of a file. */
function trustingSystem(url: string, mode: string): ReturnType<typeof connectionOptions> {
  if (UNVERIFIED_MODES.includes(mode)) {
    throw new Problem(
      `The queue's URL has sslrootcert=system, which verifies the server, and sslmode=${mode}, which does not. Remove one of them.`,
    );
  }
  const ca = systemAuthorities();
  // What the driver reads from a URL replaces any `ssl` option, so the authorities are added after.
  class Client extends pg.Client {
    constructor(config?: string | pg.ClientConfig) {
      super(config);
      Object.assign(this.ssl, { ca });
    }
  }
  return { connectionString: verifyingFully(url, ["sslmode", "sslrootcert"]), Client };
}

/** The rest of the URL is kept as it was written, so that a password is not encoded twice. */
function verifyingFully(url: string, without: readonly string[]): string {
  const [, start = "", query = ""] = /^([^?]*)\?([^#]*)/.exec(url) ?? [];
  const kept = query.split("&").filter((pair) => !without.includes(pair.split("=", 1)[0] ?? ""));
  return `${start}?${[...kept, "sslmode=verify-full"].join("&")}`;
}

/**
 * The system's trusted certificates, or undefined to use Node's own. Like libpq, it obeys
 * SSL_CERT_FILE.
 */
function systemAuthorities(): string | string[] | undefined {
  const named = process.env["SSL_CERT_FILE"];
  if (named) return readPem(named, "SSL_CERT_FILE");
  const bundle = SYSTEM_BUNDLES.find((file) => existsSync(file));
  if (bundle) return readPem(bundle, "sslrootcert=system");
  // Node can read the store of Windows from version 22.15.
  const { getCACertificates } = tls as { getCACertificates?: (type: string) => string[] };
  const stored = getCACertificates?.("system") ?? [];
  return stored.length > 0 ? stored : undefined;
}

function readPem(file: string, namedBy: string): string {
  let text: string;
  try {
    text = readFileSync(file, "utf8");
  } catch (error) {
    throw new Problem(`Cannot read ${file}, which ${namedBy} names: ${causeOf(error)}.`);
  }
  if (text.includes("-----BEGIN ")) return text;
  throw new Problem(
    `${file}, which ${namedBy} names, is not in PEM form. Convert it with \`openssl x509 -inform der\`, or \`openssl pkey\` for a key.`,
  );
}

/** Says what the operator should do about a TLS error. Undefined for any other error. */
export function tlsAdvice(error: unknown): string | undefined {
  const code = errorCode(error) ?? "";
  if (UNTRUSTED.test(code)) {
    return (
      "Sealpost verifies the server's certificate, even with sslmode=require, where psql does not. " +
      "Add sslrootcert=FILE to the URL, naming that certificate or its authority. " +
      "To encrypt without verifying, use sslmode=no-verify."
    );
  }
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return "Put a name from the server's certificate in the URL. To encrypt without verifying, use sslmode=no-verify.";
  }
  if (code === "CERT_HAS_EXPIRED") return "Renew the server's certificate.";
  if (/does not support SSL/.test(causeOf(error))) {
    return "Turn ssl on in the server, or use sslmode=disable. Sealpost never falls back to plain text, even with sslmode=prefer.";
  }
  if (/no encryption|SSL (?:off|required)/.test(causeOf(error))) {
    return "If the server insists on TLS, add sslmode=verify-full to the URL. Otherwise check the user in the URL, and pg_hba.conf.";
  }
  return undefined;
}
