// Checks that a domain has a DMARC record that receivers can read (RFC 7489), and reports its
// policy.
import { getDomain } from "tldts";
import { fault, remark, warning, type Finding } from "./finding.js";
import type { TxtRecord } from "./record-formats.js";
import { recordsOf, type Resolver } from "./resolver.js";

export interface DmarcReview {
  /** Where the record is: at the domain, or else at its organisational domain. */
  readonly name: string;
  readonly record: string | undefined;
  readonly policy: string | undefined;
  readonly findings: readonly Finding[];
}

const POLICIES = ["none", "quarantine", "reject"];

const isDmarc = (record: string): boolean => /^[vV]\s*=\s*DMARC1\s*(?:;|$)/.test(record);

/** `signsSubdomains`: whether mail from subdomains is signed as this domain. */
export async function reviewDmarc(
  resolver: Resolver,
  domain: string,
  { signsSubdomains = false } = {},
): Promise<DmarcReview> {
  // RFC 7489 §6.6.3: a domain with no record of its own uses its organisational domain's.
  for (const holder of new Set([domain, organisationalDomain(domain)])) {
    const name = `_dmarc.${holder}`;
    const answer = await resolver.txt(name);
    if (answer.kind === "failed") {
      return unusable(name, warning("dmarc-unread", `${name} could not be read: ${answer.cause}.`));
    }
    const all = recordsOf(answer);
    const [record, ...others] = all.filter(isDmarc);
    if (others.length > 0) {
      const message = `${name} has ${others.length + 1} DMARC records, so receivers use none. Keep one.`;
      return unusable(name, fault("dmarc-multiple", message));
    }
    if (record !== undefined) return judge(name, record, holder !== domain, signsSubdomains);
    const near = all.find((text) => /dmarc1/i.test(text));
    if (near !== undefined) {
      const message = `Receivers ignore the record ${near} at ${name}. It must start with v=DMARC1; exactly, with no quotes in the value.`;
      return unusable(name, fault("dmarc-invalid", message));
    }
  }
  const suggestion = firstRecord(domain);
  const message = `${domain} has no DMARC record, which large receivers ask for. The suggested record does not affect delivery. It asks receivers to send you reports.`;
  return unusable(suggestion.name, warning("dmarc-missing", message, suggestion));
}

function unusable(name: string, finding: Finding): DmarcReview {
  return { name, record: undefined, policy: undefined, findings: [finding] };
}

function firstRecord(domain: string): TxtRecord {
  const value = `v=DMARC1; p=none; rua=mailto:postmaster@${domain}`;
  return { name: `_dmarc.${domain}`, type: "TXT", value };
}

export function tagsOf(record: string): Map<string, string> {
  const pairs = record.split(";").map((tag) => tag.split("="));
  return new Map(
    pairs.map(([name = "", ...value]) => [
      name.trim().toLowerCase(),
      value.join("=").trim().toLowerCase(),
    ]),
  );
}

function judge(name: string, record: string, inherited: boolean, subdomains: boolean): DmarcReview {
  const tags = tagsOf(record);
  const [p = "", sp = p] = [tags.get("p"), tags.get("sp")];
  if (!POLICIES.includes(p) || !POLICIES.includes(sp)) {
    const message = `The policy in ${record} must be none, quarantine or reject, with a semicolon between tags.`;
    return { ...unusable(name, fault("dmarc-invalid", message)), record };
  }
  const policy = inherited ? sp : p;
  return { name, record, policy, findings: [...advice(tags, policy, subdomains)] };
}

function* advice(
  tags: Map<string, string>,
  policy: string,
  subdomains: boolean,
): Generator<Finding> {
  const reports = tags.get("rua");
  if (!reports) {
    yield remark(
      "dmarc-no-reports",
      "The DMARC record has no rua=mailto:ADDRESS, so receivers send you no reports of failures.",
    );
  } else if (!reports.split(",").every((uri) => /^[a-z]+:/.test(uri.trim()))) {
    yield warning("dmarc-bad-reports", "Each address in rua needs mailto: before it.");
  }
  if (policy === "none") {
    yield remark(
      "dmarc-policy-none",
      "With p=none, receivers are not asked to block forged mail. Change it to p=quarantine once reports show that your mail passes.",
    );
  }
  if (subdomains && tags.get("adkim") === "s") {
    yield warning(
      "dmarc-strict",
      "With adkim=s, mail from a subdomain that is signed as this domain does not count as signed for DMARC. Give each sending subdomain its own entry under domains, or remove adkim=s.",
    );
  }
}

/** RFC 7489 §3.2. */
export function organisationalDomain(domain: string): string {
  return getDomain(domain, { allowPrivateDomains: true }) ?? domain;
}
