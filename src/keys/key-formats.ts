// Decodes a private key from any supported format. The content decides, never the file's name.
import {
  createPrivateKey,
  createPublicKey,
  X509Certificate,
  type JsonWebKey,
  type KeyObject,
  type PrivateKeyInput,
} from "node:crypto";
import { errorCode } from "../base/problem.js";
import { decodeText } from "../config/text-file.js";
import { rsaNumbersOf } from "./rsa-der.js";

/** A key that cannot be used. The message follows the file's name, and never quotes the key. */
export class KeyFault extends Error {}

/** The key is encrypted, and no passphrase was given. */
export class LockedKey extends KeyFault {}

const NEEDS_PRIVATE = "Signing needs the private key; `sealpost keygen` makes one.";

const FAULTS = {
  empty: "is empty. Copy the key again; `sealpost keygen` makes a new one.",
  unknown: "holds no private key as PEM, DER, base64, .pfx or .NET XML. Is it the right file?",
  damaged: "holds a key that is cut short or damaged. Copy the whole key again.",
  several: "holds more than one private key. Keep one key in each file.",
  locked: "is encrypted, and needs its passphrase.",
  passphrase: "does not open with the passphrase that was given. Check the passphrase.",
  publicKey: `holds a public key. ${NEEDS_PRIVATE}`,
  certificate: `holds a certificate and no private key. ${NEEDS_PRIVATE}`,
  record: `holds a DNS record, which is the public key. ${NEEDS_PRIVATE}`,
  ssh: "holds an SSH key. Make a key for mail alone with `sealpost keygen`.",
};

export async function decodeKey(bytes: Buffer, passphrase?: string): Promise<KeyObject> {
  const key = await (isDer(bytes) ? fromDer(bytes, passphrase) : fromText(bytes, passphrase));
  const type = key.asymmetricKeyType;
  if (type !== "rsa" && type !== "ed25519") {
    const kind = type?.toUpperCase() ?? "unknown";
    throw new KeyFault(
      `holds a key of type ${kind}. DKIM needs RSA or Ed25519; \`sealpost keygen\` makes one.`,
    );
  }
  if (type === "rsa" && !isConsistent(key)) throw new KeyFault(FAULTS.damaged);
  return key;
}

/**
 * DER starts with a SEQUENCE tag. That byte is also the digit 0, so the next ones must be binary.
 */
