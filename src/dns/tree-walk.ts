// The DNS tree walk (RFC 9989 §4.10). It looks for DMARC records at a domain and at each of its
// parents, to find the record that applies and the organisational domain. Two domains with the same
// organisational domain are aligned.
import { isWithin, lineage } from "../message/domain.js";
import { parseDmarcRecord, type DmarcPolicy, type DmarcRecord } from "./dmarc-record.js";
import { recordsOf, type Answer, type Resolver, type ZoneResolver } from "./resolver.js";

export type WalkResolver = Pick<Resolver, "txt" | "a"> & Partial<Pick<ZoneResolver, "cname">>;

/** What was found at `_dmarc.DOMAIN`. */
export interface Step {
  readonly domain: string;
  /** Every TXT record there, DMARC or not. */
  readonly texts: readonly string[];
  /** The DMARC record, if there is exactly one. Receivers discard several. */
  readonly record: DmarcRecord | undefined;
}

/** A look-up that failed, so that the answer is not known. */
export interface Unread {
  readonly kind: "failed";
  readonly name: string;
  readonly cause: string;
}

export interface FoundPolicy {
  readonly kind: "found";
  /** The domain that publishes the record. */
  readonly domain: string;
  readonly record: DmarcRecord;
  /** The tag that applies to the domain that was asked about. */
  readonly tag: "p" | "sp" | "np";
  /** That tag's policy, before `t=y`. Undefined if receivers apply no DMARC under the record. */
  readonly policy: DmarcPolicy | undefined;
}

export type Discovery = FoundPolicy | { readonly kind: "none" } | Unread;

interface Walk {
  /** From the longest name to the shortest. */
  readonly steps: readonly Step[];
  /** Set if a failed look-up ended the walk. */
  readonly unread?: Unread;
}

/** §4.10: a walk asks for the domain and at most seven parents, however long the name is. */
const MOST_PARENTS = 7;

/** Remembers every answer, so make one for each message or review. Domains must be canonical. */
export class TreeWalk {
  readonly #resolver: WalkResolver;
  readonly #answers = new Map<string, Promise<Answer<string>>>();

  constructor(resolver: WalkResolver) {
    this.#resolver = resolver;
  }

  /** §4.10.1: the domain's own record, or its organisational domain's, or its public suffix's. */
  async policyFor(domain: string): Promise<Discovery> {
    const own = await this.#step(domain);
    if ("cause" in own) return own;
    if (own.record) return found(domain, own.record, "p");

    const { steps, unread } = await this.walk(domain);
    if (unread) return unread;
    const organisation = organisationAmong(domain, steps);
    const step =
      steps.find((it) => it.record && it.domain === organisation) ??
      steps.find((it) => it.record?.psd === "y");
    if (!step?.record) return { kind: "none" };

    const { policies } = step.record;
    const exists = policies?.np === policies?.sp || (await this.#exists(domain));
    if (typeof exists !== "boolean") return exists;
    return found(step.domain, step.record, exists ? "sp" : "np");
  }

  /** §4.10.2. */
  async organisationalDomain(domain: string): Promise<string | Unread> {
    const { steps, unread } = await this.walk(domain);
    return unread ?? organisationAmong(domain, steps);
  }

  /** §4.4: whether a domain that DKIM or SPF proved stands for the domain in From. */
  async aligns(proved: string, author: string, mode: "r" | "s" = "r"): Promise<boolean | Unread> {
    if (proved === author) return true;
    if (mode === "s" || lineage(proved).at(-1) !== lineage(author).at(-1)) return false;
    const organisation = await this.organisationalDomain(author);
    if (typeof organisation !== "string") return organisation;
    // An organisational domain is never outside a name's own parents, so most names need no walk.
    if (!isWithin(proved, organisation)) return false;
    const other = await this.organisationalDomain(proved);
    return typeof other === "string" ? other === organisation : other;
  }

  async walk(domain: string): Promise<Walk> {
    const steps: Step[] = [];
    for (const name of [domain, ...lineage(domain).slice(1).slice(-MOST_PARENTS)]) {
      const step = await this.#step(name);
      if ("cause" in step) return { steps, unread: step };
      steps.push(step);
      if (step.record && step.record.psd !== "u") break;
    }
    return { steps };
  }

  async #step(domain: string): Promise<Step | Unread> {
    const name = `_dmarc.${domain}`;
    const asked = this.#answers.get(name) ?? this.#resolver.txt(name);
    this.#answers.set(name, asked);
    const answer = await asked;
    if (answer.kind === "failed") return { ...answer, name };
    const texts = recordsOf(answer);
    const records = texts.flatMap((text) => parseDmarcRecord(text) ?? []);
    return { domain, texts, record: records.length === 1 ? records[0] : undefined };
  }

  /** §3.2.13: a name exists unless DNS answers NXDOMAIN for it. */
  async #exists(name: string): Promise<boolean | Unread> {
    let answer = await this.#resolver.a(name);
    // A CNAME to a missing name also gives NXDOMAIN, although the alias itself exists.
    if (answer.kind === "no-domain") answer = (await this.#resolver.cname?.(name)) ?? answer;
    return answer.kind === "failed" ? { ...answer, name } : answer.kind !== "no-domain";
  }
}

function found(domain: string, record: DmarcRecord, tag: FoundPolicy["tag"]): FoundPolicy {
  return { kind: "found", domain, record, tag, policy: record.policies?.[tag] };
}

/** A walk ends at any `psd=y` or `psd=n`, so the record with the shortest name decides. */
function organisationAmong(domain: string, steps: readonly Step[]): string {
  const top = steps.findLast(({ record }) => record);
  if (!top) return domain;
  if (top.record?.psd !== "y") return top.domain;
  const names = lineage(domain);
  return names[names.indexOf(top.domain) - 1] ?? domain;
}
