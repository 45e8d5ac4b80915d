// Which names may be claimed, and by whom.
import { parse } from "tldts";
import { canonicalDomain, isWithin, lineage } from "../../message/domain.js";
import type { DomainClaim } from "../../store/domains/records.js";
import { DomainProblem, type DomainsContext } from "./context.js";

/** Gives the name in canonical form. Throws unless it is a name that one party can own. */
export function claimableName(typed: string): string {
  const name = canonicalDomain(typed.trim());
  const isHostName = name?.split(".").every((label) => /^[a-z\d]([a-z\d-]*[a-z\d])?$/.test(label));
  if (!name || !isHostName || /(^|\.)\d+$/.test(name)) {
    const quoted = JSON.stringify(typed.slice(0, 300));
    throw new DomainProblem("bad-name", `${quoted} is not a domain name, such as example.com.`);
  }
  if (parse(name, { allowPrivateDomains: true }).domain === null) {
    const text = `${name} is a public suffix: the names under it have many owners. Add your own name, such as example.${name}.`;
    throw new DomainProblem("bad-name", text);
  }
  return name;
}

/**
 * Whether the name is at or under one of the operator's, or under one that another owner has
 * verified. A pending claim does not count, since anyone can make one.
 */
export async function needsAdmin(
  { store, current }: DomainsContext,
  { name, tenant }: Pick<DomainClaim, "name" | "tenant">,
): Promise<boolean> {
  const { domains, directory } = current().settings;
  const names = lineage(name);
  const claims = await store.claimsTo(names.slice(1));
  for (const candidate of names) {
    const holder = claims.find((one) => one.name === candidate)?.verified;
    if (holder?.tenant === tenant) return false;
    if (holder || domains.has(candidate)) return true;
  }
  return [directory.delegate, directory.returnPath].some((zone) => zone && isWithin(name, zone));
}

/** Does not say whose the name is, which would tell one tenant about another. */
export function adminNeeded(name: string): string {
  return `${name} is at or under a domain that someone else sends from here. Ask the relay's administrator to add it for you.`;
}
