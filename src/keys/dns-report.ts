// Checks all that DNS must hold for a set of keys: their records, and each domain's SPF and DMARC.
import { mapFewAtATime } from "../base/few-at-a-time.js";
import { groupBy } from "../base/group-by.js";
import type { DomainSettings } from "../config/domains.js";
import { reviewDmarc, type DmarcReview } from "../dns/dmarc-review.js";
import { hasFault } from "../dns/finding.js";
import type { KeyCheck } from "../dns/key-check.js";
import { reviewSpf, type SpfReview } from "../dns/spf-review.js";
import type { Survey } from "../dns/survey.js";
import { checkKey, checkSpareAliases } from "./delegation.js";
import { recordOf, type DomainKey } from "./generate.js";
import type { LoadedKey } from "./selector-chain.js";

/** A key that was loaded through the settings also has its chain and its rotation state. */
type ReportedKey = DomainKey & Partial<Pick<LoadedKey, "chain" | "state">>;

type KeyReport = KeyCheck & Pick<ReportedKey, "selector" | "state">;

export interface DomainReport {
  readonly domain: string;
  /** No finding is a fault. */
  readonly ok: boolean;
  readonly keys: readonly KeyReport[];
  readonly spf: SpfReview;
  readonly dmarc: DmarcReview;
}

interface Context {
  readonly domains?: ReadonlyMap<string, DomainSettings> | undefined;
  /** The provider of the upstream, which decides the SPF record to suggest. */
  readonly provider?: string | undefined;
}

export function reportOnDns(
  survey: Survey,
  keys: readonly ReportedKey[],
  context: Context = {},
): Promise<DomainReport[]> {
  const byDomain = groupBy(keys, ({ domain }) => domain);
  return mapFewAtATime([...byDomain], ([domain, own]) => reportOn(survey, domain, own, context));
}

async function reportOn(
  survey: Survey,
  domain: string,
  own: readonly ReportedKey[],
  { domains, provider }: Context,
): Promise<DomainReport> {
  const signsSubdomains = domains?.get(domain)?.subdomains;
  const [keys, spf, dmarc] = await Promise.all([
    mapFewAtATime(own, (key) => reportOnKey(survey, key, own)),
    reviewSpf(survey.resolver, domain, provider),
    reviewDmarc(survey.resolver, domain, { signsSubdomains }),
  ]);
  const ok = ![...keys, spf, dmarc].some(({ findings }) => hasFault(findings));
  return { domain, ok, keys, spf, dmarc };
}

async function reportOnKey(
  survey: Survey,
  key: ReportedKey,
  own: readonly ReportedKey[],
): Promise<KeyReport> {
  const { selector, chain, state } = key;
  const check = await checkKey(survey, key, recordOf(key).value);
  const first = chain !== undefined && own.find((other) => other.chain === chain) === key;
  const inUse = own.map((other) => other.selector);
  const spares = first ? await checkSpareAliases(survey, { ...key, selector: chain }, inUse) : [];
  return { selector, state, ...check, findings: [...check.findings, ...spares] };
}
