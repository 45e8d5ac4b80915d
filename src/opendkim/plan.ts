// Plans domains and streams that sign as OpenDKIM did. The tables are not translated line by line.
// Instead, one sample sender is made for each kind that the tables tell apart, the model of
// OpenDKIM is asked how it signs each, and the plan copies the answers.
import { groupBy } from "../base/group-by.js";
import { canonicalDomain, isWithin, lineage } from "../message/domain.js";
import { matchesWildcard } from "../message/wildcard.js";
import type { OldSigner, Signature } from "./signer.js";
import { addressOf, senderFor, type Sender } from "./signing-table.js";

export interface Case extends Sender {
  /** What OpenDKIM gives this sender. */
  readonly signatures: readonly Signature[];
}

interface PlannedDomain {
  /** One for each selector. */
  readonly signatures: readonly [Signature, ...Signature[]];
  readonly subdomains: boolean;
  readonly identity?: string;
}

export interface Plan {
  readonly cases: readonly Case[];
  readonly domains: ReadonlyMap<string, PlannedDomain>;
  /** Signatures that replace a domain's usual ones, by a stream's `from` pattern, widest first. */
  readonly exceptions: ReadonlyMap<string, readonly Signature[]>;
  /** The exceptions such as `news-*@example.com`, by domain. They can overlap, and the first wins. */
  readonly partials: ReadonlyMap<string, readonly string[]>;
}

export function planSigning(signer: OldSigner, moreDomains: readonly string[]): Plan {
  const cases = sendersToTry(signer, moreDomains).map((sender) => ({
    ...sender,
    signatures: signer.signaturesFor(sender),
  }));
  const exceptions = new Map<string, readonly Signature[]>();
  const partials = new Map<string, string[]>();
  const plan = { cases, domains: planDomains(cases), exceptions, partials };
  const lastDiffering = lastDifferingPartials(cases);
  for (const [index, sender] of cases.entries()) {
    const from = streamPattern(sender);
    const domain = signingDomain(plan, sender);
    if (from === undefined || domain === undefined) continue;
    const own = signaturesAs(domain, sender);
    // A sender with no signatures of its own gets its domain's usual ones, so that it does not fall
    // through to the stream of a parent domain.
    const wanted = own.length > 0 ? own : (plan.domains.get(domain)?.signatures ?? []);
    // A pattern that is signed as usual still needs a stream if a later pattern is signed
    // differently, or else the later stream could take its senders.
    const shields = isPartial(sender) && index < (lastDiffering.get(sender.host) ?? 0);
    if (!shields && namesOf(wanted) === namesOf(plannedFor(plan, sender))) continue;
    exceptions.set(from, wanted);
    if (isPartial(sender)) partials.set(sender.host, [...(partials.get(sender.host) ?? []), from]);
  }
  return plan;
}

/** Whether a sample sender stands for some of a domain's addresses, like `news-*@example.com`. */
export function isPartial({ local }: Pick<Sender, "local">): boolean {
  return local !== "*" && local.includes("*");
}

/** For each domain, the index of the last partial pattern that is signed unlike its other mail. */
function lastDifferingPartials(cases: readonly Case[]): Map<string, number> {
  const usual = new Map<string, string>();
  const last = new Map<string, number>();
  for (const [index, sender] of cases.entries()) {
    const names = namesOf(sender.signatures);
    if (sender.local === "*") usual.set(sender.host, names);
    else if (isPartial(sender) && names !== usual.get(sender.host)) last.set(sender.host, index);
  }
  return last;
}

/** The signatures that Sealpost will give a sender under this plan. */
export function plannedFor(plan: Plan, sender: Sender): readonly Signature[] {
  const { domains, exceptions } = plan;
  const domain = signingDomain(plan, sender);
  if (domain === undefined) return [];
  const address = addressOf(sender);
  const partial = plan.partials.get(sender.host)?.find((from) => matchesWildcard(from, address));
  const patterns = [address, partial ?? address, `*@${sender.host}`, ...lineage(sender.host)];
  const [exception] = patterns.map((from) => exceptions.get(from)).filter(Boolean);
  return exception ?? domains.get(domain)?.signatures ?? [];
}

