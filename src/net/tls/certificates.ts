import type { KeyObject, X509Certificate } from "node:crypto";
import { Socket } from "node:net";
import {
  createSecureContext,
  TLSSocket,
  type SecureContext,
  type SecureContextOptions,
} from "node:tls";
import { DAY, formatDuration } from "../../base/clock.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import type { TlsSettings } from "../../config/listen.js";
import { readCertificates, readKey, readTlsFile, wrongPassphrase } from "./tls-files.js";

const EXPIRY_NOTICE = 14 * DAY;

const COMMON: SecureContextOptions = {
  minVersion: "TLSv1.2",
  honorCipherOrder: true,
  // Without one, OpenSSL fails a client that resumes a session where certificates are asked for.
  sessionIdContext: "sealpost",
};

interface ListenerCertificate {
  readonly context: SecureContext;
  readonly certificate: X509Certificate;
  /** Sentences for the operator. */
  readonly warnings: readonly string[];
}

/** Reads and checks what the `tls` setting names. Throws a `Problem` that names the file at fault. */
export async function loadTls(tls: TlsSettings, now: number): Promise<ListenerCertificate> {
  const ca =
    tls.clientCa === undefined ? undefined : await readCertificates("clientCa", tls.clientCa);
  const file = tls.pfx ?? tls.cert ?? "";
  const common = { ...COMMON, ca: ca?.map(String) };
  let context: SecureContext;
  try {
    context = await (tls.pfx === undefined ? fromPem : fromPfx)(file, tls, common);
  } catch (error) {
    if (error instanceof Problem) throw error;
    throw new Problem(`${file} cannot be used for TLS: ${causeOf(error)}.`);
  }
  const certificate = certificateOf(context);
  if (!certificate) throw new Problem(`tls.pfx, ${file}, holds no certificate for its key.`);
  return { context, certificate, warnings: dateWarnings(file, certificate, now) };
}

async function fromPem(
  file: string,
  { key: keyFile = file, passphrase }: TlsSettings,
  common: SecureContextOptions,
): Promise<SecureContext> {
  const chain = await readCertificates("cert", file);
  const context = contextOf(chain, await readKey(keyFile, passphrase), common);
  if (context) return context;
  throw new Problem(`The key in ${keyFile} does not belong to the certificate in ${file}.`);
}

/** Makes a TLS context from a chain in any order. Undefined if no certificate matches the key. */
function contextOf(
  chain: readonly X509Certificate[],
  key: KeyObject,
  common: SecureContextOptions,
): SecureContext | undefined {
  const leaf = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (!leaf) return undefined;
  const cert = [leaf, ...chain.filter((other) => other !== leaf)].join("");
  return createSecureContext({
    ...common,
    cert,
    key: key.export({ type: "pkcs8", format: "pem" }),
  });
}

async function fromPfx(
  file: string,
  { passphrase }: TlsSettings,
  common: SecureContextOptions,
): Promise<SecureContext> {
  const pfx = await readTlsFile("pfx", file);
  try {
    const context = createSecureContext({ ...common, pfx, passphrase });
    // OpenSSL would also trust the file's own authorities, often public ones, to name users.
    if (common.ca === undefined) return context;
  } catch (error) {
    if (/mac verify/i.test(causeOf(error))) throw wrongPassphrase(file, passphrase);
    // Older Windows encrypts the certificates with RC2, which OpenSSL 3 disables.
    if (errorCode(error) !== "ERR_CRYPTO_UNSUPPORTED_OPERATION") throw unusablePfx(file);
  }
  const { unpackPfx } = await import("./forge-certificates.js");
  const { chain, key } = unpackPfx(pfx, passphrase ?? "");
  const context = key && contextOf(chain, key, common);
  if (context) return context;
  throw unusablePfx(file);
}

function unusablePfx(file: string): Problem {
  return new Problem(
    `tls.pfx, ${file}, is not a PKCS#12 file with a certificate and its private key. ` +
      "Export it again, with the key.",
  );
}

/**
 * Reads a secure context's certificate. Node exposes it only through a socket, so this makes one
 * that is never connected.
 */
function certificateOf(secureContext: SecureContext): X509Certificate | undefined {
  const socket = new TLSSocket(new Socket(), { isServer: true, secureContext });
  const certificate = socket.getX509Certificate();
  socket.destroy();
  return certificate;
}

function dateWarnings(
  file: string,
  { validFrom, validTo }: X509Certificate,
  now: number,
): string[] {
  const left = Date.parse(validTo) - now;
  const subject = `The certificate in ${file}`;
  const step = "Renew it, then run `sealpost reload`.";
  if (left <= 0) return [`${subject} expired on ${validTo}. ${step}`];
  if (left <= EXPIRY_NOTICE) return [`${subject} expires in ${formatDuration(left)}. ${step}`];
  return Date.parse(validFrom) > now ? [`${subject} is not valid until ${validFrom}.`] : [];
}

/** A certificate and its key as PEM, for a relay whose clients will be told to trust it. */
export async function selfSignedCertificate(
  hostname: string,
): Promise<{ cert: string; key: string }> {
  const { selfSign } = await import("./forge-certificates.js");
  return selfSign(hostname, Date.now());
}
