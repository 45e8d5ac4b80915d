// Checks DMARC (RFC 7489). A message passes if DKIM or SPF passes for a domain that aligns with the
// domain in From.
import type { Verdict } from "../../dkim/verify.js";
import { organisationalDomain, reviewDmarc, tagsOf } from "../../dns/dmarc-review.js";
import type { Resolver } from "../../dns/resolver.js";
import { parseAddressList } from "../../message/address.js";
import { domainOf } from "../../message/domain.js";
import { fieldValue, type Header } from "../../message/header.js";
import type { SpfResult } from "./spf.js";

export interface DmarcResult {
  readonly result: "pass" | "fail" | "none" | "temperror" | "permerror";
  /** The domain in From. Empty where there is not exactly one. */
  readonly domain: string;
  /** What the domain asks receivers to do with mail that fails. Null where it has no record. */
  readonly policy: string | null;
  /** Whether each passed for an aligned domain. Without a DMARC record, alignment is relaxed. */
  readonly aligned: { readonly dkim: boolean; readonly spf: boolean };
  /** Why, as a clause to show to the user. */
  readonly reason: string;
}

interface Authentications {
  readonly signatures: readonly Verdict[];
  /** Absent where the sending address is not known. */
  readonly spf?: SpfResult;
}

const LONGEST_FROM = 8192;

/** The domain in From. Undefined unless there is exactly one, as DMARC requires (§6.6.1). */
export function authorDomain(header: Header): string | undefined {
  const [from, ...others] = header.filter(({ name }) => name === "from");
  if (!from || others.length > 0 || from.raw.length > LONGEST_FROM) return undefined;
  const { mailboxes, malformed } = parseAddressList(fieldValue(from));
  const [domain, ...more] = new Set(mailboxes.map(({ address }) => domainOf(address)));
  return malformed || more.length > 0 ? undefined : domain;
}

export async function checkDmarc(
  resolver: Resolver,
  header: Header,
  { signatures, spf }: Authentications,
): Promise<DmarcResult> {
  const domain = authorDomain(header);
  if (domain === undefined) {
    const aligned = { dkim: false, spf: false };
    const reason = "the message needs one From field, with addresses of one domain";
    return { result: "permerror", domain: "", policy: null, aligned, reason };
  }
  const { record = "", policy, findings } = await reviewDmarc(resolver, domain);
  const tags = tagsOf(record);
  const dkimWith = (wanted: string): boolean =>
    signatures.some((it) => it.result === wanted && aligns(it.domain, domain, tags.get("adkim")));
  const spfWith = (wanted: string): boolean =>
    spf?.result === wanted && aligns(spf.domain, domain, tags.get("aspf"));
  const aligned = { dkim: dkimWith("pass"), spf: spfWith("pass") };
  const known = { domain, policy: policy ?? null, aligned };

  if (policy === undefined) {
    const { code = "", message = "" } = findings[0] ?? {};
    if (code === "dmarc-missing") {
      return { result: "none", ...known, reason: `${domain} has no DMARC record` };
    }
    const result = code === "dmarc-unread" ? "temperror" : "permerror";
    return { result, ...known, reason: message.replace(/\.$/, "") };
  }
  if (aligned.dkim || aligned.spf) {
    const by = [aligned.dkim && "DKIM", aligned.spf && "SPF"].filter(Boolean).join(" and ");
    return { result: "pass", ...known, reason: `aligned with ${domain} by ${by}` };
  }
  // §6.6.2: if DNS failed for a check that might have passed, the result is a temporary error.
  if (dkimWith("temperror") || spfWith("temperror")) {
    return { result: "temperror", ...known, reason: "DNS failed for a check that may yet pass" };
  }
  return { result: "fail", ...known, reason: whyUnaligned(domain, { signatures, spf }) };
}

/** §3.1: strict alignment needs the same domain, and relaxed the same organisational domain. */
function aligns(proved: string, author: string, mode: string | undefined): boolean {
  if (mode === "s") return proved === author;
  return organisationalDomain(proved) === organisationalDomain(author);
}

function whyUnaligned(domain: string, { signatures, spf }: Authentications): string {
  const passed = [...signatures, ...(spf ? [spf] : [])].filter(({ result }) => result === "pass");
  const others = [...new Set(passed.map((it) => it.domain))].join(", ");
  if (others) return `what passed is for ${others}, which does not align with ${domain}`;
  return spf ? "neither DKIM nor SPF passed" : "no signature passed";
}
