// Finds the hosts that take a domain's mail, in the order to try them (RFC 5321 §5.1).
import { isIP } from "node:net";
import { isPrivateAddress } from "../../../dns/private-address.js";
import type { MxRecord, Resolver } from "../../../dns/resolver.js";
import { canonicalDomain } from "../../../message/domain.js";
import { reply, type SmtpReply } from "../../../message/smtp-reply.js";
import { addressRecords, reachableFrom } from "../../../net/dial.js";

export interface Exchanger {
  readonly host: string;
  readonly addresses: readonly [string, ...string[]];
  /** Whether this host has the most preferred MX priority. */
  readonly best: boolean;
}

export interface MxLookup {
  readonly resolver: Resolver;
  /** The names that this relay goes by. */
  readonly ownNames: readonly string[];
  readonly allowPrivateAddresses: boolean;
  readonly sourceAddress?: string;
}

const MOST_HOSTS = 10;

/** Gives at least one host, or else the reply for every recipient at the domain. */
export async function findExchangers(
  domain: string,
  search: MxLookup,
): Promise<Exchanger[] | SmtpReply> {
  const answer = await search.resolver.mx(domain);
  if (answer.kind === "no-domain") {
    return reply(550, "5.1.2", `The domain ${domain} does not exist`);
  }
  if (answer.kind === "failed") {
    return reply(451, "4.4.3", `Cannot look up the MX of ${domain}: ${answer.cause}`);
  }
  const records = answer.kind === "found" ? answer.records : [{ priority: 0, exchange: domain }];
  if (records.every(({ exchange }) => exchange === "" || exchange === ".")) {
    // RFC 7505 §4.1.
    return reply(556, "5.1.10", `The domain ${domain} takes no mail: it has a null MX`);
  }
  const ordered = inOrder(records);
  // If this relay is itself an MX, only more preferred hosts are used, so that mail cannot loop.
  const own = ordered.find(({ exchange }) => search.ownNames.includes(exchange));
  const usable = ordered.filter(({ priority }) => !own || priority < own.priority);
  if (own && usable.length === 0) return loopsBack(domain);

  const located = await Promise.all(
    usable
      .slice(0, MOST_HOSTS)
      .map(({ exchange, priority }) => locate(exchange, priority === usable[0]?.priority, search)),
  );
  const exchangers = located.filter((each) => "host" in each);
  if (exchangers.length > 0) return exchangers;
  // Prefer a temporary failure, so that mail bounces only if every host has failed permanently.
  const failures = located.filter((each) => "code" in each);
  const failure = failures.find(({ code }) => code < 500) ?? failures[0];
  const { code = 550, status = "5.4.4", text = "its MX names no valid host" } = failure ?? {};
  return reply(code, status, `No server takes mail for ${domain}: ${text}`);
}

export function loopsBack(domain: string): SmtpReply {
  const text = `Mail for ${domain} would loop back to this relay. Add a route for that domain`;
  return reply(554, "5.4.6", text);
}

/** Sorts MX records by priority, and at random within one priority. */
function inOrder(records: readonly MxRecord[]): MxRecord[] {
  return records
    .map(({ priority, exchange }) => ({
      priority,
      exchange: addressIn(exchange) ?? canonicalDomain(exchange) ?? "",
      lot: Math.random(),
    }))
    .filter(({ exchange }) => exchange !== "")
    .sort((a, b) => a.priority - b.priority || a.lot - b.lot);
}

/** RFC 5321 §5.1 wants a name in an MX record, but some domains publish an IP address there. */
function addressIn(exchange: string): string | undefined {
  const bare = exchange.replace(/\.$/, "").replace(/^\[(?:IPv6:)?(.*)\]$/i, "$1");
  return isIP(bare) && !bare.includes("%") ? bare : undefined;
}

async function locate(
  host: string,
  best: boolean,
  search: MxLookup,
): Promise<Exchanger | SmtpReply> {
  const answer = isIP(host)
    ? { kind: "found" as const, records: [host] }
    : await addressRecords(search.resolver, host);
  if (answer.kind === "failed") return reply(451, "4.4.3", `for ${host}, ${answer.cause}`);
  if (answer.kind !== "found") return reply(550, "5.4.4", `${host} has no address`);
  const allowed = permitted(answer.records, search);
  if (allowed.length === 0) return reply(550, "5.4.4", onlyPrivate(host));
  const [first, ...others] = reachableFrom(search.sourceAddress, allowed);
  if (first !== undefined) return { host, best, addresses: [first, ...others] };
  return reply(451, "4.4.4", `${host} has no address that ${search.sourceAddress} can reach`);
}

/**
 * Drops private addresses, unless the settings allow them. Callers dial exactly these addresses, so
 * a second DNS answer cannot slip past the check.
 */
export function permitted(
  addresses: readonly string[],
  { allowPrivateAddresses }: Pick<MxLookup, "allowPrivateAddresses">,
): string[] {
  return addresses.filter((address) => allowPrivateAddresses || !isPrivateAddress(address));
}

export function onlyPrivate(host: string): string {
  return `${host} has a loopback or private address, and direct.allowPrivateAddresses is not set`;
}
