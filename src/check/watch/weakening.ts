// Says how an SPF or DMARC record protects a domain less than an earlier record did.
import { isWeaker, oneLevelBelow, parseDmarcRecord } from "../../dns/dmarc-record.js";
import type { DmarcPolicy, DmarcRecord } from "../../dns/dmarc-record.js";

/** Each gives one phrase for each loss, and none if the later record is as strong. */
export type Comparison = (before: string, after: string) => string[];

/** How a record treats hosts that it does not list, from the weakest. */
const SPF_ENDINGS = ["+all", "?all", "~all", "-all"];

/** Undefined where a redirect leaves the ending to another record. */
function endingOf(record: string): string | undefined {
  const terms = record.toLowerCase().split(" ");
  const all = terms.find((term) => /^[-+~?]?all$/.test(term));
  if (all) return all === "all" ? "+all" : all;
  // RFC 7208 §4.7: with neither, the result is neutral.
  return terms.some((term) => term.startsWith("redirect=")) ? undefined : "?all";
}

export const spfLosses: Comparison = (before, after) => {
  const [was, is] = [endingOf(before), endingOf(after)];
  if (!was || !is || SPF_ENDINGS.indexOf(is) >= SPF_ENDINGS.indexOf(was)) return [];
  return [`hosts that it does not list now get ${is} in place of ${was}`];
};

const SCOPES = [
  ["p", "the policy"],
  ["sp", "the policy for subdomains"],
  ["np", "the policy for subdomains that do not exist"],
] as const;

/** What every receiver applies. `t=y` lowers it by a level, as `pct` does for some mail. */
function applied({ policies, testing, pct }: DmarcRecord, tag: "p" | "sp" | "np"): DmarcPolicy {
  const policy = policies?.[tag] ?? "none";
  return testing || pct < 100 ? oneLevelBelow(policy) : policy;
}

export const dmarcLosses: Comparison = (before, after) => {
  const [was, is] = [parseDmarcRecord(before), parseDmarcRecord(after)];
  if (!was || !is) return [];
  const losses: string[] = [];
  // Subdomains inherit the policy, so only the widest loss is worth naming.
  const lowered = SCOPES.find(([tag]) => isWeaker(applied(is, tag), applied(was, tag)));
  const isSamePolicy = is.policies?.p === was.policies?.p && is.policies?.p !== "none";
  if (lowered) {
    const [tag, scope] = lowered;
    losses.push(`${scope} is in effect ${applied(is, tag)} in place of ${applied(was, tag)}`);
  } else if (isSamePolicy && is.pct < was.pct) {
    losses.push(`it applies to ${is.pct}% of failing mail in place of ${was.pct}%`);
  }
  if (was.rua.length > 0 && is.rua.length === 0) losses.push("it no longer asks for reports");
  return losses;
};
