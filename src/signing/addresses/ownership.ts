// The rules that come with stored domains: one sends only once it is verified, and a tenant sends
// only as its own. They hold whatever `unknownDomain` and `forwarding` say.
import type { Directory, SigningDomain } from "../../directory/directory.js";
import { domainOf } from "../../message/domain.js";
import { Refusal } from "../../message/smtp-reply.js";

export function refuseUnverified(domain: SigningDomain | undefined): void {
  if (!domain?.isUnverified) return;
  const text = `${domain.name} is not verified yet. Publish its DKIM record, and then verify it`;
  throw new Refusal("from-domain", 550, "5.7.1", text);
}

/**
 * The refusal is the same for another tenant's domain as for one that nobody has, so it tells a
 * tenant nothing about the others. The null sender is allowed, since it names nobody.
 */
export async function refuseOthersDomains(
  tenant: string,
  { authors, sender }: { readonly authors: readonly string[]; readonly sender: string },
  directory: Directory,
): Promise<void> {
  for (const name of new Set(authors.map(domainOf))) {
    const domain = name === undefined ? undefined : await directory.domain(name, tenant);
    refuseUnverified(domain);
    if (domain) continue;
    const text = `From must be at one of your verified domains, and ${name ?? "its domain"} is not one`;
    throw new Refusal("from-domain", 550, "5.7.1", text);
  }
  if (sender === "") return;
  const domain = await directory.domain(domainOf(sender) ?? "", tenant);
  if (domain && !domain.isUnverified) return;
  const text = `The envelope sender must be at one of your verified domains, and <${sender}> is not`;
  throw new Refusal("sender", 550, "5.7.1", text);
}
