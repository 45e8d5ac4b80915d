// Checks all that DNS must hold for a set of keys: their records, and each domain's SPF and DMARC.
import { mapFewAtATime } from "../base/few-at-a-time.js";
import { groupBy } from "../base/group-by.js";
import {
  reviewDomain,
  reviewOptionsFor,
  type DomainReview,
  type ReviewSettings,
} from "../dns/domain-review.js";
import { hasFault } from "../dns/finding.js";
import type { KeyCheck } from "../dns/key-check.js";
import { checkOtherSelector, type SelectorCheck } from "../dns/other-selectors.js";
import type { Survey } from "../dns/survey.js";
import { checkKey, checkSpareAliases } from "./delegation.js";
import { recordOf, type DomainKey } from "./generate.js";
import type { LoadedKey } from "./selector-chain.js";

/** A key that was loaded through the settings also has its chain and its rotation state. */
type ReportedKey = DomainKey & Partial<Pick<LoadedKey, "chain" | "state">>;

type KeyReport = KeyCheck & Pick<ReportedKey, "selector" | "state">;

export interface DomainReport extends DomainReview {
  readonly domain: string;
  /** No finding is a fault. */
  readonly ok: boolean;
  readonly keys: readonly KeyReport[];
  readonly otherSelectors: readonly SelectorCheck[];
}

interface Context extends ReviewSettings {
  /** The selectors with which DMARC reports show the domain's mail to have been signed. */
  readonly reportedSelectors?: (domain: string) => Promise<readonly string[]>;
}

const MOST_REPORTED = 20;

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
  context: Context,
): Promise<DomainReport> {
  const named = context.domains?.get(domain)?.otherSelectors ?? [];
  const reported = (await context.reportedSelectors?.(domain))?.slice(0, MOST_REPORTED) ?? [];
  const others = [...new Set([...named, ...reported])].filter((selector) =>
    own.every((key) => key.selector !== selector),
  );
  const [keys, otherSelectors, { spf, dmarc }] = await Promise.all([
    mapFewAtATime(own, (key) => reportOnKey(survey, key, own)),
    mapFewAtATime(others, (it) =>
      checkOtherSelector(survey, domain, it, named.includes(it) ? "settings" : "reports"),
    ),
    reviewDomain(survey.resolver, domain, reviewOptionsFor(context, domain)),
  ]);
  const ok = ![...keys, ...otherSelectors, spf, dmarc].some(({ findings }) => hasFault(findings));
  return { domain, ok, keys, otherSelectors, spf, dmarc };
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
