// Parses the bounces and complaints that receivers send back. Only machine-readable fields are
// used. A server's prose is passed on unread, for prose.ts.
import { parseAddresses } from "../../message/address.js";
import { gather } from "../../message/body.js";
import { splitMessage } from "../../message/header-reader.js";
import { fieldValue, headerValue, type Header } from "../../message/header.js";
import { DEFAULT_LIMITS, OverLimit } from "../../message/limits.js";
import { outline, type Part } from "../../message/outline.js";
import { decodeContent } from "../../message/transfer-encoding.js";
import { bareAddress, fieldsIn, readDeliveries, type Delivery } from "./fields.js";

export const REPORT_KINDS = [
  "bounce",
  "delay",
  "complaint",
  "auth-failure",
  "opt-out",
  "auto-reply",
  "other",
] as const;

type ReportKind = (typeof REPORT_KINDS)[number];

export interface Report {
  readonly kind: ReportKind;
  /** The recipients that the report names. Anyone can write a report, so they are not trusted. */
  readonly recipients: readonly string[];
  /** The enhanced status code of the first of them, in a delivery report. */
  readonly status: string | null;
  /** In a delivery report, what it says of each of `recipients`. */
  readonly deliveries: readonly Delivery[];
  /** The report's own header. */
  readonly header: Header;
  /** The header of the message that it is about. Empty where that was not returned. */
  readonly original: Header;
  /** The start of its text, if a mail server wrote it and it has no machine-readable part. */
  readonly prose?: string;
}

type Finding = Pick<Report, "kind"> & Partial<Pick<Report, "recipients" | "status" | "deliveries">>;

/** The returned body comes last and is never needed, so no more than this of a report is read. */
export const REPORT_BYTES = 2 * 2 ** 20;

const PROSE_BYTES = 4096;

const DELIVERY_STATUS = /^message\/(?:global-)?delivery-status$/;
const FEEDBACK_REPORT = /^message\/feedback-report$/;
/** RFC 6522 §3 and RFC 6533 §6.3, and the ways in which reporters misspell them. */
const RETURNED = /^(?:message|text)\/(?:rfc822|global)(?:-headers?)?$/;

/**
 * RFC 5965 §7.3 and RFC 6591 §3. `not-spam`, `virus` and `other` are left out, because they are not
 * requests to stop.
 */
const FEEDBACK_TYPES = new Map<string, ReportKind>([
  ["abuse", "complaint"],
  ["fraud", "complaint"],
  ["auth-failure", "auth-failure"],
  ["opt-out", "opt-out"],
]);

/** Accepts any bytes. A message that is not recognised has the kind `other`. */
export async function parseReport(bytes: Buffer): Promise<Report> {
  const blank = { recipients: [], status: null, deliveries: [], header: [], original: [] };
  try {
    return { ...blank, ...(await read(bytes.subarray(0, REPORT_BYTES))) };
  } catch (error) {
    if (error instanceof OverLimit) return { ...blank, kind: "other" };
    throw error;
  }
}

async function read(
  bytes: Buffer,
): Promise<Finding & Pick<Report, "header" | "original" | "prose">> {
  const { header, body } = splitMessage(bytes, DEFAULT_LIMITS);
  const parts = ownParts(await outline(header, body, DEFAULT_LIMITS));
  const contentOf = async (type: RegExp): Promise<Buffer | undefined> => {
    const part = parts.find((each) => type.test(each.type));
    return part && gather(decodeContent(body.read(part.contentStart, part.end), part.encoding));
  };
  const returned = await contentOf(RETURNED);
  const original = returned
    ? splitMessage(withoutLeadingBlanks(returned), DEFAULT_LIMITS).header
    : [];
  const status = await contentOf(DELIVERY_STATUS);
  if (status) return { header, original, ...deliveryReport(status) };
  const feedback = await contentOf(FEEDBACK_REPORT);
  if (feedback) return { header, original, ...feedbackReport(feedback) };
  const finding = plainMessage(header, original);
  const text =
    finding.kind === "other" && isFromServer(header) && (await contentOf(/^text\/plain$/));
  return {
    header,
    original,
    ...finding,
    ...(text && { prose: text.toString("utf8", 0, PROSE_BYTES) }),
  };
}

