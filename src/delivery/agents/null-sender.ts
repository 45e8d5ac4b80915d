// Amazon SES is reported to answer MAIL FROM:<> with 501, so bounces and automatic replies need a
// real envelope sender there. Only the wire changes. The queue still has the null sender, so this
// mail is never bounced in turn, and another upstream of the route gets it as it was submitted.
import { parseAddresses } from "../../message/address.js";
import { domainOf } from "../../message/domain.js";
import { headerValue, parseHeader } from "../../message/header.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";

export interface FallbackSender {
  /** `bounces.from`. */
  readonly bounceFrom?: string;
  readonly hostname: string;
}

/** Mail from the null sender, readdressed for an upstream that refuses it. Other mail is unchanged. */
export function withoutNullSender(
  message: OutgoingMessage,
  fallback: FallbackSender,
): OutgoingMessage {
  const { envelope, header } = message;
  if (envelope.sender !== "") return message;
  const sender = fallback.bounceFrom ?? `postmaster@${authorDomain(header) ?? fallback.hostname}`;
  // RFC 3461 §4.1: with a sender to write to, later hops must be told to send no report.
  const recipients = envelope.recipients.map((each) => ({ ...each, notify: ["NEVER" as const] }));
  return { ...message, envelope: { ...envelope, sender, recipients } };
}

function authorDomain(header: Buffer): string | undefined {
  const [author] = parseAddresses(headerValue(parseHeader(header), "from") ?? "");
  return author && domainOf(author.address);
}
