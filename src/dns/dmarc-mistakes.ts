// What is wrong with a DMARC record's text, and where the record protects less than it seems to.
import {
  isUri,
  isWeaker,
  mailtoDomain,
  oneLevelBelow,
  parsePolicy,
  tagList,
  uriList,
  type DmarcRecord,
} from "./dmarc-record.js";
import { fault, remark, warning, type Finding } from "./finding.js";
import type { FoundPolicy } from "./tree-walk.js";

/** The values that RFC 9989 §4.8 allows, and how to say so. `pct` and `ri` are RFC 7489's. */
const VALUES = new Map<string, readonly [RegExp, string]>([
  ["adkim", [/^[rs]$/i, "r or s"]],
  ["aspf", [/^[rs]$/i, "r or s"]],
  ["t", [/^[yn]$/i, "y or n"]],
  ["psd", [/^[ynu]$/i, "y, n or u"]],
  ["fo", [/^[01ds](?:\s*:\s*[01ds])*$/i, "0, 1, d or s, with colons between several"]],
  ["pct", [/^(?:100|0?\d?\d)$/, "a number from 0 to 100"]],
  ["ri", [/^\d+$/, "a number of seconds"]],
]);

const POLICY_TAGS = ["p", "sp", "np"];
const KNOWN_TAGS = new Set(["v", "rua", "ruf", "rf", ...POLICY_TAGS, ...VALUES.keys()]);

export function* syntaxMistakes(record: DmarcRecord): Generator<Finding> {
  yield* policyMistakes(record);
  for (const message of tagMistakes(record)) yield warning("dmarc-bad-tag", message);
  for (const tag of ["rua", "ruf"]) {
    const wrong = uriList(record.tags.get(tag)).find((uri) => !isUri(uri) || !mailtoDomain(uri));
    if (wrong === undefined) continue;
    yield warning(
      "dmarc-bad-reports",
      `Receivers cannot send reports to ${wrong || "an empty address"} in ${tag}. Write each address as mailto:NAME@DOMAIN, with commas between them.`,
    );
  }
}

function* policyMistakes({ tags, policies }: DmarcRecord): Generator<Finding> {
  const effect = policies ? "treat the whole record as p=none" : "ignore the whole record";
  const wrong = [...tags].filter(
    ([tag, value]) => POLICY_TAGS.includes(tag) && !parsePolicy(value),
  );
  for (const [tag, value] of wrong) {
    yield fault(
      "dmarc-invalid",
      `${tag}=${value} is not a policy, so receivers ${effect}. Write none, quarantine or reject, with a semicolon between tags.`,
    );
  }
  if (tags.has("p")) return;
  const message = `The DMARC record has no p tag, so receivers ${effect}. Put p=none, p=quarantine or p=reject after v=DMARC1.`;
  if (!policies) yield fault("dmarc-invalid", message);
  else yield (tags.has("sp") || tags.has("np") ? warning : remark)("dmarc-no-policy", message);
}

function* tagMistakes({ text, tags }: DmarcRecord): Generator<string> {
  for (const part of text.split(";").map((it) => it.trim())) {
    if (part === "" || part.includes("=")) continue;
    yield `Receivers ignore ${part} in the DMARC record, because it is not written as tag=value.`;
  }
  const names = tagList(text).map(([name]) => name);
  const repeated = new Set(names.toSorted().filter((name, at, all) => name === all[at + 1]));
  for (const [name, value] of tags) {
    const [allowed, expected] = VALUES.get(name) ?? [];
    if (!KNOWN_TAGS.has(name)) {
      yield `DMARC has no tag named ${name}, so receivers ignore ${name}=${value}. Correct or remove it.`;
    } else if (repeated.has(name)) {
      yield `The DMARC record has ${name} more than once. A receiver may use either, or ignore the record. Keep one.`;
    } else if (allowed && !allowed.test(value)) {
      yield `Receivers ignore ${name}=${value} in the DMARC record. The value must be ${expected}.`;
    }
  }
}

export function* weaknesses({ record, policy, tag }: FoundPolicy): Generator<Finding> {
  const { policies, testing, pct, tags } = record;
  if (!policies || !policy) return;
  const { p, sp, np } = policies;
  if (policy === "none" && (tag === "p" || p === "none")) {
    yield remark(
      "dmarc-policy-none",
      "With p=none, receivers are not asked to block forged mail. Change it to p=quarantine once reports show that your mail passes.",
    );
  }
  if (isWeaker(sp, p)) {
    const whose = tag === "sp" ? "this domain and the other subdomains" : "any subdomain";
    yield warning(
      "dmarc-weak-subdomains",
      `With sp=${sp}, forged mail from ${whose} escapes p=${p}. Remove sp once the subdomains' own mail passes.`,
    );
  }
  if (tags.has("np") && isWeaker(np, p)) {
    yield warning(
      "dmarc-weak-subdomains",
      `With np=${np}, a forger escapes p=${p} by making up a subdomain. Remove np, or set np=reject.`,
    );
  }
  const strictest = [sp, np].reduce((one, other) => (isWeaker(one, other) ? other : one), p);
  const asked = policy === "none" ? strictest : policy;
  if (asked === "none") return;
  if (testing) {
    yield warning(
      "dmarc-testing",
      `With t=y, receivers apply ${oneLevelBelow(asked)} in place of ${asked}. Remove t=y when you have finished testing.`,
    );
  }
  if (pct < 100) {
    yield warning(
      "dmarc-partial",
      `With pct=${pct}, older receivers apply ${asked} to ${pct}% of failing mail, and ${oneLevelBelow(asked)} to the rest. Receivers that follow RFC 9989 ignore pct, and apply it to all. Remove pct; t=y is the way to test a policy.`,
    );
  }
}
