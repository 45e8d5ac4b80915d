// Domains that are kept in the store. A row is one owner's claim to a name. Several owners may
// claim a name, and at most one of their claims is verified.
import type { Finding } from "../../dns/finding.js";
import type { Listing, PageRequest } from "../paging.js";
import type { Records } from "../records.js";

export interface ClaimKey {
  readonly selector: string;
  /** The value of its TXT record. */
  readonly value: string;
  /** The private key, encrypted. It is erased once the key has stopped signing. */
  readonly encrypted?: string;
  readonly state: "generated" | "published" | "active" | "retiring" | "revoked";
  /** When it entered that state. */
  readonly since: number;
  /** The earliest time for its next step, once that is known. */
  readonly readyAt?: number;
  /** When its record was last handed to the publisher of the delegated zone. */
  readonly sentAt?: number;
}

/** What DNS held at the last check. */
export interface DnsSighting {
  readonly checkedAt: number;
  readonly state: "ok" | "fault" | "unknown";
  readonly findings: readonly Finding[];
  /** The names of the records that were found to be right. */
  readonly seen: readonly string[];
  /** The DMARC record that applies to the domain already. */
  readonly dmarc?: { readonly name: string; readonly value: string };
}

export interface DomainClaim {
  readonly id: string;
  readonly name: string;
  /** Empty for the operator's own claim. */
  readonly tenant: string;
  /** A `deleted` claim is kept only until its records have left the delegated zone. */
  readonly status: "pending" | "verified" | "deleted";
  /** Grows with each write. It is 0 for a claim that is not stored yet. */
  readonly revision: number;
  /** When the next background check is due. Absent if none is. */
  readonly checkAt?: number;
  readonly createdAt: number;
  readonly verifiedAt?: number;
  /** Since when the record of a verified domain has been missing or wrong. */
  readonly flaggedAt?: number;
  /** Whether an admin made or verified it, which allows a name under someone else's. */
  readonly approved: boolean;
  /** The zone that holds the keys, and the selectors whose CNAMEs point into it. */
  readonly delegation?: { readonly zone: string; readonly selectors: readonly string[] };
  readonly returnPath?: { readonly name: string; readonly target: string };
  readonly keys: readonly ClaimKey[];
  readonly dns?: DnsSighting;
}

/** The claims to one name, as far as signing needs them. */
export interface NameClaims {
  readonly name: string;
  readonly verified?: DomainClaim;
  /** The tenants whose claims are pending. */
  readonly pending: readonly string[];
}

export interface ClaimChange extends Pick<Records, "webhooks" | "tenantEvents"> {
  /** Each with the revision that it had when it was read. A verified claim comes last.
   * A claim with no keys is removed. */
  readonly claims: readonly DomainClaim[];
  /** For a new claim: how many claims its tenant may have. */
  readonly most?: number;
  /** True if signing is not affected, so that relays may keep what they have cached. */
  readonly isRoutine?: boolean;
}

/** `stale`: a claim was changed meanwhile. `exists`: its owner claims that name already. */
export type SaveResult = "saved" | "stale" | "exists" | "too-many";

export interface ClaimFilter {
  readonly tenant?: string;
  readonly status?: "pending" | "verified";
  readonly flagged?: boolean;
  /** The start of a name. */
  readonly prefix?: string;
  /** Lists the claims before the page's cursor, the nearest first. */
  readonly backwards?: boolean;
}

export interface DomainStore {
  get(name: string, tenant: string): Promise<DomainClaim | undefined>;
  byId(id: string): Promise<DomainClaim | undefined>;
  /** Leaves out each name that nobody claims. */
  claimsTo(names: readonly string[]): Promise<NameClaims[]>;
  list(filter: ClaimFilter, page: PageRequest): Promise<Listing<DomainClaim>>;
  count(tenant: string): Promise<number>;
  /** Stores the claims and their events together, or else nothing. */
  save(change: ClaimChange): Promise<SaveResult>;
  /** The names that have changed since `position`. Without `names`, any of them may have. */
  changesSince(position: number | undefined): Promise<{ position: number; names?: string[] }>;
  /** Takes claims whose check is due, and keeps other relays from them for `leaseTime`. */
  leaseDue(limit: number, leaseTime: number): Promise<DomainClaim[]>;
  /** How many claims have keys under each secret, or each mixture of secrets. */
  countBySecret(): Promise<{ secrets: string[]; count: number }[]>;
  /** The next claims, in order of id, that have a key under some other secret than this one. */
  notUnderSecret(secretId: string, afterId: string, limit: number): Promise<DomainClaim[]>;
}
