// library/ has the functions that index.ts exports to other programs: `sign`, `signStream`,
// `verify`, `generateKey` and `startRelay`. Each is a thin layer over the folder that does the
// work. Their names and options are public and must keep working. A program that only signs must
// not load the relay.
import { KeyObject } from "node:crypto";
import { inspect } from "node:util";
import { Problem } from "../base/problem.js";
import type { Canonicalization } from "../dkim/body-hash.js";
import { parseCanonicalization } from "../dkim/canonicalization.js";
import { isListable } from "../dkim/header-policy.js";
import { dkimKey } from "../dkim/key.js";
import { isIdentityOf, type Signer } from "../dkim/sign.js";
import { parsePrivateKey } from "../keys/key-file.js";
import { judgeStrength } from "../keys/strength.js";
import { gather, type MessageSource } from "../message/body.js";
import { canonicalDomain } from "../message/domain.js";
import { signMessage } from "../signing/sign-message.js";

/** The key and options for one signature. */
export interface SigningKey {
  readonly domain: string;
  readonly selector: string;
  /** RSA or Ed25519, in any form that a key file may have. A KeyObject saves parsing it again. */
  readonly key: string | Uint8Array | KeyObject;
  readonly passphrase?: string;
  /**
   * The method for the header and then the body, or one word for both. By default `simple/simple`.
   */
  readonly canonicalization?: Canonicalization | `${Canonicalization}/${Canonicalization}`;
  /**
   * `headers` lists the fields to sign, and `oversign` those that nobody may add later. Each
   * replaces the default list.
   */
  readonly headers?: readonly string[];
  readonly oversign?: readonly string[];
  /** Milliseconds until the signature expires: the x= tag. */
  readonly expiresIn?: number;
  /** The address on whose behalf the message is signed: the i= tag. */
  readonly identity?: string;
  /** Allows an RSA key under 1024 bits, which receivers refuse. */
  readonly allowWeak?: boolean;
}

export interface SignOptions {
  /**
   * `keep` leaves 8-bit text as it is. A server that converts it later will break the signature.
   */
  readonly eightBit?: "convert" | "keep";
  /** The time of signing, in milliseconds since the epoch. By default, now. */
  readonly now?: number;
}

/**
 * Repairs a message as the relay does, and signs it with each key. If it cannot sign, it rejects.
 */
export function sign(
  message: MessageSource,
  keys: SigningKey | readonly SigningKey[],
  options?: SignOptions,
): Promise<Buffer> {
  return gather(signStream(message, keys, options));
}

/**
 * Like `sign`, but a large stream is not held in memory. The first chunk comes once all of the
 * message has been read.
 */
export async function* signStream(
  message: MessageSource,
  keys: SigningKey | readonly SigningKey[],
  { eightBit, now }: SignOptions = {},
): AsyncGenerator<Buffer> {
  if (now !== undefined && !(Number.isFinite(now) && now >= 0)) {
    throw wrong("now", now, "milliseconds since the epoch, as Date.now() gives");
  }
  yield* signMessage(message, await Promise.all([keys].flat().map(signerOf)), { eightBit, now });
}

/** Callers in plain JavaScript have no types to stop them, so each value is checked. */
async function signerOf(given: SigningKey): Promise<Signer> {
  const { canonicalization: methods = "simple", expiresIn, identity } = given;
  const domain = dnsName("domain", given.domain);
  const selector = dnsName("selector", given.selector);
  const canonicalization = typeof methods === "string" && parseCanonicalization(methods);
  if (!canonicalization) {
    throw wrong("canonicalization", methods, "simple, relaxed, or a pair such as relaxed/simple");
  }
  if (expiresIn !== undefined && !(Number.isFinite(expiresIn) && expiresIn > 0)) {
    throw wrong("expiresIn", expiresIn, "a number of milliseconds above 0");
  }
  if (identity !== undefined && !(typeof identity === "string" && isIdentityOf(identity, domain))) {
    throw wrong("identity", identity, `an address at or under ${domain}, or @${domain}`);
  }
  const headers = fieldNames("headers", given.headers);
  const oversign = fieldNames("oversign", given.oversign);
  // The policy is left undefined if neither list is given, so that the default is not compiled
  // again for each message.
  const policy = (headers ?? oversign) && { headers, oversign };
  const key = await privateKeyOf(given, `The key for ${domain}`);
  return { domain, selector, key: dkimKey(key), canonicalization, policy, expiresIn, identity };
}

async function privateKeyOf(given: SigningKey, source: string): Promise<KeyObject> {
  const { passphrase, allowWeak } = given;
  if (!given.key) throw new Problem(`${source} is missing. Pass it as \`key\`.`);
  const key =
    given.key instanceof KeyObject
      ? given.key
      : await parsePrivateKey(Buffer.from(given.key), { passphrase, source });
  if (key.type !== "private") {
    throw new Problem(`${source} is a ${key.type} key. Signing needs the private key.`);
  }
  const strength = judgeStrength(key, { source, allowWeak });
  if (strength.kind === "refused") throw new Problem(strength.message);
  return key;
}

function dnsName(option: string, value: unknown): string {
  const name = typeof value === "string" ? canonicalDomain(value) : undefined;
  if (name === undefined) throw wrong(option, value, "a DNS name");
  return name;
}

function fieldNames(option: string, names?: readonly string[]): readonly string[] | undefined {
  if (names === undefined || (Array.isArray(names) && names.every(isListable))) return names;
  throw wrong(option, names, 'a list of field names, such as ["from", "subject"]');
}

function wrong(option: string, value: unknown, expected: string): Problem {
  return new Problem(`The option ${option} is ${inspect(value)}, but must be ${expected}.`);
}
