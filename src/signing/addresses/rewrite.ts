// The changes to a message's addresses that the settings ask for. All come before signing.
import { groupBy } from "../../base/group-by.js";
import type { ForwardingSettings } from "../../config/forwarding.js";
import type { Stream } from "../../config/streams.js";
import { signsForAny, type Directory } from "../../directory/directory.js";
import { formatMailbox, type Mailbox } from "../../message/address.js";
import { domainOf } from "../../message/domain.js";
import { readdress, type Envelope, type EnvelopeRecipient } from "../../message/envelope.js";
import { makeField } from "../../message/field.js";
import type { Header } from "../../message/header.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { Srs } from "../../message/srs.js";
import { matchesAddress } from "../streams.js";
import { withAuthors, type Addressed } from "./authors.js";

/** RFC 5321 §4.5.3.1.3, less the brackets. */
const LONGEST_ADDRESS = 254;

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
export async function forward(
  mail: Addressed,
  { domain, sender, srs, rewriteFrom }: ForwardingSettings,
  directory: Directory,
  now: number,
): Promise<Addressed> {
  const original = mail.envelope.sender;
  const returnPath = srs ? await srsSender(original, srs, directory, now) : (sender ?? original);
  const forwarded = { ...mail, envelope: withSender(mail.envelope, returnPath) };
  const [author] = mail.authors;
  if (!rewriteFrom || !author || sender === undefined) return forwarded;
  const via = {
    name: `${author.name || author.address.replace("@", " at ")} via ${domain}`,
    address: sender,
  };
  return withAuthors({ ...forwarded, header: keepAuthors(mail.header, mail.authors) }, [via]);
}

/** A sender in a domain of ours passes SPF as it is, and so is not wrapped. */
async function srsSender(
  sender: string,
  srs: Srs,
  directory: Directory,
  now: number,
): Promise<string> {
  const domain = domainOf(sender);
  if (sender === "" || domain === srs.domain) return sender;
  if (await signsForAny(directory, [domain])) return sender;
  const wrapped = (await import("../../message/srs.js")).srsForward(sender, srs, now);
  if (Buffer.byteLength(wrapped) <= LONGEST_ADDRESS) return wrapped;
  const text = `The envelope sender is too long to forward: with SRS it would be over ${LONGEST_ADDRESS} bytes`;
  throw new Refusal("srs", 550, "5.1.7", text);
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
