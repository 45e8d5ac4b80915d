// The changes to a message's addresses that the settings ask for. All come before signing.
import { groupBy } from "../../base/group-by.js";
import type { ForwardingSettings, Stream } from "../../config/streams.js";
import { formatMailbox, type Mailbox } from "../../message/address.js";
import { readdress, type Envelope, type EnvelopeRecipient } from "../../message/envelope.js";
import { makeField } from "../../message/field.js";
import type { Header } from "../../message/header.js";
import { matchesAddress } from "../streams.js";
import { withAuthors, type Addressed } from "./authors.js";

type Rewrite = NonNullable<Stream["rewrite"]>;

export function rewrite(mail: Addressed, { from, sender, recipients }: Rewrite): Addressed {
  let { envelope } = mail;
  if (sender !== undefined) envelope = withSender(envelope, sender);
  if (recipients) envelope = { ...envelope, recipients: redirect(envelope.recipients, recipients) };
  if (!from) return { ...mail, envelope };
  // If the rule gives only an address, the author's display name is kept.
  const name = from.name || (mail.authors[0]?.name ?? "");
  return withAuthors({ ...mail, envelope }, [{ name, address: from.address }]);
}

function redirect(
  recipients: readonly EnvelopeRecipient[],
  rules: NonNullable<Rewrite["recipients"]>,
): EnvelopeRecipient[] {
  const redirected = recipients.map((recipient) => {
    const rule = rules.find(({ pattern }) => matchesAddress(pattern, recipient.address));
    return readdress(recipient, rule?.address ?? recipient.address);
  });
  // Recipients that are rewritten to the same address get one delivery, traceable by either name.
  return Array.from(
    groupBy(redirected, (it) => it.address),
    ([address, same]) => {
      const submittedAs = [...new Set(same.flatMap((it) => it.submittedAs ?? []))];
      return { ...same[0], address, submittedAs };
    },
  );
}

/** Applies `forwarding` to foreign mail, which would fail SPF under its own envelope sender. */
export function forward(
  mail: Addressed,
  { domain, sender, rewriteFrom }: ForwardingSettings,
): Addressed {
  const forwarded = { ...mail, envelope: withSender(mail.envelope, sender) };
  const [author] = mail.authors;
  if (!rewriteFrom || !author) return forwarded;
  const via = {
    name: `${author.name || author.address.replace("@", " at ")} via ${domain}`,
    address: sender,
  };
  return withAuthors({ ...forwarded, header: keepAuthors(mail.header, mail.authors) }, [via]);
}

/**
 * Puts the original authors in Reply-To so that replies reach them, unless there is one already.
 */
function keepAuthors(header: Header, authors: readonly Mailbox[]): Header {
  const value = authors.map(formatMailbox).join(", ");
  const redirected = header.some((field) => field.name === "reply-to");
  const replyTo = redirected ? [] : [makeField("Reply-To", value)];
  return [...header, ...replyTo, makeField("X-Original-From", value)];
}

/** RFC 5321 §4.5.5: a null sender stays null, or a bounce could itself be bounced. */
function withSender(envelope: Envelope, sender: string): Envelope {
  return envelope.sender === "" ? envelope : { ...envelope, sender };
}
