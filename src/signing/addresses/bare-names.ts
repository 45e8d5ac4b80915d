// A bare name is an address with no domain. Cron jobs and printers send from `root` to `root`,
// which other servers refuse, so the relay adds a domain.
import { readdress, type Envelope } from "../../message/envelope.js";
import { Refusal } from "../../message/smtp-reply.js";

/**
 * Whether an address has no domain. The null sender is not bare, and a quoted `@` does not count.
 */
export function isBare(address: string): boolean {
  return address !== "" && (!address.includes("@") || address.endsWith('"'));
}

/** Adds the domain to a bare name, if a domain is given. */
export function complete(address: string, domain: string | undefined): string {
  return domain !== undefined && isBare(address) ? `${address}@${domain}` : address;
}

export function completeEnvelope(envelope: Envelope, domain: string | undefined): Envelope {
  if (!isBare(envelope.sender) && !envelope.recipients.some((it) => isBare(it.address))) {
    return envelope;
  }
  return {
    ...envelope,
    sender: complete(envelope.sender, domain),
    recipients: envelope.recipients.map((it) => readdress(it, complete(it.address, domain))),
  };
}

/** Refuses an address that still has no domain after completion and the stream's `rewrite`. */
export function refuseBare(addresses: readonly string[], status: string): void {
  const bare = addresses.find(isBare);
  if (bare === undefined) return;
  const text = `The address <${bare}> has no domain. Give it one, or set defaultDomain on the relay`;
  throw new Refusal("bare-name", 550, status, text);
}
