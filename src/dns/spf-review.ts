// Checks that receivers can evaluate a domain's SPF record (RFC 7208). spf-coverage.ts checks that
// the record lists the right hosts.
import { isIP } from "node:net";
import { fault, remark, warning, type Finding } from "./finding.js";
import { isPrivateAddress } from "./private-address.js";
import type { TxtRecord } from "./record-formats.js";
import { recordsOf, type Resolver } from "./resolver.js";

export interface SpfReview {
  readonly record: string | undefined;
  /** How many terms cost a look-up, through every include. Counting stops soon after the limit. */
  readonly lookups: number;
  /** The domains whose records it includes or redirects to, at any depth. */
  readonly includes?: readonly string[];
  /** Which addresses can pass. Absent unless the whole record could be followed. */
  readonly allows?: "nothing" | "private" | "public" | undefined;
  readonly findings: readonly Finding[];
}

/** RFC 7208 §4.6.4. */
const LIMIT = { lookups: 10, empty: 2 };
const MOST_COUNTED = 40;

export const PROVIDER_INCLUDES: Readonly<Record<string, string>> = {
  google: "include:_spf.google.com",
  microsoft365: "include:spf.protection.outlook.com",
  ses: "include:amazonses.com",
};

interface Term {
  readonly text: string;
  /** In lower case: `include`, `all`. A modifier keeps its `=`. */
  readonly name: string;
  readonly argument: string;
}

interface Walk {
  readonly resolver: Resolver;
  readonly findings: Finding[];
  readonly empty: string[];
  readonly includes: string[];
  /** The terms that let a host pass, apart from includes. */
  readonly allowing: Term[];
  lookups: number;
}

const isSpf = (record: string): boolean => /^v=spf1(?: |$)/i.test(record);

export async function reviewSpf(
  resolver: Resolver,
  domain: string,
  provider?: string,
): Promise<SpfReview> {
  const only = (finding: Finding): SpfReview => ({
    record: undefined,
    lookups: 0,
    findings: [finding],
  });
  const answer = await resolver.txt(domain);
  if (answer.kind === "failed") return only(unread(domain, answer.cause));
  const all = recordsOf(answer);
  const [record, ...others] = all.filter(isSpf);
  if (record === undefined) return only(absence(domain, all, provider));
  if (others.length > 0) {
    const message = `${domain} has ${others.length + 1} SPF records, so receivers use none. Delete them, and publish one record that combines them.`;
    return only(fault("spf-multiple", message, merged(domain, [record, ...others])));
  }
  const walk: Walk = { resolver, findings: [], empty: [], includes: [], allowing: [], lookups: 0 };
  await visit(walk, record, [domain]);
  const findings = [...walk.findings, ...overLimits(walk), ...advice(termsOf(record))];
  const allows = walk.findings.length > 0 ? undefined : reachOf(walk.allowing);
  return { record, lookups: walk.lookups, includes: walk.includes, allows, findings };
}

function reachOf(allowing: readonly Term[]): SpfReview["allows"] {
  const isPrivate = ({ name, argument }: Term): boolean =>
    name.startsWith("ip") &&
    !/\/[0-6]$/.test(argument) &&
    isPrivateAddress(argument.slice(1).replace(/\/.*/, ""));
  if (allowing.length === 0) return "nothing";
  return allowing.every(isPrivate) ? "private" : "public";
}

/** An include allows nothing by itself, unless a macro hides where it leads. */
function letsPass({ text, name, argument }: Term): boolean {
  if (/^[-~?]/.test(text)) return false;
  if (name === "include" || name === "redirect=") return argument.includes("%");
  return !name.endsWith("=");
}

function unread(name: string, cause: string): Finding {
  return warning("spf-unread", `The SPF record of ${name} could not be read: ${cause}.`);
}

function absence(name: string, records: readonly string[], provider = ""): Finding {
  const near = records.find((record) => /v\s?=\s?spf1/i.test(record));
  if (near !== undefined) {
    const message = `Receivers ignore the record ${near} at ${name}. It must start with v=spf1 and a space, with no quotes in the value.`;
    return fault("spf-invalid", message);
  }
  const value = `v=spf1 ${PROVIDER_INCLUDES[provider] ?? "mx"} ~all`;
  const message = `${name} has no SPF record, which large receivers ask for. Start from this one, and add each host that hands your mail to the Internet.`;
  return warning("spf-missing", message, { name, type: "TXT", value });
}

function termsOf(record: string): Term[] {
  const words = record.split(" ").filter((word) => word !== "");
  return words.slice(1).map((text) => {
    const [, name = "", argument = ""] = /^[-+~?]?([a-z][\w.-]*=?)(.*)$/i.exec(text) ?? [];
    return { text, name: name.toLowerCase(), argument };
  });
}

