// Builds the envelope of a message that is submitted by HTTP. Its addresses are checked by the same
// rules as SMTP's MAIL and RCPT.
import { repairAddresses } from "../../message/address-repair.js";
import { parseAddressList, type Mailbox } from "../../message/address.js";
import type { Envelope } from "../../message/envelope.js";
import { withoutFinalDot } from "../../message/final-dot.js";
import { HeaderReader } from "../../message/header-reader.js";
import { fieldValue, headerValue, type Header } from "../../message/header.js";
import type { MessageLimits } from "../../message/limits.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { Tags } from "../../message/tags.js";
import { isBare } from "../../signing/addresses/bare-names.js";
import { parsePath } from "../../smtp/server/path.js";

/** A message and where it is to go. */
export interface HttpSubmission {
  readonly envelope: Envelope;
  readonly content: AsyncIterable<Buffer>;
  readonly tags?: Tags;
  readonly sendAt?: number;
}

const PATHS = { MAIL: "MAIL FROM", RCPT: "RCPT TO" } as const;

function badAddress(verb: keyof typeof PATHS, text: string): Refusal {
  return new Refusal("address", 501, verb === "MAIL" ? "5.1.7" : "5.1.3", text);
}

const shown = (text: string): string => JSON.stringify(text.slice(0, 100));

export function checkAddress(verb: keyof typeof PATHS, written: string): string {
  const address = withoutFinalDot(written);
  let fault = "The address is not of the form name@domain";
  try {
    const path = parsePath(verb, Buffer.from(`${PATHS[verb]}:<${address}>`));
    if (path.address === address && !address.includes("\ufffd")) return address;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (error.reply.text.startsWith("The address")) fault = error.reply.text;
  }
  throw badAddress(verb, `${fault}: ${shown(written)}`);
}

/**
 * Parses an address list. A malformed list is refused, so that no recipient is silently dropped. So
 * is a name with no domain, which may be half of an unquoted `Doe, Jane`.
 */
export function readMailboxes(field: string, value: string): Mailbox[] {
  const { mailboxes, malformed } = parseAddressList(value);
  if (!malformed && !mailboxes.some(({ address }) => isBare(address))) return mailboxes;
  const advice = 'Write each address as name@domain, or as "Name" <name@domain>';
  throw badAddress("RCPT", `${field} cannot be read: ${shown(value)}. ${advice}`);
}

export function envelopeOf(sender: string, addresses: readonly string[], most: number): Envelope {
  // RFC 5321 §2.4: Bob@ and bob@ may be two people, but a domain has no letter case.
  const keyOf = (address: string): string => {
    const at = address.lastIndexOf("@") + 1;
    return withoutFinalDot(address.slice(0, at) + address.slice(at).toLowerCase());
  };
  const distinct = new Map(addresses.map((address) => [keyOf(address), address]));
  if (distinct.size === 0) {
    throw new Refusal("recipients", 554, "5.5.1", "The message has no recipient in To, Cc or Bcc");
  }
  if (distinct.size > most) {
    const text = `Too many recipients; a message may have ${most} (limits.recipients)`;
    throw new Refusal("recipients", 552, "5.5.3", text);
  }
  const recipients = [...distinct.values()].map((it) => ({ address: checkAddress("RCPT", it) }));
  return { sender: checkAddress("MAIL", sender), recipients };
}

/** Reads raw MIME. A sender or recipients not given come from the header, as with `sendmail -t`. */
export async function readRawSubmission(
  chunks: AsyncGenerator<Buffer>,
  given: { readonly to?: readonly string[]; readonly envelopeSender?: string },
  limits: MessageLimits & { readonly recipients: number },
): Promise<HttpSubmission> {
  const { header, content } = await peekHeader(chunks, limits);
  const sender = given.envelopeSender ?? authorOf(header);
  const to = given.to ?? addresseesOf(header);
  return { envelope: envelopeOf(sender, to, limits.recipients), content };
}

async function peekHeader(
  chunks: AsyncGenerator<Buffer>,
  limits: MessageLimits,
): Promise<{ header: Header; content: AsyncIterable<Buffer> }> {
  const reader = new HeaderReader(limits, new Set());
  const read: Buffer[] = [];
  for (let bodyStart; bodyStart === undefined;) {
    const next = await chunks.next();
    if (!next.done) read.push(next.value);
    bodyStart = next.done ? reader.end() : reader.push(next.value);
  }
  if (read.length > 0 && !read.some((chunk) => chunk.includes("\n"))) {
    const text = "The message has no CRLF or LF. curl's -d removes them; use --data-binary";
    throw new Refusal("mime", 550, "5.6.0", text);
  }
  async function* content(): AsyncGenerator<Buffer> {
    yield* read;
    yield* chunks;
  }
  // Repair the addresses first, so that the envelope matches the header that will be sent.
  return { header: repairAddresses(reader.header(), new Set()), content: content() };
}

function authorOf(header: Header): string {
  const [author] = parseAddressList(headerValue(header, "from") ?? "").mailboxes;
  if (author) return author.address;
  throw new Refusal("no-from", 550, "5.6.0", "The message has no From address that can be read");
}

function addresseesOf(header: Header): string[] {
  // RFC 5322 §3.6.6: a resent message is not meant for its original recipients, and only the client
  // knows which of its Resent- blocks applies.
  if (header.some(({ name }) => /^resent-(?:to|cc|bcc)$/.test(name))) {
    const text = "The message has Resent- fields. Name its recipients with ?to=ADDRESS";
    throw new Refusal("recipients", 554, "5.5.1", text);
  }
  return ["To", "Cc", "Bcc"].flatMap((name) =>
    header
      .filter((field) => field.name === name.toLowerCase())
      .flatMap((field) => readMailboxes(name, fieldValue(field)))
      .map(({ address }) => address),
  );
}