function withoutLeadingBlanks(bytes: Buffer): Buffer {
  return bytes.subarray(/^[\r\n]*/.exec(bytes.toString("latin1", 0, 16))?.[0].length);
}

/**
 * Lists the MIME parts, but not those inside an attached message: a report in there is about other
 * mail.
 */
function ownParts(part: Part): Part[] {
  return part.type.startsWith("multipart/") ? part.parts.flatMap(ownParts) : [part];
}

/**
 * If the recipients had different results, the report is taken to be about those with the worst.
 */
function deliveryReport(content: Buffer): Finding {
  const all = readDeliveries(fieldsIn(content));
  const failed = all.filter(({ action }) => action === "failed");
  const delayed = all.filter(({ action }) => action === "delayed");
  const [kind, deliveries]: [ReportKind, Delivery[]] =
    failed.length > 0
      ? ["bounce", failed]
      : delayed.length > 0
        ? ["delay", delayed]
        : ["other", all];
  const recipients = distinct(deliveries.map(({ recipient }) => recipient));
  return { kind, recipients, status: deliveries[0]?.status ?? null, deliveries };
}

function feedbackReport(content: Buffer): Finding {
  const fields = fieldsIn(content);
  const type = fields.find(({ name }) => name === "feedback-type")?.value ?? "";
  const named = fields.filter(({ name }) => /^(?:original-rcpt-to|removal-recipient)$/.test(name));
  return {
    kind: FEEDBACK_TYPES.get(/^[\w-]+/.exec(type)?.[0].toLowerCase() ?? "") ?? "other",
    recipients: distinct(named.map(({ value }) => bareAddress(value))),
  };
}

function plainMessage(header: Header, original: Header): Finding {
  // Microsoft's Junk Mail Reporting attaches the message, and marks it with who complained.
  const complainant = headerValue(original, "x-hmxmroriginalrecipient");
  if (complainant !== undefined) {
    return { kind: "complaint", recipients: distinct([bareAddress(complainant)]) };
  }
  const from = authorOf(header);
  if (headerValue(header, "x-apple-unsubscribe") === "true") {
    return { kind: "opt-out", recipients: distinct([from]) };
  }
  // A bounce in prose is often marked as automatic too, and must not be taken for an out-of-office
  // reply.
  return { kind: !isFromServer(header) && isAutoReply(header) ? "auto-reply" : "other" };
}

function isFromServer(header: Header): boolean {
  return (
    /^(?:mailer-daemon|postmaster)(?:@|$)/i.test(authorOf(header) ?? "") ||
    headerValue(header, "x-failed-recipients") !== undefined ||
    /^multipart\/report/i.test(headerValue(header, "content-type") ?? "")
  );
}

/** RFC 3834 §5, and the marks of the responders that do not follow it. */
const AUTO_REPLY_MARKS = new Map([
  ["auto-submitted", /^auto-replied/i],
  ["precedence", /^auto[_-]reply/i],
  ["x-autoreply", /^(?!no)/i],
  ["x-autorespond", /^/],
  ["x-apple-action", /^vacation/i],
  ["subject", /^(?:auto|automatic reply|auto[ -]?reply|out of office(?: autoreply)?):/i],
]);

function isAutoReply(header: Header): boolean {
  return header.some((field) => AUTO_REPLY_MARKS.get(field.name)?.test(fieldValue(field)));
}

export function authorOf(header: Header): string | undefined {
  return parseAddresses(headerValue(header, "from") ?? "")[0]?.address;
}

function distinct(addresses: readonly (string | undefined)[]): string[] {
  return [...new Set(addresses.flatMap((address) => address ?? []))];
}
