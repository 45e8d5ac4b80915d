// Reviews a domain's SPF and DMARC records together. The result is plain data, fit for JSON.
import type { Settings } from "../config/schema.js";
import { providerOf } from "../config/upstream.js";
import { isWithin } from "../message/domain.js";
import { reviewDmarc, type DmarcReview, type DmarcReviewOptions } from "./dmarc-review.js";
import { hasFault } from "./finding.js";
import type { ZoneResolver } from "./resolver.js";
import { reviewCoverage, type Outbound } from "./spf-coverage.js";
import { reviewSpf, type SpfReview } from "./spf-review.js";

export interface DomainReview {
  readonly spf: SpfReview;
  readonly dmarc: DmarcReview;
}

export interface ReviewOptions extends DmarcReviewOptions {
  /** The provider of the upstream, which decides the SPF record to suggest. */
  readonly provider?: string | undefined;
  /** Absent for a domain that sends no mail. SPF is then checked only for its form. */
  readonly outbound?: Outbound;
}

export type ReviewSettings = Partial<
  Pick<Settings, "dmarc" | "domains" | "dns" | "hostname" | "upstream" | "routes">
>;

/** The options for a domain that we send for, from as much of the settings as is known. */
export function reviewOptionsFor(settings: ReviewSettings, domain: string): ReviewOptions {
  const { upstream = [], hostname = domain } = settings;
  const names = (pattern: string): boolean =>
    pattern.startsWith("*.")
      ? isWithin(domain, pattern.slice(2)) && domain !== pattern.slice(2)
      : pattern === domain;
  const routes = [...(settings.routes?.values() ?? [])].filter(
    ({ match }) => match?.from?.some(names) ?? true,
  );
  // A route that matches by sender alone takes all of the domain's mail from the routes after it.
  const last = routes.findIndex(({ match }) => match?.from && !match.to && !match.stream);
  const used = last < 0 ? [{ upstream }, ...routes] : routes.slice(0, last + 1);
  const upstreams = used.flatMap((route) => route.upstream);
  return {
    signsSubdomains: settings.domains?.get(domain)?.subdomains,
    reportAddress: settings.dmarc?.address,
    provider: providerOf(upstreams),
    outbound: { hostname, upstreams, addresses: settings.dns?.sendingAddresses ?? [] },
  };
}

/** A finding whose code ends in `-unread` means that DNS failed, and not that a record changed. */
export async function reviewDomain(
  resolver: ZoneResolver,
  domain: string,
  options: ReviewOptions = {},
): Promise<DomainReview> {
  const [spf, dmarc] = await Promise.all([
    reviewSpf(resolver, domain, options.provider),
    reviewDmarc(resolver, domain, options),
  ]);
  const { outbound } = options;
  if (!outbound || !spf.allows || hasFault(spf.findings)) return { spf, dmarc };
  const coverage = await reviewCoverage(resolver, domain, spf, outbound);
  return { spf: { ...spf, findings: [...spf.findings, ...coverage] }, dmarc };
}
