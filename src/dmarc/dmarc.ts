// dmarc/ reads the reports that receivers send about our domains, says who sends as each domain,
// and advises on the next step towards p=reject.
//
//   reading/      finds and parses reports, as streams, in mail, gzip and zip
//   ingest.ts     decides whether a report counts, and stores it with its rows (roll-up.ts)
//   identify.ts   names the sender of a row; sources.ts groups the rows by sender
//   advice.ts     chooses the next step
//
// Anyone can send a report. So one counts only if its own mail passed DMARC or the operator supplied
// it, nothing in it is shown unescaped, and no advice is given that would let an unknown sender pass.
// This file is what the commands, the API and the console call.
import { DAY } from "../base/clock.js";
import { Problem } from "../base/problem.js";
import type { DmarcPolicy } from "../dns/dmarc-record.js";
import { registeredDomain } from "../dns/dmarc-review.js";
import { TreeWalk } from "../dns/tree-walk.js";
import type { Body } from "../message/body.js";
import { canonicalDomain, domainOf, isWithin } from "../message/domain.js";
import { DMARC_DAYS, type Counts, type Mark } from "../store/dmarc/records.js";
import type { ReportFilter, ReportTally, StoredReport } from "../store/dmarc/records.js";
import { ADVICE_DAYS, nextStep, type NextStep } from "./advice.js";
import { isOurs, listedDomains, type DmarcContext } from "./context.js";
import { Identifier } from "./identify.js";
import { FROM_OPERATOR, ingestReports, type Ingested } from "./ingest.js";
import { groupSources, sumOf, type Source } from "./sources.js";

export interface Tally extends Counts {
  readonly reports: number;
}

export interface DomainStatus extends Counts {
  readonly domain: string;
  /** The domain whose record and reports these are: `domain`, or the parent that it inherits from. */
  readonly policyDomain: string;
  /** What the record in DNS asks for this domain's mail. Null if there is none. */
  readonly policy: DmarcPolicy | null;
  readonly record: string | null;
  /** The period of the figures: today, and this many days before. */
  readonly days: number;
  readonly daily: readonly (Counts & { readonly at: number })[];
  readonly sources: readonly Source[];
  readonly next: NextStep;
  readonly latestReportAt?: number | undefined;
  /** `untrusted` sums the aggregate reports that do not count. `tls` counts sessions. */
  readonly reports: Readonly<Record<"aggregate" | "untrusted" | "failure" | "tls", Tally>>;
}

export class Dmarc {
  readonly #context: DmarcContext;

  constructor(context: DmarcContext) {
    this.#context = context;
  }

