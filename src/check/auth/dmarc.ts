// Checks DMARC (RFC 9989). A message passes if DKIM or SPF passes for a domain that aligns with the
// domain in From.
import type { Verdict } from "../../dkim/verify.js";
import { syntaxMistakes } from "../../dns/dmarc-mistakes.js";
import { oneLevelBelow } from "../../dns/dmarc-record.js";
import { whyDiscarded } from "../../dns/dmarc-review.js";
import type { Finding } from "../../dns/finding.js";
import type { SpfResult } from "../../dns/spf-check.js";
import { TreeWalk, type WalkResolver } from "../../dns/tree-walk.js";
import { parseAddressList } from "../../message/address.js";
import { domainOf } from "../../message/domain.js";
import { fieldValue, type Header } from "../../message/header.js";

export interface DmarcResult {
  readonly result: "pass" | "fail" | "none" | "temperror" | "permerror";
  /** The domain in From. Empty where there is not exactly one. */
  readonly domain: string;
  /** What to do with mail that fails, one level lower with `t=y`. Null if no record applies. */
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

/** The domain in From. Undefined unless there is exactly one, as DMARC requires (§5.3.1). */
export function authorDomain(header: Header): string | undefined {
  const [from, ...others] = header.filter(({ name }) => name === "from");
  if (!from || others.length > 0 || from.raw.length > LONGEST_FROM) return undefined;
  const { mailboxes, malformed } = parseAddressList(fieldValue(from));
  const [domain, ...more] = new Set(mailboxes.map(({ address }) => domainOf(address)));
  return malformed || more.length > 0 ? undefined : domain;
}

export async function checkDmarc(
  resolver: WalkResolver,
  header: Header,
  { signatures, spf }: Authentications,
): Promise<DmarcResult> {
  const domain = authorDomain(header);
  if (domain === undefined) {
    const aligned = { dkim: false, spf: false };
    const reason = "the message needs one From field, with addresses of one domain";
    return { result: "permerror", domain: "", policy: null, aligned, reason };
  }
  const tree = new TreeWalk(resolver);
  const found = await tree.policyFor(domain);
  const record = found.kind === "found" ? found.record : undefined;
  const byDkim = await alignment(tree, signatures, domain, record?.adkim);
  const bySpf = await alignment(tree, spf ? [spf] : [], domain, record?.aspf);
  const aligned = { dkim: byDkim === "pass", spf: bySpf === "pass" };

  if (found.kind === "failed") {
    const reason = `${found.name} could not be read: ${found.cause}`;
    return { result: "temperror", domain, policy: null, aligned, reason };
  }
  if (found.kind === "none" || found.policy === undefined) {
    const { steps } = await tree.walk(domain);
    const [mistake] = record
      ? syntaxMistakes(record)
      : steps.flatMap((it) => whyDiscarded(it) ?? []);
    return { ...withoutPolicy(domain, mistake), domain, policy: null, aligned };
  }
  const policy = found.record.testing ? oneLevelBelow(found.policy) : found.policy;
  const known = { domain, policy, aligned };
  if (aligned.dkim || aligned.spf) {
    const by = [aligned.dkim && "DKIM", aligned.spf && "SPF"].filter(Boolean).join(" and ");
    return { result: "pass", ...known, reason: `aligned with ${domain} by ${by}` };
  }
  if (byDkim === "temperror" || bySpf === "temperror") {
    return { result: "temperror", ...known, reason: "DNS failed for a check that may yet pass" };
  }
  return { result: "fail", ...known, reason: whyUnaligned(domain, { signatures, spf }) };
}

/** `temperror` means that DNS failed for a check or a tree walk that might have given a pass. */
async function alignment(
  tree: TreeWalk,
  checks: readonly { readonly result: string; readonly domain: string }[],
  author: string,
  mode: "r" | "s" | undefined,
): Promise<"pass" | "fail" | "temperror"> {
  let unsure = false;
  for (const { result, domain } of checks) {
    if (result !== "pass" && result !== "temperror") continue;
    const aligns = await tree.aligns(domain, author, mode);
    if (aligns === true && result === "pass") return "pass";
    unsure ||= aligns !== false;
  }
  return unsure ? "temperror" : "fail";
}

function withoutPolicy(domain: string, mistake?: Finding): Pick<DmarcResult, "result" | "reason"> {
  if (!mistake) return { result: "none", reason: `${domain} has no DMARC record` };
  return { result: "permerror", reason: mistake.message.replace(/\.$/, "") };
}

function whyUnaligned(domain: string, { signatures, spf }: Authentications): string {
  const passed = [...signatures, ...(spf ? [spf] : [])].filter(({ result }) => result === "pass");
  const others = [...new Set(passed.map((it) => it.domain))].join(", ");
  if (others) return `what passed is for ${others}, which does not align with ${domain}`;
  return spf ? "neither DKIM nor SPF passed" : "no signature passed";
}
