// Checks that a bounce can reach a sender in one of our own domains. Over a direct route that
// depends on DNS. The usual faults are an MX with this relay's name, and an MX at a private
// address.
import { mapFewAtATime } from "../../base/few-at-a-time.js";
import type { TransportSettings } from "../../config/upstream.js";
import type { Resolver } from "../../dns/resolver.js";
import { formatReply, type SmtpReply } from "../../message/smtp-reply.js";
import { findExchangers, onlyPrivate } from "../agents/direct/exchangers.js";
import { RouteTable } from "./route-table.js";

interface BouncePathFindings {
  /** The domain has a mail server, but these settings stop every bounce from reaching it. */
  readonly faults: readonly string[];
  /** The domain takes no mail, which matters only if envelope senders use it; or DNS failed. */
  readonly warnings: readonly string[];
  /** Whether a look-up failed, so that there may be more faults. */
  readonly dnsFailed: boolean;
}

/** After this many look-ups have failed, DNS is taken to be down and no more are made. */
const MOST_FAILURES = 8;

const REMEDY = "Add a route to the server that holds its mailboxes, and name it in bounces.route";

/** Asks DNS only about the domains whose bounces take a direct route. It never rejects. */
export async function checkBouncePaths(
  settings: TransportSettings,
  domains: readonly string[],
  resolver: Resolver,
  signal?: AbortSignal,
): Promise<BouncePathFindings> {
  const table = new RouteTable(settings);
  let failures = 0;
  const findings = await mapFewAtATime(domains, async (domain) => {
    if (signal?.aborted || failures >= MOST_FAILURES) return [];
    const obstacle = await obstacleTo(domain, table, settings, resolver);
    if (obstacle && obstacle.code < 500) failures += 1;
    return obstacle ? [describe(domain, obstacle)] : [];
  });
  const found = findings.flat();
  const faults = found.filter(({ fault }) => fault).map(({ text }) => text);
  const warnings = found.filter(({ fault }) => !fault).map(({ text }) => text);
  if (failures >= MOST_FAILURES) {
    warnings.push("DNS keeps failing, so bounces to other domains may not have been checked.");
  }
  return { faults, warnings, dnsFailed: failures > 0 };
}

/** Gives the reply with which a bounce to this domain would fail before any connection is made. */
async function obstacleTo(
  domain: string,
  table: RouteTable,
  { hostname, direct, bounceFrom }: TransportSettings,
  resolver: Resolver,
): Promise<SmtpReply | undefined> {
  const recipient = `postmaster@${domain}`;
  const bounce = { recipient, from: bounceFrom ?? recipient, stream: "", report: true };
  const upstream = table.routeOf(table.place(bounce).destination)?.upstreams[0];
  if (upstream?.kind !== "direct") return undefined;
  const found = await findExchangers(domain, {
    resolver,
    ownNames: [hostname, upstream.ehloName ?? hostname],
    allowPrivateAddresses: direct.allowPrivateAddresses,
    sourceAddress: upstream.sourceAddress,
  });
  return Array.isArray(found) ? undefined : found;
}

function describe(domain: string, obstacle: SmtpReply): { fault: boolean; text: string } {
  const said = formatReply(obstacle);
  if (obstacle.code < 500) {
    return { fault: false, text: `Cannot tell whether bounces reach ${domain}: ${said}.` };
  }
  const lost = `Bounces to senders at ${domain} cannot be delivered`;
  if (obstacle.status === "5.4.6") {
    const cause = "its MX has this relay's own name, so they would loop (5.4.6)";
    const other = "or, if the MX is another server, give this relay a hostname of its own";
    return { fault: true, text: `${lost}: ${cause}. ${REMEDY}; ${other}.` };
  }
  return { fault: obstacle.text.endsWith(onlyPrivate("")), text: `${lost}: ${said}. ${REMEDY}.` };
}
