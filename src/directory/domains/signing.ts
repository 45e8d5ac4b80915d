// Answers `Directory.domain` from the store and the settings together. The nearest name decides: a
// domain covers its subdomains, down to the first one that has an entry of its own.
import type { SigningOverrides } from "../../config/domains.js";
import type { Signing } from "../../keys/keyring.js";
import { lineage } from "../../message/domain.js";
import type { Directory, SigningDomain } from "../directory.js";
import type { CachedName, ClaimCache } from "./cache.js";
import type { DomainsContext } from "./context.js";

type Current = ReturnType<DomainsContext["current"]>;

export function withStoredDomains(
  inner: Directory,
  cache: ClaimCache,
  current: Current,
): Directory {
  const { domains } = current.settings;

  const nearest = async (from: string, tenant?: string): Promise<SigningDomain | undefined> => {
    if (tenant === undefined && domains.has(from)) return inner.domain(from);
    const names = lineage(from);
    const claims = await cache.lookUp(names.slice(0, -1));
    for (const name of names) {
      const { verified, pending = [] } = claims.get(name) ?? {};
      if (tenant === undefined && domains.get(name)?.subdomains) return inner.domain(from);
      if (verified && (tenant ?? verified.tenant) === verified.tenant) {
        return signingDomain(name, verified, current);
      }
      // A pending claim stops its own owner's mail, and nobody else's.
      if (pending.includes(tenant ?? "")) return unverified(name);
      if (tenant !== undefined && (verified || domains.has(name))) return undefined;
    }
    return undefined;
  };

  return {
    ...inner,
    async domain(from, tenant) {
      const found = await nearest(from, tenant);
      if (found ? !found.isUnverified : tenant === undefined) return found;
      // This mail is about to be refused for good. Another relay may have verified its domain
      // within the last moment, so ask the store again.
      cache.expire();
      return nearest(from, tenant);
    },
  };
}

function unverified(name: string): SigningDomain {
  const signing = { kind: "broken", cause: `${name} is not verified.` } as const;
  return { name, isStored: true, isUnverified: true, onSignError: "defer", signing: () => signing };
}

async function signingDomain(
  name: string,
  verified: NonNullable<CachedName["verified"]>,
  { box, settings }: Current,
): Promise<SigningDomain> {
  const opened = await verified.key(box);
  const signing = (stream: SigningOverrides = {}): Signing => {
    if (opened.cause !== undefined) {
      const { cause } = opened;
      return { kind: "broken", cause: `${name} cannot sign: ${cause}.`, forClient: cause };
    }
    // A stream's `selectors` name files, so they do not apply here.
    const { canonicalization = settings.directory.canonicalization, headers, oversign } = stream;
    const signer = {
      domain: name,
      selector: opened.selector,
      key: opened.key,
      hash: "sha256",
      canonicalization,
      policy: { headers, oversign },
      expiresIn: stream.expires,
    } as const;
    return { kind: "sign", signers: [signer] };
  };
  const { tenant, returnPath } = verified;
  return {
    name,
    isStored: true,
    tenant: tenant || undefined,
    returnPath,
    onSignError: "defer",
    signing,
  };
}