function merged(name: string, records: readonly string[]): TxtRecord {
  const terms = records.flatMap(termsOf);
  const hosts = terms
    .filter((term) => term.name !== "all")
    .map((term) => (term.name === "redirect=" ? `include:${term.argument}` : term.text));
  const ends = terms.filter((term) => term.name === "all");
  const end = ends.length > 0 && ends.every((term) => term.text.startsWith("-")) ? "-all" : "~all";
  return { name, type: "TXT", value: ["v=spf1", ...new Set(hosts), end].join(" ") };
}

/** RFC 7208 §12. An unknown modifier is allowed, and an unknown mechanism is not. */
function isWellFormed({ text, name, argument }: Term): boolean {
  if (!/^[!-~]+$/.test(text)) return false;
  if (name === "ip4" || name === "ip6") {
    const [, address = "", bits = "0"] = /^:([^/]+)(?:\/(\d{1,3}))?$/.exec(argument) ?? [];
    return `ip${isIP(address)}` === name && Number(bits) <= (name === "ip4" ? 32 : 128);
  }
  if (name === "all") return argument === "";
  if (name === "include" || name === "exists") return /^:.*[\w}.]$/.test(argument);
  if (["a", "mx", "ptr"].includes(name)) return /^(?:[:/].*[\w}.])?$/.test(argument);
  return name === "redirect=" ? argument !== "" : name.endsWith("=");
}

/** Counts look-ups as a receiver does for a host that matches no term, which is the worst case. */
async function visit(walk: Walk, record: string, chain: readonly string[]): Promise<void> {
  const domain = chain.at(-1) ?? "";
  const terms = termsOf(record);
  const bad = terms.find((term) => !isWellFormed(term));
  if (bad) {
    const message = `The SPF record of ${domain} holds ${bad.text}, which is not SPF, so receivers reject the whole record. Correct or remove it.`;
    walk.findings.push(fault("spf-invalid", message));
    return;
  }
  // §5.1: nothing after `all` is tried, and it switches off a redirect.
  const end = terms.findIndex(({ name }) => name === "all");
  const live = end < 0 ? terms : terms.slice(0, end).filter(({ name }) => name !== "redirect=");
  walk.allowing.push(...(end < 0 ? terms : terms.slice(0, end + 1)).filter(letsPass));
  for (const { text, name, argument } of live) {
    if (!["include", "redirect=", "a", "mx", "ptr", "exists"].includes(name)) continue;
    if (walk.lookups >= MOST_COUNTED) return;
    walk.lookups += 1;
    // A term with a macro cannot be followed, since its value depends on the message.
    if (argument.includes("%")) continue;
    const target = (argument.replace(/^:/, "").split("/")[0] || domain).toLowerCase();
    if (name === "include" || name === "redirect=") await enter(walk, target, chain);
    if (name !== "a" && name !== "mx") continue;
    const { kind } = await walk.resolver[name](target);
    if (kind === "no-record" || kind === "no-domain") walk.empty.push(text);
  }
}

async function enter(walk: Walk, target: string, chain: readonly string[]): Promise<void> {
  const broken = (cause: string): void => {
    const message = `The SPF record of ${chain.at(-1)} refers to ${target}, ${cause}, so SPF fails there. Correct or remove that term.`;
    walk.findings.push(fault("spf-bad-include", message));
  };
  if (chain.includes(target)) return broken("which leads back to it");
  walk.includes.push(target.replace(/\.$/, ""));
  const answer = await walk.resolver.txt(target);
  if (answer.kind === "failed") return void walk.findings.push(unread(target, answer.cause));
  const [record, ...others] = recordsOf(answer).filter(isSpf);
  if (record === undefined) return broken("which has no SPF record");
  if (others.length > 0) return broken("which has more than one SPF record");
  return visit(walk, record, [...chain, target]);
}

function* overLimits({ lookups, empty }: Walk): Generator<Finding> {
  if (lookups > LIMIT.lookups) {
    const count = lookups >= MOST_COUNTED ? `${lookups} or more` : lookups;
    yield fault(
      "spf-too-many-lookups",
      `SPF needs ${count} DNS look-ups, and receivers give up after ${LIMIT.lookups}. Drop unused includes, or write a and mx as ip4 and ip6.`,
    );
  }
  if (empty.length > LIMIT.empty) {
    yield fault(
      "spf-void-lookups",
      `${empty.join(", ")} find nothing, and receivers give up after ${LIMIT.empty} such terms. Remove them.`,
    );
  }
}

function* advice(terms: readonly Term[]): Generator<Finding> {
  const all = terms.find(({ name }) => name === "all");
  if (all && !/^[-~?]/.test(all.text)) {
    yield fault("spf-allows-all", `${all.text} lets any host send as this domain. Use ~all.`);
  }
  if (!all && !terms.some(({ name }) => name === "redirect=")) {
    yield remark(
      "spf-no-all",
      "The SPF record does not say how to treat hosts that it does not list. End it with ~all.",
    );
  }
  if (terms.some(({ name }) => name === "ptr")) {
    yield warning("spf-ptr", "ptr is slow and unreliable (RFC 7208 §5.5). Use ip4 or ip6.");
  }
}
