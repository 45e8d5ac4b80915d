// Checks that receivers will send DMARC reports to the addresses in a record. An address at another
// organisation gets reports only if that domain agrees in DNS (RFC 9990, "Verifying External
// Destinations").
import { mailtoDomain, parseDmarcRecord } from "./dmarc-record.js";
import { warning, type Finding } from "./finding.js";
import { recordsOf, type Resolver } from "./resolver.js";
import type { FoundPolicy, TreeWalk } from "./tree-walk.js";

/** The most domains that are checked for one record, which bounds the look-ups. */
const MOST_DOMAINS = 10;

export async function reviewReportAddresses(
  resolver: Pick<Resolver, "txt">,
  tree: TreeWalk,
  { domain, record }: FoundPolicy,
): Promise<Finding[]> {
  const hosts = new Set([...record.rua, ...record.ruf].flatMap((uri) => mailtoDomain(uri) ?? []));
  const reviews = [...hosts].slice(0, MOST_DOMAINS).map(async (host) => {
    const isOwn = await tree.aligns(host, domain);
    if (typeof isOwn !== "boolean") return [unread(host, isOwn.name, isOwn.cause)];
    return isOwn ? [] : reviewConsent(resolver, domain, host);
  });
  return (await Promise.all(reviews)).flat();
}

async function reviewConsent(
  resolver: Pick<Resolver, "txt">,
  domain: string,
  host: string,
): Promise<Finding[]> {
  const name = `${domain}._report._dmarc.${host}`;
  const answer = await resolver.txt(name);
  if (answer.kind === "failed") return [unread(host, name, answer.cause)];
  const consents = recordsOf(answer).flatMap((text) => parseDmarcRecord(text) ?? []);
  if (consents.length === 0) {
    const message = `Receivers send no reports to ${host}, because it has not agreed to take those of ${domain}. Whoever runs the DNS of ${host} must publish the record ${name}.`;
    return [warning("dmarc-reports-refused", message, { name, type: "TXT", value: "v=DMARC1;" })];
  }
  const elsewhere = consents.flatMap(({ rua }) => rua).find((uri) => mailtoDomain(uri) !== host);
  if (elsewhere === undefined) return [];
  const message = `Receivers send no reports to ${host}, because ${name} passes them on to ${elsewhere}. That record may only name an address at ${host}.`;
  return [warning("dmarc-reports-refused", message)];
}

function unread(host: string, name: string, cause: string): Finding {
  const message = `It is not known whether reports reach ${host}, because ${name} could not be read: ${cause}.`;
  return warning("dmarc-reports-unread", message);
}