  domains(): string[] {
    return listedDomains(this.#context.snapshot());
  }

  /**
   * A page of the domains in the settings and those that have reported mail, in order of name. The
   * second kind brings in stored domains, and subdomains that have a record of their own.
   */
  async page(from: string, limit: number): Promise<{ domains: string[]; next?: string }> {
    const { store, snapshot } = this.#context;
    const listed = this.domains().filter((domain) => domain >= from);
    const all = [...new Set([...listed, ...(await store.domains(from, limit + 1))])].sort();
    const domains: string[] = [];
    for (const domain of all.slice(0, limit)) {
      if (await isOurs(snapshot(), domain)) domains.push(domain);
    }
    return { domains, next: all[limit] };
  }

  /** The canonical name. Rejects with a `Problem` if the domain is not one of ours. */
  async domainNamed(text: string): Promise<string> {
    const domain = canonicalDomain(text.trim());
    if (domain && (await isOurs(this.#context.snapshot(), domain))) return domain;
    throw new Problem(
      `${text} is not one of this relay's domains. Add it under \`domains\`, or under \`dmarc.parked\` if it sends no mail.`,
    );
  }

  /** Stores the reports in a file that the operator supplied, so they count. */
  ingest(input: Body, source: string): Promise<Ingested[]> {
    return ingestReports(this.#context, input, { source, trust: () => FROM_OPERATOR });
  }

  async sources(domain: string, days: number): Promise<Source[]> {
    const { store, snapshot } = this.#context;
    const [rows, identifier, marks] = await Promise.all([
      store.rows(domain, days),
      Identifier.for(snapshot(), domain),
      store.marks(domain),
    ]);
    return groupSources(domain, rows, identifier, marks);
  }

  /** The figures alone, which need no DNS. */
  async totals(domain: string, days = ADVICE_DAYS): Promise<Counts> {
    const daily = await this.#context.store.days(domain, days);
    return {
      messages: sumOf(daily, (it) => it.messages),
      passing: sumOf(daily, (it) => it.passing),
    };
  }

  async status(name: string, days = ADVICE_DAYS): Promise<DomainStatus> {
    const { store, snapshot, resolver, clock } = this.#context;
    const domain = await this.domainNamed(name);
    const discovery = await new TreeWalk(resolver).policyFor(domain);
    const found = discovery.kind === "found" ? discovery : undefined;
    // A registry's record (psd=y) is not the operator's to change.
    const own = found?.domain === domain || found?.record.psd !== "y" ? found : undefined;
    const policyDomain = own?.domain ?? domain;
    const [sources, evidence, daily, tally] = await Promise.all([
      this.sources(policyDomain, days),
      store.evidence(policyDomain),
      store.days(policyDomain, days),
      store.tally(policyDomain, days),
    ]);
    const { address, parked = [] } = snapshot().settings.dmarc ?? {};
    // A parked domain's record also covers its subdomains, so it cannot skip ahead if one sends.
    const senders = [...snapshot().settings.domains.keys()];
    const subdomainSends = senders.some((it) => it !== policyDomain && isWithin(it, policyDomain));
    const next = nextStep({
      domain: policyDomain,
      record: own?.record,
      dnsFault: discovery.kind === "failed" ? discovery.cause : undefined,
      address,
      parked: parked.includes(policyDomain) && !subdomainSends,
      sources: days === ADVICE_DAYS ? sources : await this.sources(policyDomain, ADVICE_DAYS),
      evidence,
      now: clock.now(),
    });
    const consent = await this.#missingConsent(policyDomain, address);
    return {
      domain,
      policyDomain,
      policy: found?.policy ?? null,
      record: found?.record.text ?? null,
      days,
      messages: sumOf(daily, (it) => it.messages),
      passing: sumOf(daily, (it) => it.passing),
      daily: daily.map(({ day, ...counts }) => ({ at: day * DAY, ...counts })),
      sources,
      next: { ...next, warnings: [...consent, ...next.warnings] },
      latestReportAt: evidence.latestAt,
      reports: {
        aggregate: pick(tally, "trusted", "aggregate"),
        untrusted: pick(tally, "untrusted", "aggregate"),
        failure: pick(tally, "trusted", "failure"),
        tls: pick(tally, "trusted", "tls"),
      },
    };
  }

  /** RFC 7489 §7.1: reports go to another domain only if that domain says that it wants them. */
  async #missingConsent(domain: string, address = ""): Promise<string[]> {
    const host = domainOf(address);
    if (!host || registeredDomain(host) === registeredDomain(domain)) return [];
    const name = `${domain}._report._dmarc.${host}`;
    const { kind } = await this.#context.resolver.txt(name);
    if (kind === "found" || kind === "failed") return [];
    return [`Reports reach ${address} only once the TXT record \`v=DMARC1\` is at ${name}.`];
  }

  /**
   * Marks sources, each given by its name or by one of its addresses, and returns their names.
   * Null removes the marks. If one of them is not known, nothing is marked.
   */
  async mark(name: string, wanted: readonly string[], mark: Mark | null): Promise<string[]> {
    const { policyDomain: domain, sources } = await this.status(name);
    const { store } = this.#context;
    // A long period lists only its largest sources, so the usual period is searched first.
    const known = [...sources, ...(await this.sources(domain, DMARC_DAYS))];
    const marked = await store.marks(domain);
    const names = wanted.map((text) => (marked.has(text) ? text : nameAmong(known, text, domain)));
    await store.mark(domain, names, mark);
    return names;
  }

  reports(filter: ReportFilter, limit: number): Promise<StoredReport[]> {
    return this.#context.store.reports(filter, limit);
  }

  /** How many reports of the last 30 days were about others' domains, or could not be read. */
  async uncounted(): Promise<Record<"dropped" | "refused", number>> {
    const tally = await this.#context.store.tally(undefined, ADVICE_DAYS);
    return { dropped: pick(tally, "dropped").reports, refused: pick(tally, "refused").reports };
  }
}

function nameAmong(sources: readonly Source[], text: string, domain: string): string {
  const wanted = text.trim().toLowerCase();
  const byName = sources.find(({ name }) => name.toLowerCase() === wanted);
  if (byName) return byName.name;
  const users = sources.filter(({ addresses }) => addresses.includes(wanted));
  const [only, ...others] = new Set(users.map(({ name }) => name));
  if (only !== undefined && others.length === 0) return only;
  throw new Problem(
    only === undefined
      ? `No source of ${domain} has the name or address ${text}. \`sealpost dmarc status\` lists them.`
      : `${text} is used by ${[only, ...others].join(" and ")}. Give the name of one of them.`,
  );
}

function pick(tally: readonly ReportTally[], standing: string, kind?: string): Tally {
  const some = tally.filter((it) => it.standing === standing && (kind ?? it.kind) === it.kind);
  return {
    reports: sumOf(some, (it) => it.reports),
    messages: sumOf(some, (it) => it.messages),
    passing: sumOf(some, (it) => it.passing),
  };
}
