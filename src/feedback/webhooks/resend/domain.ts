// A stored domain as Resend describes one, in its API's answers and in its webhooks.
import { getDomain } from "tldts";
import type { StoredDomain } from "../../../directory/domains/describe.js";

/** A relay has no regions. Resend's clients require the field, so it holds Resend's default. */
export const REGION = "us-east-1";

export interface DomainFacts extends Pick<StoredDomain, "id" | "domain" | "records"> {
  readonly status: string;
  readonly createdAt: string;
  /** Whether it is verified, and yet its mail fails DKIM or cannot be signed. */
  readonly isFailing: boolean;
}

export function resendDomain({ id, domain, status, createdAt, isFailing }: DomainFacts): object {
  return {
    id,
    name: domain,
    status: isFailing ? "failed" : status,
    created_at: createdAt,
    region: REGION,
    capabilities: { sending: "enabled", receiving: "disabled" },
    open_tracking: false,
    click_tracking: false,
  };
}

/**
 * Resend gives each name relative to the registered domain, as DNS hosts' forms want it. The DMARC
 * record is left out: Resend lists none, so an application would publish ours beside its owner's.
 */
export function resendRecords({ domain, records, isFailing }: DomainFacts): object[] {
  const zone = getDomain(domain, { allowPrivateDomains: true }) ?? domain;
  return records
    .filter(({ purpose }) => purpose !== "dmarc")
    .map(({ purpose, name, type, value, seen, required }) => ({
      record: purpose === "dkim" ? "DKIM" : "SPF",
      name: name.slice(0, -zone.length - 1),
      type,
      ttl: "Auto",
      status: seen ? "verified" : isFailing && required ? "failed" : "pending",
      value,
    }));
}
