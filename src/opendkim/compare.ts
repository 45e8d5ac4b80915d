// Reports where the plan signs differently from OpenDKIM, and names the line that is the cause.
import { groupBy } from "../base/group-by.js";
import { isWithin } from "../message/domain.js";
import type { Findings } from "./finding.js";
import { isPartial, namesOf, plannedFor, type Case, type Plan } from "./plan.js";
import type { OldSigner, Signature } from "./signer.js";
import { addressOf } from "./signing-table.js";

export function reportDifferences(signer: OldSigner, plan: Plan, findings: Findings): void {
  for (const sender of plan.cases) compare(sender, plan, findings);
  if (signer.multiple) reportOverlaps(plan, findings);

  const applied = plan.cases.flatMap(({ signatures }) => signatures);
  const rules = new Set(applied.map(({ rule }) => rule));
  const keys = new Set(applied.map(({ key }) => key));
  for (const rule of signer.rules.filter((it) => !rules.has(it))) {
    findings.note(
      rule,
      `Nothing is signed by ${rule.pattern} here: an earlier line takes its senders, or it has no key.`,
    );
  }
  for (const key of signer.keyLines.filter((it) => !keys.has(it))) {
    findings.note(
      key,
      "No sender uses this key, so it is not copied. `sealpost import key` would.",
    );
  }
}

function compare(sender: Case, plan: Plan, findings: Findings): void {
  const planned = plannedFor(plan, sender);
  const [first] = planned;
  const mail = `mail from ${addressOf(sender)}`;
  const now = first ? `signs it with ${namesOf(planned)}` : "relays it unsigned";
  if (first && sender.signatures.length === 0) {
    findings.differs(
      first.rule,
      `OpenDKIM left ${mail} unsigned, and Sealpost ${now}, since it signs for whole domains. To keep a client from sending as this domain, limit its domains under access.`,
      "wider",
    );
  }
  for (const signature of sender.signatures) {
    const { domain, selector, identity, rule } = signature;
    if (!planned.some((it) => it.domain === domain && it.selector === selector)) {
      const [topic, advice] = adviceOn(signature, sender);
      const before = `OpenDKIM signed ${mail} with ${namesOf([signature])}`;
      findings.differs(rule, `${before}, and Sealpost ${now}. ${advice}`, topic);
    } else if (identity !== plan.domains.get(domain)?.identity) {
      findings.differs(
        rule,
        `The i= tag of ${mail} changes, since a domain has one identity for all its mail. DMARC does not read it; set it under domains if something else does.`,
        "identity",
      );
    }
  }
  const [, second, third] = sender.signatures;
  if (second && third) {
    findings.differs(
      second.rule,
      `Three or more lines match ${mail}. OpenDKIM 2.11 applies only the first and the last, and Sealpost applies each. Check that every selector is published, or remove it.`,
      "several",
    );
  }
}

/**
 * Reports overlapping patterns. With MultipleSignatures, a sender who matches two of them gets both
 * keys, but in Sealpost only one stream applies.
 */
function reportOverlaps({ cases }: Plan, findings: Findings): void {
  for (const partials of groupBy(cases.filter(isPartial), ({ host }) => host).values()) {
    for (const [index, later] of partials.entries()) {
      for (const { selector, rule } of later.signatures) {
        const lacksIt = ({ signatures }: Case): boolean =>
          signatures.every((it) => it.selector !== selector);
        const earlier = partials.slice(0, index).find((it) => lacksIt(it) && overlap(it, later));
        if (!earlier) continue;
        findings.differs(
          rule,
          `A sender that matches both ${addressOf(earlier)} and ${addressOf(later)} is signed only as the first says, without s=${selector}. To keep both, list such senders in a stream above them.`,
          "overlap",
        );
      }
    }
  }
}

/** Two patterns that each have a `*` can match one name if their prefixes and suffixes agree. */
function overlap(one: Case, other: Case): boolean {
  const [a, b] = [one.local.split("*"), other.local.split("*")];
  const [startA = "", startB = "", endA = "", endB = ""] = [a[0], b[0], a.at(-1), b.at(-1)];
  const startsAgree = startA.startsWith(startB) || startB.startsWith(startA);
  return startsAgree && (endA.endsWith(endB) || endB.endsWith(endA));
}

function adviceOn({ domain }: Signature, { host }: Case): [topic: string, advice: string] {
  if (domain.includes("*")) {
    return ["open", "Sealpost signs only as domains that are listed. Name each with --domain."];
  }
  if (!isWithin(host, domain)) {
    return [
      "foreign",
      "A d= outside the From domain does not count for DMARC. Give each such domain its own key with `sealpost keygen`, or set forwarding to sign all other mail as one domain.",
    ];
  }
  return [
    "pattern",
    "One domain signs a message, and a stream matches whole domain names. List these senders under streams.",
  ];
}
