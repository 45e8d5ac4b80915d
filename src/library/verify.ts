import { explainMessage, type Report } from "../check/why-broke/explain.js";
import type { KeyLookup } from "../dkim/verify.js";
import { resolverLookup, tableLookup, type KeyRecords } from "../dns/key-lookup.js";
import { chunksOf, type MessageSource } from "../message/body.js";

export interface VerifyOptions {
  /**
   * Where keys come from: a table of record names and TXT values, or a function that gives a
   * name's TXT values and throws on a temporary failure. By default, the system's DNS.
   */
  readonly dns?: KeyRecords | KeyLookup;
  /** The time to judge expiry by, in milliseconds since the epoch. By default, now. */
  readonly at?: number;
  /** The message as it was sent, which lets the report say exactly what changed. */
  readonly original?: string | Uint8Array;
}

/** Verifies each signature, from top to bottom, and gives the cause of any failure. */
export async function verify(
  message: MessageSource,
  { dns, at, original }: VerifyOptions = {},
): Promise<Report> {
  const sent = original === undefined ? undefined : Buffer.from(original);
  return explainMessage(chunksOf(message), { lookup: await lookupFrom(dns), at, original: sent });
}

async function lookupFrom(dns: VerifyOptions["dns"]): Promise<KeyLookup> {
  if (typeof dns === "function") return dns;
  if (dns) return tableLookup(dns);
  const { createResolver } = await import("../dns/resolver.js");
  return resolverLookup(createResolver());
}
