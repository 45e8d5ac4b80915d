// Amazon SES is reported to answer MAIL FROM:<> with 501, so bounces and automatic replies need a
// real envelope sender there. Only the SMTP commands change. The queue keeps the null sender, so
// this mail is never bounced in turn, and the route's other upstreams get it as it was submitted.
import { parseAddresses } from "../../message/address.js";
import { domainOf } from "../../message/domain.js";
import { headerValue, parseHeader } from "../../message/header.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";

export interface SenderDefaults {
  /** The `bounces.from` setting. */
  readonly bounceFrom?: string;
  readonly hostname: string;
}

/** Replaces the null sender with a real address. Other mail is returned unchanged. */
export function withoutNullSender(
  message: OutgoingMessage,
  defaults: SenderDefaults,
): OutgoingMessage {
  const { envelope, header } = message;
  if (envelope.sender !== "") return message;
  const sender = defaults.bounceFrom ?? `postmaster@${authorDomain(header) ?? defaults.hostname}`;
  // There is now a sender to report to, so tell later hops to send no report (RFC 3461 §4.1).
  const recipients = envelope.recipients.map((each) => ({ ...each, notify: ["NEVER" as const] }));
  return { ...message, envelope: { ...envelope, sender, recipients } };
}

function authorDomain(header: Buffer): string | undefined {
  const [author] = parseAddresses(headerValue(parseHeader(header), "from") ?? "");
  return author && domainOf(author.address);
}
