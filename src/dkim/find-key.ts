// Finds the published keys that may verify a signature (RFC 6376 §6.1.2).
import { keyRecordName, parseKeyRecord, type PublishedKey } from "./key-record.js";
import type { Signature } from "./signature.js";
import { ruling, type Ruling } from "./verdict.js";

/** Gives the TXT values at a name, or an empty list if there are none. Throws if DNS fails. */
export type KeyLookup = (name: string) => Promise<readonly string[]>;

export interface FoundKeys {
  readonly keys: readonly [PublishedKey, ...PublishedKey[]];
  readonly records: number;
}

const RECORD_LIMIT = 4;
/** RFC 8301 §3.2. */
const FEWEST_BITS = 1024;

/** Gives the usable keys, or the reason that there are none. It never rejects. */
export async function findKeys(
  signature: Signature,
  lookup: KeyLookup,
): Promise<FoundKeys | Ruling> {
  const name = keyRecordName(signature.domain, signature.selector);
  let values: readonly string[];
  try {
    values = await lookup(name);
  } catch (error) {
    const cause = error instanceof Error ? error.message : String(error);
    return ruling("dns-failure", `${name} could not be looked up: ${cause}`);
  }

  // A DNS wildcard may put unrelated records at this name, so prefer those that have a p= tag.
  const likely = values.filter((value) => /\bp\s*=/.test(value));
  const records = (likely.length > 0 ? likely : values).slice(0, RECORD_LIMIT);
  const judged = records.map((value) => judge(value, name, signature));
  const [first, ...others] = judged.filter((record) => "key" in record);
  if (first) return { keys: [first, ...others], records: values.length };
  const refusal = judged.find((record) => "code" in record);
  return refusal ?? ruling("key-missing", `there is no key record at ${name}`);
}

function judge(value: string, name: string, signature: Signature): PublishedKey | Ruling {
  const record = parseKeyRecord(value);
  if (record.kind === "revoked") return ruling("key-revoked", `the key at ${name} is revoked`);
  if (record.kind === "unusable") {
    return ruling("key-unusable", `the record at ${name} cannot be used: ${record.reason}`);
  }

  const unsuitable = (why: string): Ruling => ruling("key-unsuitable", `the key at ${name} ${why}`);
  const { keyType, hash, identityDomain, domain } = signature;
  if (record.type !== keyType) return unsuitable(`is ${record.type}, and the signature ${keyType}`);
  if (record.hashes?.includes(hash) === false) {
    return unsuitable(`does not allow ${hash} in its h=`);
  }
  if (record.strict && identityDomain !== domain) {
    return unsuitable(`has t=s, which forbids the subdomain ${identityDomain} in i=`);
  }
  const bits = record.key.asymmetricKeyDetails?.modulusLength ?? Infinity;
  if (bits >= FEWEST_BITS) return record;
  return ruling(
    "weak-key",
    `the key at ${name} has ${bits} bits, and RFC 8301 asks ${FEWEST_BITS}`,
  );
}
