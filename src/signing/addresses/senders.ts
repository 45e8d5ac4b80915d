// The envelope sender gets a message's bounces, and SPF judges its domain. `domains` limits only
// From, since several clients often share one bounce address; `senders` limits the envelope.
import type { AccessSettings } from "../../config/access.js";
import type { AdminSettings } from "../../config/admin.js";
import type { Snapshot } from "../../directory/directory.js";
import { domainOf, isWithin } from "../../message/domain.js";
import { Refusal } from "../../message/smtp-reply.js";
import { matchesAddress } from "../streams.js";
import type { Submitter } from "../submitter.js";

const MOST_NAMED = 5;

/** The null sender is always allowed: it names nobody, and automatic replies need it. */
export function refuseForbiddenSender(sender: string, { senders, user, address }: Submitter): void {
  if (!senders || sender === "" || senders.some((it) => matchesAddress(it, sender))) return;
  const who = user === undefined ? `Client ${address}` : `User ${user}`;
  const text = `${who} may not use the envelope sender <${sender}>, which is not in its senders list`;
  throw new Refusal("sender", 550, "5.7.1", text);
}

/** Whether a limited client that has no `senders` uses a configured domain that is not its own. */
export async function usesAnotherDomain(
  sender: string,
  { domains, senders }: Submitter,
  { directory }: Snapshot,
): Promise<boolean> {
  if (!domains || senders) return false;
  const domain = domainOf(sender) ?? "";
  return (
    !domains.some((own) => isWithin(domain, own)) && (await directory.domain(domain)) !== undefined
  );
}

export interface SenderSettings {
  readonly access: AccessSettings;
  readonly admin?: AdminSettings | undefined;
  readonly domains?: ReadonlyMap<string, unknown>;
}

/** Warns of each client that could use another configured domain as its envelope sender. */
export function senderWarnings({ access, admin, domains }: SenderSettings): string[] {
  const configured = [...(domains?.keys() ?? [])];
  const clients = [
    ...access.networks.map((entry) => [`network ${entry.network.text}`, entry] as const),
    ...[...access.users].map(([name, entry]) => [`user ${name}`, entry] as const),
    ...[...(admin?.tokens ?? [])].map(([name, entry]) => [`token ${name}`, entry] as const),
  ];
  const names = clients.flatMap(([name, { domains: own, senders }]) => {
    if (!own || senders) return [];
    return configured.every((domain) => own.some((it) => isWithin(domain, it))) ? [] : name;
  });
  if (names.length === 0) return [];
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
  return [
    `domains limits only the From address, so ${names.slice(0, MOST_NAMED).join(", ")}${more} ` +
      "may use another configured domain as the envelope sender. Add senders beside domains, " +
      "listing the client's own domains and any shared bounce address.",
  ];
}
