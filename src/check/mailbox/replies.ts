// Mails the report back to the sender. Anyone can forge a sender, so replies go only to listed
// domains, are rate-limited, and never go to an automatic sender that might answer (RFC 3834).
import { randomUUID } from "node:crypto";
import { HOUR, type Clock } from "../../base/clock.js";
import { mailAddress } from "../../config/values.js";
import { domainOf, isWithin } from "../../message/domain.js";
import { formatDate, makeField } from "../../message/field.js";
import { headerValue, serializeHeader, type Header } from "../../message/header.js";
import type { OwnMail, Submitted } from "../submit.js";
import { headerOf, type MailboxReport } from "./examine.js";
import { formatMailboxReport } from "./report-text.js";
import { verdictsInBrief, type Delivered } from "./server.js";

interface ReplyOptions {
  /** Senders at these domains, or under them, get a reply. */
  readonly domains: readonly string[];
  readonly from: string;
  readonly clock: Clock;
  readonly submit: (mail: OwnMail) => Promise<Submitted>;
}

export type ReplyOutcome =
  | { readonly sent: true; readonly to: string }
  | { readonly sent: false; readonly reason: string };

const MOST_AN_HOUR = { each: 10, all: 100 };

/** RFC 3834 §2: the local parts that bounces and mailing lists are sent from. */
const MACHINE =
  /^(?:mailer-daemon|owner-.*|.*-request|.*-bounces(?:\+.*)?|(?:do-?not|no)-?reply)@/i;

export function createReplier(options: ReplyOptions): (mail: Delivered) => Promise<ReplyOutcome> {
  const { domains, clock, submit } = options;
  let recent: { readonly to: string; readonly at: number }[] = [];

  const countReply = (address: string): string | undefined => {
    const at = clock.monotonic();
    // ann+1@ and ann+2@ are one mailbox.
    const to = address.toLowerCase().replace(/\+[^@]*/, "");
    recent = recent.filter((reply) => reply.at > at - HOUR);
    const { each, all } = MOST_AN_HOUR;
    if (recent.length >= all) return `${all} replies have been sent in the last hour`;
    if (recent.filter((reply) => reply.to === to).length >= each) {
      return `that sender has had ${each} replies in the last hour`;
    }
    recent.push({ to, at });
    return undefined;
  };

  return async ({ report, message }) => {
    // §4: a reply goes to the envelope sender, whatever From and Reply-To say.
    const to = report.sender;
    const reason = reasonNotToReply(to, domains) ?? automatic(headerOf(message)) ?? countReply(to);
    if (reason !== undefined) return { sent: false, reason };
    const result = await submit({ sender: "", recipient: to, bytes: compose(report, options) });
    return result.kind === "accepted" ? { sent: true, to } : { sent: false, reason: result.cause };
  };
}

function reasonNotToReply(sender: string, domains: readonly string[]): string | undefined {
  if (sender === "") return "the message has a null sender";
  // A server may read % or ! in an address as a route to some other domain.
  if (sender.length > 254 || /[%!]/.test(sender) || !mailAddress.safeParse(sender).success) {
    return "the sender is not a plain address";
  }
  const domain = domainOf(sender) ?? "";
  if (!domains.some((listed) => isWithin(domain, listed))) return `${domain} is not listed`;
  return MACHINE.test(sender) ? "the sender is a machine" : undefined;
}

const AUTOMATIC: readonly (readonly [string, RegExp])[] = [
  ["Auto-Submitted", /^(?!no\b)/i],
  ["Precedence", /^(?:bulk|list|junk|auto_reply)/i],
  ["List-Id", /^/],
  ["X-Auto-Response-Suppress", /\b(?:All|AutoReply)\b/i],
  ["Content-Type", /^multipart\/report/i],
];

function automatic(header: Header): string | undefined {
  const [name] =
    AUTOMATIC.find(([field, pattern]) => {
      const value = headerValue(header, field.toLowerCase());
      return value !== undefined && pattern.test(value);
    }) ?? [];
  return name && `its ${name} field marks the message as automatic`;
}

function compose(report: MailboxReport, { from, clock }: ReplyOptions): Buffer {
  const thread = /^<[!-;=?-~]+>$/.test(report.messageId) ? ["In-Reply-To", "References"] : [];
  const header = serializeHeader([
    makeField("From", `Sealpost test mailbox <${from}>`),
    makeField("To", `<${report.sender}>`),
    makeField("Subject", `Your test message: ${verdictsInBrief(report)}`),
    makeField("Date", formatDate(clock.now())),
    makeField("Message-ID", `<${randomUUID()}@${domainOf(from)}>`),
    ...thread.map((name) => makeField(name, report.messageId)),
    makeField("Auto-Submitted", "auto-replied"),
    makeField("MIME-Version", "1.0"),
    makeField("Content-Type", "text/plain; charset=utf-8"),
    makeField("Content-Transfer-Encoding", "base64"),
  ]);
  const text = `${formatMailboxReport(report)}\n`.replaceAll("\n", "\r\n");
  const body = Buffer.from(text)
    .toString("base64")
    .replace(/.{1,76}/g, "$&\r\n");
  return Buffer.concat([header, Buffer.from(body)]);
}
