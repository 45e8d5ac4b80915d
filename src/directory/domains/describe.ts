// A claim as its owner sees it: where it stands, and every record to publish. No private key is here.
import { keyRecordName } from "../../dkim/key-record.js";
import type { Finding } from "../../dns/finding.js";
import type { DnsRecord } from "../../dns/record-formats.js";
import { aliasRecord } from "../../keys/delegation.js";
import type { ClaimKey, DnsSighting, DomainClaim } from "../../store/domains/records.js";
import { mainKey } from "./claim-keys.js";

export interface DomainRecord extends DnsRecord {
  readonly purpose: "dkim" | "return-path" | "dmarc";
  /** Whether the domain needs it in order to be verified. */
  readonly required: boolean;
  /** Whether the last check found it. */
  readonly seen: boolean;
}

export interface StoredDomain {
  readonly id: string;
  readonly domain: string;
  readonly tenant?: string;
  readonly status: "pending" | "verified";
  readonly createdAt: number;
  readonly verifiedAt?: number;
  readonly flaggedAt?: number;
  /** Why its mail is deferred although it is verified. */
  readonly fault?: string;
  readonly records: readonly DomainRecord[];
  readonly keys: readonly (Pick<ClaimKey, "selector" | "state"> & { readonly at: number })[];
  readonly dns: {
    readonly state: DnsSighting["state"] | "unchecked";
    readonly checkedAt?: number;
    readonly findings: readonly Finding[];
  };
}

export function describeClaim(claim: DomainClaim): StoredDomain {
  const { id, name, tenant, status, createdAt, verifiedAt, flaggedAt, keys, dns } = claim;
  return {
    id,
    domain: name,
    tenant: tenant || undefined,
    status: status === "verified" ? status : "pending",
    createdAt,
    verifiedAt,
    flaggedAt,
    records: recordsToPublish(claim),
    keys: keys.map(({ selector, state, since }) => ({ selector, state, at: since })),
    dns: {
      state: dns?.state ?? "unchecked",
      checkedAt: dns?.checkedAt,
      findings: dns?.findings ?? [],
    },
  };
}

export function recordsToPublish(claim: DomainClaim): DomainRecord[] {
  const { name: domain, returnPath, dns } = claim;
  const main = keyRecordName(domain, mainKey(claim).selector);
  const listed = (purpose: DomainRecord["purpose"], record: DnsRecord): DomainRecord => ({
    ...record,
    purpose,
    required: record.name === main,
    seen: dns?.seen.includes(record.name) ?? false,
  });
  // A DMARC record that exists is shown as it is, so that nobody replaces it with a weaker one.
  const dmarc = dns?.dmarc ?? { name: `_dmarc.${domain}`, value: "v=DMARC1; p=none" };
  return [
    ...dkimRecords(claim).map((record) => listed("dkim", record)),
    ...(returnPath
      ? [listed("return-path", { name: returnPath.name, type: "CNAME", value: returnPath.target })]
      : []),
    listed("dmarc", { name: dmarc.name, type: "TXT", value: dmarc.value }),
  ];
}

function dkimRecords({ name: domain, delegation, keys }: DomainClaim): DnsRecord[] {
  if (delegation) {
    const { zone: delegate, selectors } = delegation;
    return selectors.map((selector) => aliasRecord({ domain, selector, delegate }));
  }
  return keys
    .filter(({ state }) => state !== "revoked")
    .map(({ selector, value }) => ({ name: keyRecordName(domain, selector), type: "TXT", value }));
}
