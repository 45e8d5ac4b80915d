// Reads a DMARC record as a receiver does (RFC 9989 §4.7 and §4.8).
import { domainOf } from "../message/domain.js";

/** From the weakest to the strictest. */
export const DMARC_POLICIES = ["none", "quarantine", "reject"] as const;

export type DmarcPolicy = (typeof DMARC_POLICIES)[number];

export interface DmarcPolicies {
  /** For the domain that publishes the record. */
  readonly p: DmarcPolicy;
  /** For its subdomains. */
  readonly sp: DmarcPolicy;
  /** For its subdomains that do not exist in DNS. */
  readonly np: DmarcPolicy;
}

export interface DmarcRecord {
  readonly text: string;
  /** Each tag's value as it was written, by its name in lower case. Of two, the last counts. */
  readonly tags: ReadonlyMap<string, string>;
  /** With defaults filled in. Undefined if receivers apply no DMARC under this record. */
  readonly policies: DmarcPolicies | undefined;
  /** `t=y`, which asks for the policy one level below the published one. */
  readonly testing: boolean;
  /** RFC 9989 dropped `pct`, but receivers that follow RFC 7489 still obey it. */
  readonly pct: number;
  readonly psd: "y" | "n" | "u";
  readonly adkim: "r" | "s";
  readonly aspf: "r" | "s";
  /** The valid URIs for aggregate reports, without the obsolete size limit. */
  readonly rua: readonly string[];
  /** The same, for failure reports. */
  readonly ruf: readonly string[];
}

const VERSION = /^[vV][ \t]*=[ \t]*DMARC1[ \t]*(?:;|$)/;
const URI = /^[a-z][a-z\d+.-]*:(?:[\w.~:/?#[\]@$&'()*+=-]|%[\da-f]{2})*$/i;

/** Undefined if the text is not a DMARC record. A tag with a wrong value gets its default. */
export function parseDmarcRecord(text: string): DmarcRecord | undefined {
  if (!VERSION.test(text)) return undefined;
  const tags = new Map(tagList(text));
  const word = (name: string): string => tags.get(name)?.toLowerCase() ?? "";
  const uris = (name: string): string[] => uriList(tags.get(name)).filter(isUri);
  const psd = word("psd");
  return {
    text,
    tags,
    policies: policiesOf(tags, uris("rua").length > 0),
    testing: word("t") === "y",
    pct: /^\d{1,3}$/.test(word("pct")) ? Math.min(Number(word("pct")), 100) : 100,
    psd: psd === "y" || psd === "n" ? psd : "u",
    adkim: word("adkim") === "s" ? "s" : "r",
    aspf: word("aspf") === "s" ? "s" : "r",
    rua: uris("rua"),
    ruf: uris("ruf"),
  };
}

/** The tags in order, with repeats. Text that has no `=` is left out. */
export function tagList(text: string): [name: string, value: string][] {
  return text.split(";").flatMap((tag): [string, string][] => {
    const equals = tag.indexOf("=");
    if (equals < 0) return [];
    return [[tag.slice(0, equals).trim().toLowerCase(), tag.slice(equals + 1).trim()]];
  });
}

/** The items of `rua` or `ruf`, valid or not. */
export function uriList(value: string | undefined): string[] {
  return value?.split(",").map((uri) => uri.trim().replace(/!\d+[kmgt]?$/i, "")) ?? [];
}

export const isUri = (text: string): boolean => URI.test(text);

/** The domain that a `mailto:` URI sends to. Undefined for any other text. */
export function mailtoDomain(uri: string): string | undefined {
  const address = /^mailto:([^?:/]+)(?:\?|$)/i.exec(uri)?.[1]?.replace("%40", "@");
  return address && /^[^@]+@[^@]+$/.test(address) ? domainOf(address) : undefined;
}

export function parsePolicy(value: string | undefined): DmarcPolicy | undefined {
  return DMARC_POLICIES.find((policy) => policy === value?.toLowerCase());
}

function policiesOf(
  tags: ReadonlyMap<string, string>,
  asksForReports: boolean,
): DmarcPolicies | undefined {
  const p = parsePolicy(tags.get("p"));
  const sp = parsePolicy(tags.get("sp") ?? p);
  const np = parsePolicy(tags.get("np") ?? sp);
  if (p && sp && np) return { p, sp, np };
  // §4.10.1: a missing `p`, or a wrong value in any of the three, cancels all of them.
  return asksForReports ? { p: "none", sp: "none", np: "none" } : undefined;
}

export function isWeaker(policy: DmarcPolicy, other: DmarcPolicy): boolean {
  return DMARC_POLICIES.indexOf(policy) < DMARC_POLICIES.indexOf(other);
}

export function oneLevelBelow(policy: DmarcPolicy): DmarcPolicy {
  return policy === "reject" ? "quarantine" : "none";
}

/** The record's text with some tags set, or removed by `undefined`. The other tags are kept. */
export function withTags(
  { tags }: DmarcRecord,
  changes: Readonly<Record<string, string | undefined>>,
): string {
  // RFC 7489 wants `p` straight after `v`.
  const all = new Map([["v", "DMARC1"], ["p", undefined], ...tags, ...Object.entries(changes)]);
  return [...all]
    .flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`))
    .join("; ");
}
