import type { KeyObject } from "node:crypto";
import type { Header } from "../message/header.js";
import { BodyHasher } from "./body-hash.js";
import { findKeys, type FoundKeys, type KeyLookup } from "./find-key.js";
import { MessageReader } from "./message-reader.js";
import { parseSignature, signsHeader, type Malformed, type Signature } from "./signature.js";
import { ruling, type Ruling, type Verdict } from "./verdict.js";

export type { KeyLookup, Verdict };

export interface VerifyOptions {
  readonly lookup: KeyLookup;
  /** The time to judge `x=` by, in milliseconds. By default, now. */
  readonly at?: number;
}

/** A verdict, with what an explanation of it needs. */
export interface Examination {
  readonly verdict: Verdict;
  /** Present where the hashes were compared. */
  readonly evidence?: Evidence;
}

export interface Evidence {
  readonly signature: Signature;
  readonly key: KeyObject;
  /** Whether the key's record has `t=y`. */
  readonly testing: boolean;
  readonly bodyIntact: boolean;
  readonly headerIntact: boolean;
}

/** RFC 6376 §6.1 allows a limit. Each signature costs a DNS look-up, and may cost a body hash. */
const SIGNATURE_LIMIT = 20;

/** Verifies each DKIM-Signature, from top to bottom. Memory does not grow with the body. */
export async function examineMessage(
  source: AsyncIterable<Buffer> | Iterable<Buffer>,
  options: VerifyOptions,
): Promise<Examination[]> {
  const reader = new MessageReader();
  let verifier: Verifier | undefined;
  for await (const chunk of source) {
    const body = reader.push(chunk);
    if (reader.overLimit) break;
    if (reader.header) (verifier ??= new Verifier(reader.header, options)).update(body);
  }
  verifier ??= new Verifier(reader.end(), options);
  return reader.overLimit ? [overLimit(reader.overLimit)] : verifier.finish();
}

interface BodyState {
  readonly hasher: BodyHasher;
  digest?: Buffer;
}

/** Verifies the signatures of one header. Their keys are looked up while the body is hashed. */
class Verifier {
  readonly #header: Header;
  readonly #bodies = new Map<string, BodyState>();
  readonly #conclusions: (() => Examination | Promise<Examination>)[];

  constructor(header: Header, options: VerifyOptions) {
    this.#header = header;
    const fields = header.filter((field) => field.name === "dkim-signature");
    this.#conclusions = fields
      .slice(0, SIGNATURE_LIMIT)
      .map((field) => this.#begin(parseSignature(field), options));
    if (fields.length > SIGNATURE_LIMIT) {
      const reason = `only the first ${SIGNATURE_LIMIT} of ${fields.length} signatures are checked`;
      this.#conclusions.push(() => overLimit(reason));
    }
  }

  update(chunk: Buffer): void {
    for (const { hasher } of this.#bodies.values()) hasher.update(chunk);
  }

  finish(): Promise<Examination[]> {
    for (const body of this.#bodies.values()) body.digest = body.hasher.digest();
    return Promise.all(this.#conclusions.map(async (conclude) => conclude()));
  }

  #begin(
    signature: Signature | Malformed,
    { lookup, at = Date.now() }: VerifyOptions,
  ): () => Examination | Promise<Examination> {
    if ("fault" in signature) {
      const reason = `the signature is malformed: ${signature.fault}`;
      return () => ({ verdict: verdictOn(signature, ruling("signature-malformed", reason)) });
    }
    const refusal = refuse(signature, at);
    if (refusal) return () => ({ verdict: verdictOn(signature, refusal) });

    const body = this.#bodyFor(signature);
    const search = findKeys(signature, lookup);
    return async () => {
      const found = await search;
      if ("code" in found) return { verdict: verdictOn(signature, found) };
      return compare(signature, this.#header, body, found);
    };
  }

  /** Signatures that hash the body the same way share one hasher. */
  #bodyFor({ bodyHashKind, bodyLimit }: Signature): BodyState {
    const id = `${bodyHashKind}/${bodyLimit}`;
    const body = this.#bodies.get(id) ?? { hasher: new BodyHasher(bodyHashKind, bodyLimit) };
    this.#bodies.set(id, body);
    return body;
  }
}

/** Rejects a signature that uses SHA-1 or has expired. Neither check needs the key. */
function refuse({ hash, expiresAt }: Signature, at: number): Ruling | undefined {
  if (hash === "sha1") return ruling("weak-hash", "rsa-sha1 is no longer accepted (RFC 8301)");
  // x= names a whole second, through which the signature is still good.
  if (at < expiresAt + 1000) return undefined;
  return ruling("expired", `the signature expired at ${new Date(expiresAt).toISOString()}`);
}

function compare(
  signature: Signature,
  header: Header,
  { hasher, digest }: BodyState,
  { keys, records }: FoundKeys,
): Examination {
  const signedBy = keys.find(({ key }) => signsHeader(signature, header, key));
  const { key, testing } = signedBy ?? keys[0];
  const uncovered = signature.bodyLimit === Infinity ? 0 : hasher.length - signature.bodyLimit;
  const bodyIntact = uncovered >= 0 && digest?.equals(signature.bodyHash) === true;
  const evidence = { signature, key, testing, bodyIntact, headerIntact: signedBy !== undefined };

  const warnings = [];
  if (testing) warnings.push("the key record has t=y, so receivers may treat the mail as unsigned");
  if (records > 1) warnings.push(`the selector has ${records} TXT records, and must have one`);
  if (uncovered > 0) warnings.push(`l= leaves the last ${uncovered} bytes of the body unsigned`);
  const keyBits = key.asymmetricKeyDetails?.modulusLength;
  const verdict = verdictOn(signature, rule(evidence, header));
  return { verdict: { ...verdict, ...(keyBits !== undefined && { keyBits }), warnings }, evidence };
}

function rule({ signature, bodyIntact, headerIntact }: Evidence, header: Header): Ruling {
  if (!bodyIntact) return ruling("body-mismatch", "the body hash does not match");
  if (!headerIntact) return ruling("header-mismatch", "the signature does not match the header");
  // RFC 6376 §8.15: a reader is shown the top From, and the signature covers the bottom one.
  const authors = header.filter((field) => field.name === "from").length;
  if (authors > signature.names.filter((name) => name === "from").length) {
    return ruling("from-added", "the message has a From field that the signature does not cover");
  }
  return ruling("valid", "the signature is valid");
}

function verdictOn(signature: Signature | Malformed, { result, code, reason }: Ruling): Verdict {
  const { domain, selector } = signature;
  const verdict = { result, domain, selector, code, reason, warnings: [] };
  if ("fault" in signature) return verdict;
  const { keyType, hash, canonicalization, names } = signature;
  return {
    ...verdict,
    algorithm: `${keyType}-${hash}`,
    canonicalization: `${canonicalization.header}/${canonicalization.body}`,
    headers: [...new Set(names)],
  };
}

function overLimit(reason: string): Examination {
  return { verdict: { ...ruling("over-limit", reason), domain: "", selector: "", warnings: [] } };
}
