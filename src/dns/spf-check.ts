// SPF (RFC 7208), as mailauth evaluates it. Every look-up goes through our resolver.
import { domainOf } from "../message/domain.js";
import type { Answer, ZoneResolver } from "./resolver.js";

export interface SpfResult {
  /** As RFC 7208 §2.6 names them: `pass`, `fail`, `softfail`, `none`… */
  readonly result: string;
  /** The envelope sender's domain; for the null sender, the name given in EHLO (§2.4). */
  readonly domain: string;
  readonly identity: "mailfrom" | "helo";
  /** Why, as a clause to show to the user. */
  readonly reason: string;
}

interface Origin {
  readonly address: string;
  readonly helo: string;
  readonly sender: string;
}

const NAME = "receiver";

export async function checkSpf(resolver: ZoneResolver, origin: Origin): Promise<SpfResult> {
  const { spf } = await import("mailauth/lib/spf/index.js");
  const { address, helo, sender } = origin;
  const mailbox = sender || `postmaster@${helo}`;
  const domain = domainOf(mailbox);
  const identity = sender ? "mailfrom" : "helo";
  if (domain === undefined) {
    return { result: "none", domain: "", identity, reason: "the sender has no domain to ask" };
  }
  const { status } = await spf({
    sender: mailbox.slice(0, mailbox.lastIndexOf("@") + 1) + domain,
    ip: address,
    helo,
    mta: NAME,
    // The cast is needed because mailauth's types omit the MX records that it also reads.
    resolver: (name, type) => lookUp(resolver, name, type) as Promise<string[]>,
  });
  const reasons: Readonly<Record<string, string>> = {
    pass: `${domain} lists ${address}`,
    fail: `${domain} does not list ${address}`,
    softfail: `${domain} does not list ${address}`,
    neutral: `${domain} says nothing of ${address}`,
    none: `${domain} has no SPF record`,
    temperror: `DNS failed for the SPF record of ${domain}, or for a name in it`,
  };
  const reason = reasons[status.result] ?? status.comment?.replace(`${NAME}: `, "") ?? "";
  return { result: status.result, domain, identity, reason };
}

/** Adapts our resolver to the results and error codes of `node:dns`, which mailauth expects. */
async function lookUp(resolver: ZoneResolver, name: string, type: string): Promise<unknown[]> {
  const answer = await ask(resolver, name, type);
  // Report every failure as ETIMEOUT. Inside an `include`, mailauth ignores error codes that it
  // does not know, and would give `fail` instead of `temperror`.
  if (answer.kind === "failed") throw Object.assign(new Error(answer.cause), { code: "ETIMEOUT" });
  if (answer.kind === "found") return answer.records.map((it) => (type === "TXT" ? [it] : it));
  const code = answer.kind === "no-domain" ? "ENOTFOUND" : "ENODATA";
  throw Object.assign(new Error(`${name} has no ${type} record`), { code });
}

function ask(resolver: ZoneResolver, name: string, type: string): Promise<Answer<unknown>> {
  if (type === "TXT") return resolver.txt(name);
  if (type === "MX") return resolver.mx(name);
  if (type === "PTR") return resolver.ptr(name);
  return type === "AAAA" ? resolver.aaaa(name) : resolver.a(name);
}
