// Finds the DMARC record that receivers apply to a domain (RFC 9989), and says what is wrong with it.
import { getDomain } from "tldts";
import { isWithin } from "../message/domain.js";
import { syntaxMistakes, weaknesses } from "./dmarc-mistakes.js";
import { oneLevelBelow, parseDmarcRecord, type DmarcPolicy } from "./dmarc-record.js";
import { fault, remark, warning, type Finding } from "./finding.js";
import { reviewReportAddresses } from "./report-addresses.js";
import { TreeWalk, type FoundPolicy, type Step, type WalkResolver } from "./tree-walk.js";

/** Plain data, fit for JSON. `parseDmarcRecord(record)` gives the other tags. */
export interface DmarcReview {
  /** Where the record is, or where to publish one. */
  readonly name: string;
  readonly record: string | undefined;
  /** The published policy for this domain: `p`, or a parent's `sp` or `np`. */
  readonly policy: DmarcPolicy | undefined;
  /** What every receiver is asked to apply: one level below `policy` with `t=y` or a `pct`. */
  readonly effectivePolicy: DmarcPolicy | undefined;
  readonly findings: readonly Finding[];
}

export interface DmarcReviewOptions {
  /** Whether mail from subdomains is signed as this domain. */
  readonly signsSubdomains?: boolean | undefined;
  /** The address that a suggested record names in `rua`. The default is the domain's postmaster. */
  readonly reportAddress?: string | undefined;
}

export async function reviewDmarc(
  resolver: WalkResolver,
  domain: string,
  { signsSubdomains = false, reportAddress = `postmaster@${domain}` }: DmarcReviewOptions = {},
): Promise<DmarcReview> {
  const tree = new TreeWalk(resolver);
  const found = await tree.policyFor(domain);
  if (found.kind === "failed") {
    const message = `${found.name} could not be read: ${found.cause}.`;
    return withoutRecord(domain, [warning("dmarc-unread", message)]);
  }
  const hasOwn = found.kind === "found" && found.domain === domain;
  const steps = hasOwn ? [] : (await tree.walk(domain)).steps;
  const discarded = steps.flatMap((step) => whyDiscarded(step) ?? []);
  if (found.kind === "none") {
    const broken = steps.find(whyDiscarded);
    if (broken) return withoutRecord(broken.domain, discarded);
    return withoutRecord(domain, [missing(domain, reportAddress)]);
  }
  const { record, policy } = found;
  const lowered = record.testing || record.pct < 100;
  return {
    name: `_dmarc.${found.domain}`,
    record: record.text,
    policy,
    effectivePolicy: policy && lowered ? oneLevelBelow(policy) : policy,
    findings: [
      ...discarded,
      ...syntaxMistakes(record),
      ...(await reviewReportAddresses(resolver, tree, found)),
      ...adviceOnUse(found, signsSubdomains),
      ...weaknesses(found),
      ...adviceOnPlace(domain, found, steps),
    ],
  };
}

function withoutRecord(domain: string, findings: readonly Finding[]): DmarcReview {
  const name = `_dmarc.${domain}`;
  return { name, record: undefined, policy: undefined, effectivePolicy: undefined, findings };
}

function missing(domain: string, reportAddress: string): Finding {
  const value = `v=DMARC1; p=none; rua=mailto:${reportAddress}`;
  const message = `${domain} has no DMARC record, which large receivers ask for. The suggested record does not affect delivery. It asks receivers to send you reports.`;
  return warning("dmarc-missing", message, { name: `_dmarc.${domain}`, type: "TXT", value });
}

/** Why receivers pass over what was published at a name, if it was meant as a DMARC record. */
export function whyDiscarded({ domain, texts, record }: Step): Finding | undefined {
  if (record) return undefined;
  const count = texts.filter((text) => parseDmarcRecord(text)).length;
  if (count > 1) {
    const message = `_dmarc.${domain} has ${count} DMARC records, so receivers use none. Keep one.`;
    return fault("dmarc-multiple", message);
  }
  const near = texts.find((text) => /dmarc ?1|v\s*=\s*dmarc|\bp=(?:none|quar|rej)/i.test(text));
  if (near === undefined) return undefined;
  const message = `Receivers ignore the record ${near} at _dmarc.${domain}. It must start with v=DMARC1; exactly, with no quotes in the value.`;
  return fault("dmarc-invalid", message);
}

function* adviceOnUse({ record }: FoundPolicy, signsSubdomains: boolean): Generator<Finding> {
  if (!record.policies) return;
  if (!record.tags.has("rua")) {
    yield remark(
      "dmarc-no-reports",
      "The DMARC record has no rua=mailto:ADDRESS, so receivers send you no reports of failures.",
    );
  }
  if (signsSubdomains && record.adkim === "s") {
    yield warning(
      "dmarc-strict",
      "With adkim=s, mail from a subdomain that is signed as this domain does not count as signed for DMARC. Give each sending subdomain its own entry under domains, or remove adkim=s.",
    );
  }
}

/** Where the record's place in the tree has an effect that its owner may not expect. */
function* adviceOnPlace(
  domain: string,
  found: FoundPolicy,
  steps: readonly Step[],
): Generator<Finding> {
  if (found.domain === domain) {
    if (found.record.psd !== "y") return;
    yield warning(
      "dmarc-public-suffix",
      `psd=y says that ${domain} is a public suffix, like co.uk, whose subdomains belong to others. Its signature then does not count for their mail. Remove psd=y unless that is so.`,
    );
    return;
  }
  const nearer = steps.find((step) => step.record);
  if (nearer && nearer.domain !== found.domain) {
    yield warning(
      "dmarc-skipped",
      `The record of ${nearer.domain} does not cover ${domain}: receivers use the one of ${found.domain}. To use the nearer record, add psd=n to it, or publish a copy at _dmarc.${domain}.`,
    );
  }
  const registered = registeredDomain(domain);
  if (found.domain === registered) return;
  const side = isWithin(found.domain, registered) ? "below" : "above";
  yield remark(
    "dmarc-older-receivers",
    `This record is ${side} ${registered}. Receivers that still follow RFC 7489 look only there and at ${domain}, so they miss it. A copy at _dmarc.${domain} reaches them too.`,
  );
}

/** The name that was bought from a registrar, by the Public Suffix List (RFC 7489 §3.2). */
export function registeredDomain(domain: string): string {
  return getDomain(domain, { allowPrivateDomains: true }) ?? domain;
}
