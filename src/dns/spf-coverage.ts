// Checks that a domain's SPF record covers the addresses from which its mail reaches receivers.
import type { Upstream } from "../config/upstream.js";
import { fault, remark, warning, type Finding } from "./finding.js";
import { isPrivateAddress } from "./private-address.js";
import { recordsOf, type ZoneResolver } from "./resolver.js";
import { checkSpf } from "./spf-check.js";
import { PROVIDER_INCLUDES, type SpfReview } from "./spf-review.js";

/** How a domain's mail leaves. */
export interface Outbound {
  readonly hostname: string;
  readonly upstreams: readonly Upstream[];
  /** `dns.sendingAddresses`. They take the place of any address that we would have to infer. */
  readonly addresses: readonly string[];
}

const NAME_THEM = "Put the addresses that receivers see in dns.sendingAddresses.";

export async function reviewCoverage(
  resolver: ZoneResolver,
  domain: string,
  { record = "", includes = [], allows }: SpfReview,
  { hostname, upstreams, addresses }: Outbound,
): Promise<Finding[]> {
  // Amazon SES puts its own domain in the envelope, so receivers never ask for this record.
  const bySes = upstreams.length > 0 && upstreams.every((it) => providerOf(it) === "ses");
  if (bySes && addresses.length === 0) return [];
  if (allows === "nothing") {
    const message = `The SPF record allows no server to send as ${domain}, so all its mail fails SPF. Add the servers that hand your mail to the Internet.`;
    return [fault("spf-allows-none", message)];
  }
  if (allows === "private") {
    const message =
      "The SPF record lists only private addresses, which receivers on the Internet never see. List the public address that your mail leaves from.";
    return [fault("spf-private-only", message)];
  }

  const evaluate = async (address: string, origin: string, level = fault): Promise<Finding[]> => {
    const sender = `postmaster@${domain}`;
    const { result, reason } = await checkSpf(resolver, { address, helo: hostname, sender });
    if (result === "pass") return [];
    if (result === "temperror") return [warning("spf-unread", `${reason}.`)];
    const term = `${address.includes(":") ? "ip6" : "ip4"}:${address}`;
    const message = `SPF gives ${result} for ${address}, ${origin}. If your mail leaves from there, add ${term} to the record.`;
    if (level !== fault) return [level("spf-unverified", `${message} ${NAME_THEM}`)];
    const value = record.replace(/^v=spf1/i, `v=spf1 ${term}`);
    return [fault("spf-address-missing", message, { name: domain, type: "TXT", value })];
  };

  const reviewUpstream = async (upstream: Upstream): Promise<Finding[]> => {
    const provider = providerOf(upstream);
    if (provider === "ses") return [];
    const isDirect = upstream.kind === "direct";
    if (isDirect && upstream.sourceAddress && !isPrivateAddress(upstream.sourceAddress)) {
      return evaluate(upstream.sourceAddress, "which is a sourceAddress in the settings");
    }
    const include = PROVIDER_INCLUDES[provider ?? ""];
    if (include && includes.includes(include.replace("include:", ""))) return [];
    if (addresses.length > 0) return [];
    if (include) {
      const message = `Your mail leaves through ${provider}, and the SPF record lacks ${include}. Add it, unless the record lists that provider's addresses in another way.`;
      return [warning("spf-provider-missing", message)];
    }
    // Behind NAT or another server, a name's address is only a guess at what receivers see.
    const host = isDirect ? (upstream.ehloName ?? hostname) : upstream.host;
    const level = isDirect ? warning : remark;
    const guesses = await publicAddresses(resolver, host);
    if (guesses.length === 0) {
      const message = `It is not known which public address your mail leaves from, so SPF was not evaluated for it. ${NAME_THEM}`;
      return [level("spf-unverified", message)];
    }
    const results = guesses.map((it) => evaluate(it, `the address of ${host}`, level));
    return (await Promise.all(results)).flat();
  };

  const findings = await Promise.all([
    ...addresses.map((address) => evaluate(address, "which is in dns.sendingAddresses")),
    ...upstreams.map(reviewUpstream),
  ]);
  return [...new Map(findings.flat().map((it) => [it.message, it])).values()];
}

function providerOf(upstream: Upstream): string | undefined {
  if (upstream.kind !== "relay") return undefined;
  const isConnector = upstream.host.endsWith(".mail.protection.outlook.com");
  return upstream.provider ?? (isConnector ? "microsoft365" : undefined);
}

async function publicAddresses(resolver: ZoneResolver, host: string): Promise<string[]> {
  const found = /^[\d.]+$|:/.test(host)
    ? [host]
    : (await Promise.all([resolver.a(host), resolver.aaaa(host)])).flatMap(recordsOf);
  return found.filter((address) => !isPrivateAddress(address)).slice(0, 4);
}
