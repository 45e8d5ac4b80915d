// Reviews a domain's SPF and DMARC records together. The result is plain data, fit for JSON.
import { reviewDmarc, type DmarcReview, type DmarcReviewOptions } from "./dmarc-review.js";
import type { ZoneResolver } from "./resolver.js";
import { reviewSpf, type SpfReview } from "./spf-review.js";

export interface DomainReview {
  readonly spf: SpfReview;
  readonly dmarc: DmarcReview;
}

export interface ReviewOptions extends DmarcReviewOptions {
  /** The provider of the upstream, which decides the SPF record to suggest. */
  readonly provider?: string | undefined;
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
  return { spf, dmarc };
}