function signingDomain({ domains }: Plan, { host }: Sender): string | undefined {
  return domains.has(host) ? host : lineage(host).find((name) => domains.get(name)?.subdomains);
}

/** Names a set of signatures in a fixed order, so that two sets can be compared as text. */
export function namesOf(signatures: readonly Signature[]): string {
  const names = signatures.map(({ domain, selector }) => `d=${domain} s=${selector}`);
  return [...new Set(names)].toSorted().join(" and ");
}

/** The sample senders, from widest to narrowest, so that each can overrule those before it. */
function sendersToTry(signer: OldSigner, moreDomains: readonly string[]): Sender[] {
  const named = signer.rules.map(({ pattern }) => senderFor(pattern));
  // Both `*example.com` and `*.example.com` yield the domain example.com.
  const endings = named.map(
    ({ host }) => host.split("*").findLast(Boolean)?.replace(/^\./, "") ?? "",
  );
  const guessed = [...endings, ...signer.keyDomains].filter((name) => name.includes("."));
  const hosts = [...new Set([...named.map(({ host }) => host), ...guessed, ...moreDomains])]
    .filter(isDomain)
    .toSorted((a, b) => lineage(a).length - lineage(b).length);
  const numbered = named.map((sender, order) => ({ ...sender, order }));
  const atHost = groupBy(numbered, ({ host }) => host);
  const roaming = numbered.filter(({ local, host }) => local !== "*" && host.includes("*"));
  const senders = hosts.flatMap((host) => {
    const locals = [...(atHost.get(host) ?? []), ...roaming]
      .toSorted((a, b) => Number(isPartial(b)) - Number(isPartial(a)) || a.order - b.order)
      .map(({ local }) => ({ local, host }));
    return [{ local: "*", host: `*.${host}` }, { local: "*", host }, ...locals];
  });
  return [...new Map([...senders, ...named].map((it) => [addressOf(it), it])).values()];
}

function isDomain(name: string): boolean {
  return canonicalDomain(name) === name;
}

/** The sender's signatures by one domain, each selector once. */
function signaturesAs(domain: string | undefined, { signatures }: Case): Signature[] {
  const own = signatures.filter((signature) => signature.domain === domain);
  return own.filter((it, index) => own.findIndex((one) => one.selector === it.selector) === index);
}

function planDomains(cases: readonly Case[]): Map<string, PlannedDomain> {
  const byAddress = new Map(cases.map((sender) => [addressOf(sender), sender]));
  // Sealpost signs only as the From domain or a parent of it, which is what DMARC counts.
  const aligned = cases.flatMap((sender) =>
    sender.signatures
      .filter(({ domain }) => isDomain(domain) && isWithin(sender.host, domain))
      .map(({ domain }) => ({ domain, sender })),
  );
  const domains = new Map<string, PlannedDomain>();
  for (const [domain, uses] of groupBy(aligned, (use) => use.domain)) {
    const senders = uses.map(({ sender }) => sender);
    const usual = senders.find((sender) => addressOf(sender) === `*@${domain}`) ?? senders[0];
    const [first, ...others] = usual ? signaturesAs(domain, usual) : [];
    if (!first) continue;
    const signedBelow = Boolean(byAddress.get(`*@*.${domain}`)?.signatures.length);
    domains.set(domain, {
      signatures: [first, ...others],
      subdomains: signedBelow || senders.some(({ host }) => host !== domain),
      identity: /^[\w.+-]*@/.test(first.identity ?? "") ? first.identity : undefined,
    });
  }
  return domains;
}

/** The `from` pattern of a stream for these senders. Undefined if no pattern can express them. */
function streamPattern(sender: Sender): string | undefined {
  const { local, host } = sender;
  if (local === "*" && host.startsWith("*.") && isDomain(host.slice(2))) return host.slice(2);
  return isDomain(host) && local !== "" ? addressOf(sender) : undefined;
}