function isDer(bytes: Buffer): boolean {
  const binary = (byte: number): boolean => (byte > 0 && byte < 9) || (byte >= 0x80 && byte < 0x84);
  return bytes[0] === 0x30 && bytes.subarray(1, 6).some(binary);
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

async function fromDer(der: Buffer, passphrase?: string): Promise<KeyObject> {
  const numbers = rsaNumbersOf(der);
  if (numbers) return fromNumbers(numbers);
  for (const type of ["pkcs1", "pkcs8", "sec1"] as const) {
    const input = { key: der, format: "der", type } as const;
    try {
      return createPrivateKey(input);
    } catch (error) {
      if (errorCode(error) === "ERR_MISSING_PASSPHRASE") return unlockDer(input, passphrase);
    }
  }
  for (const type of ["spki", "pkcs1"] as const) {
    const key = attempt(() => createPublicKey({ key: der, format: "der", type }));
    if (key) throw new KeyFault(FAULTS.publicKey);
  }
  if (attempt(() => new X509Certificate(der))) throw new KeyFault(FAULTS.certificate);
  return fromPfx(der, passphrase);
}

async function fromPfx(der: Buffer, passphrase?: string): Promise<KeyObject> {
  const bags = (await import("./pfx.js")).keyBagsOf(der);
  if (bags === undefined) throw new KeyFault(FAULTS.damaged);
  const [bag, ...more] = bags;
  if (bag === undefined) throw new KeyFault(FAULTS.certificate);
  if (more.length > 0) throw new KeyFault(FAULTS.several);
  return fromDer(bag, passphrase);
}

async function unlockDer(
  input: PrivateKeyInput & { key: Buffer },
  passphrase?: string,
): Promise<KeyObject> {
  try {
    return unlock(input, passphrase);
  } catch (error) {
    const cipher = (await import("./pfx.js")).retiredCipherOf(input.key);
    if (cipher === undefined) throw error;
    throw new KeyFault(
      `holds a key that is encrypted with ${cipher}, a cipher too old to be read here. Export it again under AES or 3DES; \`openssl pkcs12 -legacy -nocerts -in FILE -out key.pem\` converts a .pfx.`,
    );
  }
}

function unlock(input: PrivateKeyInput, passphrase?: string): KeyObject {
  // A .pfx that was exported with no password is encrypted under the empty one.
  const key = attempt(() => createPrivateKey({ ...input, passphrase: passphrase ?? "" }));
  if (key) return key;
  throw passphrase === undefined ? new LockedKey(FAULTS.locked) : new KeyFault(FAULTS.passphrase);
}

function fromText(bytes: Buffer, passphrase?: string): Promise<KeyObject> | KeyObject {
  // A key that has passed through JSON or an environment variable may have a literal `\n`.
  const text = decodeText(bytes).replace(/\\[rn]/g, "\n");
  if (text.trim() === "") throw new KeyFault(FAULTS.empty);
  if (/-\s?BEGIN\s/.test(text)) return fromPem(text, passphrase);
  if (text.includes("<RSAKeyValue")) return fromXml(text);
  if (/v=DKIM1|\bp=M[IF]/.test(text)) throw new KeyFault(FAULTS.record);
  if (/^(?:ssh-|PuTTY-)/.test(text)) throw new KeyFault(FAULTS.ssh);
  return fromBase64(text, passphrase);
}

function fromPem(text: string, passphrase?: string): Promise<KeyObject> | KeyObject {
  const starts = [...text.matchAll(/-\s?BEGIN\s([A-Z\d\s]{1,40})-{1,9}/g)];
  const blocks = starts.map((start, index) => ({
    label: (start[1] ?? "").replace(/\s+/g, " ").trim(),
    rest: text.slice(start.index + start[0].length, starts[index + 1]?.index),
  }));
  const [block, ...more] = blocks.filter(({ label }) => label.endsWith("PRIVATE KEY"));
  if (block === undefined) throw new KeyFault(faultOfLabels(blocks.map(({ label }) => label)));
  if (more.length > 0) throw new KeyFault(FAULTS.several);
  if (block.label.startsWith("OPENSSH")) throw new KeyFault(FAULTS.ssh);

  // RFC 1421 §4.6.1.3. The IV has a known length, so it is found even if the key is on its line.
  const cipher = /DEK-Info:\s*(DES[\w-]{1,20},[\dA-F]{16}|[\w-]{1,20},[\dA-F]{32})/i.exec(
    block.rest,
  );
  const [body = ""] = block.rest.slice(cipher ? cipher.index + cipher[0].length : 0).split("-", 1);
  // The decoder skips white space, and the quotes and `>` that source code and mail add.
  const der = Buffer.from(body, "base64");
  if (!cipher) return fromDer(der, passphrase);
  const lines = [
    `-----BEGIN ${block.label}-----`,
    `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher[1]}\n`,
    ...(der.toString("base64").match(/.{1,64}/g) ?? []),
    `-----END ${block.label}-----\n`,
  ];
  return unlock({ key: lines.join("\n"), format: "pem" }, passphrase);
}

function faultOfLabels(labels: readonly string[]): string {
  if (labels.some((label) => label.includes("PUBLIC KEY"))) return FAULTS.publicKey;
  if (labels.some((label) => label.includes("CERTIFICATE"))) return FAULTS.certificate;
  return FAULTS.unknown;
}

/** RFC 8410 §7: the PKCS#8 form of an Ed25519 key is this prefix, followed by the seed. */
const ED25519_PREFIX = Buffer.from("302e020100300506032b657004220420", "hex");
const SEED_LENGTH = 32;

function fromBase64(text: string, passphrase?: string): Promise<KeyObject> | KeyObject {
  const compact = text.replace(/[\s"']+/g, "");
  if (!/^[A-Za-z\d+/]+={0,2}$/.test(compact)) throw new KeyFault(FAULTS.unknown);
  const bytes = Buffer.from(compact, "base64");
  // Only the padding tells a seed from the first 32 bytes of a longer key.
  const seed = Buffer.concat([ED25519_PREFIX, bytes.subarray(0, SEED_LENGTH)]);
  if (compact.endsWith("=") && bytes.length === SEED_LENGTH) return fromDer(seed);
  if (bytes.length === 2 * SEED_LENGTH) {
    // The NaCl form: the seed, then the public key.
    const key = createPrivateKey({ key: seed, format: "der", type: "pkcs8" });
    const { x } = key.export({ format: "jwk" });
    if (x === bytes.toString("base64url", SEED_LENGTH)) return key;
  }
  if (!isDer(bytes)) throw new KeyFault(FAULTS.unknown);
  return fromDer(bytes, passphrase);
}

/** What .NET's `RSA.ToXmlString(true)` writes: the numbers of a JSON Web Key, by other names. */
function fromXml(text: string): KeyObject {
  const number = (name: string): string | undefined => {
    const digits = new RegExp(`<${name}>([^<]*)</${name}>`).exec(text)?.[1];
    return digits && Buffer.from(digits.replace(/&#\w+;/g, ""), "base64").toString("base64url");
  };
  const names = ["Modulus", "Exponent", "D", "P", "Q", "DP", "DQ", "InverseQ"];
  const [n, e, d, p, q, dp, dq, qi] = names.map(number);
  if (n && e && !d && !p && text.includes("</RSAKeyValue>")) throw new KeyFault(FAULTS.publicKey);
  return fromNumbers({ kty: "RSA", n, e, d, p, q, dp, dq, qi });
}

function fromNumbers(jwk: JsonWebKey): KeyObject {
  const key = attempt(() => createPrivateKey({ key: jwk, format: "jwk" }));
  if (!key) throw new KeyFault(FAULTS.damaged);
  return key;
}

/**
 * OpenSSL loads a key in which a character has been changed, and then makes signatures that never
 * verify. The relations of RFC 8017 §3.2 find that at a fraction of the cost of a trial signature.
 */
function isConsistent(key: KeyObject): boolean {
  const jwk = attempt(() => key.export({ format: "jwk" })) ?? {};
  const big = (digits = ""): bigint =>
    BigInt(`0x0${Buffer.from(digits, "base64url").toString("hex")}`);
  const [n, e, d, p, q] = [big(jwk.n), big(jwk.e), big(jwk.d), big(jwk.p), big(jwk.q)];
  if (p < 3n || q < 3n || n === 0n || n % (p * q) !== 0n) return false;
  const fits = (prime: bigint, exponent: bigint): boolean =>
    exponent === d % (prime - 1n) && (e * exponent) % (prime - 1n) === 1n;
  return fits(p, big(jwk.dp)) && fits(q, big(jwk.dq)) && (q * big(jwk.qi)) % p === 1n;
}
