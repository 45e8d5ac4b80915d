// dns/ looks records up, prints them in the form that each DNS host takes, and checks the records
// that a signing domain needs. Every look-up goes through a `Resolver`, which callers pass in and
// which gives an `Answer` instead of throwing. A `Survey` (survey.ts) asks a zone's own name
// servers. The checks of key, SPF and DMARC records give `Finding`s, and never change DNS.
import type { SoaRecord } from "node:dns";
import { lookup, Resolver as SystemResolver } from "node:dns/promises";
import { errorCode } from "../base/problem.js";
import { formatEndpoint, type Endpoint } from "../config/values.js";

/** A missing record and a failed look-up are kept apart: in mail, only the second is retried. */
export type Answer<T> =
  | { readonly kind: "found"; readonly records: readonly T[] }
  | { readonly kind: "no-record" }
  | { readonly kind: "no-domain" }
  | { readonly kind: "failed"; readonly cause: string };

export function recordsOf<T>(answer: Answer<T>): readonly T[] {
  return answer.kind === "found" ? answer.records : [];
}

export interface MxRecord {
  readonly priority: number;
  /** Empty for the null MX of RFC 7505. */
  readonly exchange: string;
}

/** Every look-up goes through one of these. None of its methods rejects. */
export interface Resolver {
  /** Each record with its strings joined. */
  txt(name: string): Promise<Answer<string>>;
  mx(name: string): Promise<Answer<MxRecord>>;
  a(name: string): Promise<Answer<string>>;
  aaaa(name: string): Promise<Answer<string>>;
  /**
   * Resolves a host as the system does, with its hosts file and search list. Absent if the resolver
   * was given its own servers.
   */
  host?(name: string): Promise<Answer<string>>;
}

/** The further look-ups that checking a zone needs. */
export interface ZoneResolver extends Resolver {
  ns(name: string): Promise<Answer<string>>;
  cname(name: string): Promise<Answer<string>>;
  /** `name` is under in-addr.arpa or ip6.arpa. */
  ptr(name: string): Promise<Answer<string>>;
  soa(name: string): Promise<Answer<SoaRecord>>;
  /** Makes all look-ups in progress fail at once. */
  cancel(): void;
}

/** A resolver that asks the given servers, or the system's where none is given. */
export function createResolver(servers: readonly Endpoint[] = []): ZoneResolver {
  const system = new SystemResolver({ timeout: 2500, tries: 2 });
  if (servers.length > 0) system.setServers(servers.map(formatEndpoint));
  const joined = async (name: string): Promise<string[]> =>
    (await system.resolveTxt(name)).map((strings) => strings.join(""));
  return {
    txt: (name) => answer(joined(name)),
    mx: (name) => answer(system.resolveMx(name)),
    a: (name) => answer(system.resolve4(name)),
    aaaa: (name) => answer(system.resolve6(name)),
    host: servers.length > 0 ? undefined : (name) => answer(systemAddresses(name)),
    ns: (name) => answer(system.resolveNs(name)),
    cname: (name) => answer(system.resolveCname(name)),
    ptr: (name) => answer(system.resolvePtr(name)),
    soa: (name) => answer(system.resolveSoa(name).then((record) => [record])),
    cancel: () => system.cancel(),
  };
}

async function systemAddresses(name: string): Promise<string[]> {
  return (await lookup(name, { all: true })).map(({ address }) => address);
}

async function answer<T>(query: Promise<T[]>): Promise<Answer<T>> {
  try {
    const records = await query;
    return records.length > 0 ? { kind: "found", records } : { kind: "no-record" };
  } catch (error) {
    const code = errorCode(error);
    if (code === "ENODATA") return { kind: "no-record" };
    if (code === "ENOTFOUND" || code === "EBADNAME") return { kind: "no-domain" };
    return { kind: "failed", cause: FAILURES[code ?? ""] ?? `DNS error ${code}` };
  }
}

export const SILENCE = "the DNS server did not answer";

const FAILURES: Readonly<Record<string, string>> = {
  EAI_AGAIN: SILENCE,
  ECONNREFUSED: "the DNS server cannot be reached",
  EREFUSED: "the DNS server refused the query",
  ESERVFAIL: "the DNS server reported a failure",
  ETIMEOUT: SILENCE,
};
