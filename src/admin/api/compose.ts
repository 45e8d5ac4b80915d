// Builds a MIME message from JSON. nodemailer reads a file or fetches a URL wherever it finds
// `path` or `href`, so the client's objects are never passed to it. It gets only strings and
// buffers, under property names that are chosen here.
import MailComposer, { type MailComposerAttachment } from "nodemailer/lib/mail-composer";
import { z } from "zod";
import { Problem } from "../../base/problem.js";
import type { Mailbox } from "../../message/address.js";
import { isFieldName } from "../../message/field.js";
import { checkAddress, envelopeOf, readMailboxes, type HttpSubmission } from "./envelope.js";
import { named } from "./named-schemas.js";
import { readSendAt, sendAtSchema } from "./send-at.js";
import { tagsSchema } from "./shared-schemas.js";

/** Text for a header field. Line ends are refused, since one would start another field. */
const line = z
  .string()
  .max(100_000)
  .refine((value) => !/[^\P{Cc}\t]/u.test(value), "must be one line, with no control characters");

const address = named(
  "Address",
  z.union(
    [line, z.strictObject({ name: line.optional(), address: line })],
    'must be "Name <name@domain>", or an object with name and address',
  ),
);
const addresses = z.union([address, z.array(address)], "must be an address, or a list of them");

const messageId = z
  .string()
  .max(900)
  .regex(/^<?[!-;=?-~]+>?$/, "must be a Message-ID, such as <1234@example.com>");

/** Fields that `headers` may not set: each has its own JSON member, or is set by the composer. */
const RESERVED =
  /^(?:from|to|cc|bcc|reply-to|subject|mime-version|content-(?:type|transfer-encoding))$/i;

const fieldName = z
  .string()
  .max(76)
  .refine(isFieldName, "is not the name of a header field")
  .refine((name) => !RESERVED.test(name), "cannot be set in headers. Use its member, or raw MIME");

const attachment = named(
  "Attachment",
  z.strictObject({
    filename: line.max(255).optional(),
    content: z.string(),
    encoding: z.enum(["base64", "utf8"]).optional().describe("Of content. By default utf8"),
    contentType: line
      .max(255)
      .regex(/^[\w.+-]+\/[\w.+-]+(?: *;.*)?$/, "must be a media type, such as application/pdf")
      .refine((type) => !/^multipart\//i.test(type), "cannot be multipart. Send raw MIME")
      .optional()
      .describe("By default, from the filename"),
    cid: messageId.optional().describe("Puts it inline, for cid: links in html"),
  }),
);

export const compositionSchema = named(
  "Composition",
  z.strictObject({
    from: address,
    to: addresses.optional(),
    cc: addresses.optional(),
    bcc: addresses.optional().describe("In the envelope only"),
    replyTo: addresses.optional(),
    subject: line.optional(),
    text: z.string().optional(),
    html: z.string().optional(),
    attachments: z.array(attachment).max(1000).optional(),
    messageId: messageId.optional(),
    inReplyTo: messageId.optional(),
    references: z.union([line, z.array(messageId)], "must be a list of Message-IDs").optional(),
    headers: z
      .record(fieldName, z.union([line, z.array(line)], "must be a string, or a list of them"))
      .optional(),
    envelopeSender: z.string().optional().describe("Where bounces go. By default, from"),
    tags: tagsSchema.optional(),
    sendAt: sendAtSchema.optional(),
  }),
);

/** Treats null as absent, since most JSON libraries write an unset member as null. */
export const sentComposition = z.preprocess((given) => withoutNulls(given, 3), compositionSchema);

export function withoutNulls(given: unknown, depth: number): unknown {
  if (typeof given !== "object" || given === null || depth === 0) return given;
  if (Array.isArray(given)) return given.map((item) => withoutNulls(item, depth - 1));
  const members = Object.entries(given).filter(([, value]) => value !== null);
  return Object.fromEntries(members.map(([name, value]) => [name, withoutNulls(value, depth - 1)]));
}

export type Composition = z.output<typeof compositionSchema>;

export function compose(given: Composition, mostRecipients: number, now: number): HttpSubmission {
  const [from, to, cc, bcc, replyTo] = [
    mailboxesOf("from", given.from),
    mailboxesOf("to", given.to),
    mailboxesOf("cc", given.cc),
    mailboxesOf("bcc", given.bcc),
    mailboxesOf("replyTo", given.replyTo),
  ];
  const [author, ...others] = from;
  if (!author || others.length > 0) throw new Problem("from must be one address.");
  const recipients = [...to, ...cc, ...bcc].map((mailbox) => mailbox.address);
  const envelope = envelopeOf(given.envelopeSender ?? author.address, recipients, mostRecipients);

  const headers = Object.entries(given.headers ?? {}).flatMap(([key, values]) =>
    [values].flat().map((value) => ({ key, value: keptWhole(key, value) })),
  );
  const { subject, text, html, messageId: id, inReplyTo, references } = given;
  const composer = new MailComposer({
    from: author,
    to,
    cc,
    replyTo,
    subject,
    text,
    html,
    messageId: id,
    inReplyTo,
    references,
    headers,
    date: headers.some(({ key }) => /^date$/i.test(key)) ? undefined : new Date(now),
    attachments: given.attachments?.map(attachmentOf),
    newline: "windows",
    disableFileAccess: true,
    disableUrlAccess: true,
  });
  const sendAt = given.sendAt === undefined ? undefined : readSendAt(given.sendAt, now);
  return { envelope, content: contentOf(composer), tags: given.tags, sendAt };
}

/** Composes only once it is read, so that a batch has one message in the making at a time. */
async function* contentOf(composer: MailComposer): AsyncGenerator<Buffer> {
  yield* composer.compile().createReadStream() as AsyncIterable<Buffer>;
}

/**
 * Stops nodemailer from folding a List- field before its URL. RFC 2369 §2 tells readers to ignore a
 * field that does not start with `<`.
 */
function keptWhole(name: string, value: string): string | { prepared: true; value: string } {
  return /^list-/i.test(name) && /^<[ -~]{1,900}$/.test(value) ? { prepared: true, value } : value;
}

function mailboxesOf(member: string, given: Composition["to"] = []): Mailbox[] {
  const mailboxes = [given]
    .flat()
    .flatMap((one) =>
      typeof one === "string"
        ? readMailboxes(member, one)
        : { name: one.name ?? "", address: one.address },
    );
  for (const mailbox of mailboxes) checkAddress("RCPT", mailbox.address);
  return mailboxes;
}

/** Content shorter than this may look like base64 by chance. */
const PLAINLY_BASE64 = 24;

function attachmentOf(given: z.output<typeof attachment>, index: number): MailComposerAttachment {
  const { filename, content, encoding, contentType, cid } = given;
  // Validate base64 here. Node's decoder skips what it cannot read, which would damage the file.
  const bare = encoding === "utf8" ? "" : content.replace(/[\r\n]+/g, "");
  const isBase64 = bare.length % 4 === 0 && !/[^\w+/-]/.test(bare.replace(/==?$/, ""));
  if (encoding === "base64" && !isBase64) {
    throw new Problem(`attachments[${index}].content is not base64.`);
  }
  if (encoding === undefined && isBase64 && bare.length >= PLAINLY_BASE64) {
    throw new Problem(
      `attachments[${index}].content looks like base64. Set its encoding to base64, or to utf8.`,
    );
  }
  return { filename, contentType, cid, content: Buffer.from(content, encoding ?? "utf8") };
}
