// Cron jobs and printers send as `root` to `root`. No other server would take that.
import { readdress, type Envelope } from "../../message/envelope.js";
import { Refusal } from "../../message/smtp-reply.js";

/** Whether an address has no domain. The null sender is not bare, and a quoted `@` is no divider. */
export function isBare(address: string): boolean {
  return address !== "" && (!address.includes("@") || address.endsWith('"'));
}

/** Completes a bare name where there is a domain to do it with. */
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

/** Refuses what neither completion nor a stream's `rewrite` has given a domain. */
export function refuseBare(addresses: readonly string[], status: string): void {
  const bare = addresses.find(isBare);
  if (bare === undefined) return;
  const text = `The address <${bare}> has no domain. Give it one, or set defaultDomain on the relay`;
  throw new Refusal("bare-name", 550, status, text);
}
