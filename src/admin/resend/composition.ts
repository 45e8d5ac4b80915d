// Reads the message that Resend's clients send, and gives the `Composition` that means the same.
import { z } from "zod";
import { DAY, HOUR, MINUTE, SECOND } from "../../base/clock.js";
import { checkInput } from "../api/check-input.js";
import { compositionSchema, withoutNulls, type Composition } from "../api/compose.js";
import { text } from "../api/shared-schemas.js";
import { lacking, resendFailure } from "./errors.js";

const addresses = z.union([text, z.array(text)], "must be an address, or a list of them");

const attachment = z.strictObject({
  content: text.optional(),
  filename: z.union([text, z.literal(false)], "must be a string").optional(),
  path: text.optional(),
  content_type: text.optional(),
  content_id: text.optional(),
});

const email = z.strictObject({
  from: text,
  to: addresses,
  subject: text,
  cc: addresses.optional(),
  bcc: addresses.optional(),
  reply_to: addresses.optional(),
  html: text.optional(),
  text: text.optional(),
  headers: z.record(text, text).optional(),
  attachments: z.array(attachment).optional(),
  tags: z.array(z.strictObject({ name: text, value: text })).optional(),
  scheduled_at: text.optional(),
});

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export function compositionOf(sent: unknown, now: number): Composition {
  if (isObject(sent)) {
    // These come first, since a message with a template lacks fields that are otherwise required.
    if (sent["template"]) throw lacking("templates", "Render it, and send it as html or text.");
    if (sent["topic_id"]) throw lacking("topics", "Leave topic_id out.");
    encodeByteLists(sent["attachments"]);
  }
  const { reply_to, scheduled_at, tags, attachments, ...same } = checkInput(
    email,
    withoutNulls(sent, 3),
  );
  if (same.html === undefined && same.text === undefined) {
    throw resendFailure("missing_required_field", "Missing required fields: html or text");
  }
  return checkInput(compositionSchema, {
    ...same,
    replyTo: reply_to,
    attachments: attachments?.map(attachmentOf),
    tags: tags && tagsOf(tags),
    sendAt: scheduled_at ? timeOf(scheduled_at, now) : undefined,
  });
}

const isByte = (value: unknown): boolean => typeof value === "number" && (value & 0xff) === value;

/**
 * Some clients send a file as a list of bytes, or as the JSON of a Node Buffer. Each becomes base64
 * before the message is checked, since the check limits how many values a request may hold.
 */
function encodeByteLists(attachments: unknown): void {
  for (const one of Array.isArray(attachments) ? attachments.filter(isObject) : []) {
    const { content } = one;
    const bytes = isObject(content) && content["type"] === "Buffer" ? content["data"] : content;
    if (Array.isArray(bytes) && bytes.every(isByte)) {
      one["content"] = Buffer.from(bytes as number[]).toString("base64");
    }
  }
}

function attachmentOf(given: z.output<typeof attachment>, index: number): object {
  const { content, filename, path, content_type: contentType, content_id: cid } = given;
  if (path || content === undefined) {
    const fault = path ? "has a path, but Sealpost fetches no URL" : "has no content";
    const message = `attachments[${index}] ${fault}. Send the file itself as content, in base64.`;
    throw resendFailure("invalid_attachment", message);
  }
  return { content, encoding: "base64", filename: filename || undefined, contentType, cid };
}

function tagsOf(tags: readonly { name: string; value: string }[]): Record<string, string> {
  const byName = new Map(tags.map(({ name, value }) => [name, value]));
  if (byName.size === tags.length) return Object.fromEntries(byName);
  throw resendFailure("validation_error", "tags has the same name twice.");
}

const RELATIVE = /^in (\d{1,6}|an?) (sec|min|hour|day|week)(?:ond|ute)?s?$/i;
const UNITS: Readonly<Record<string, number>> = {
  sec: SECOND,
  min: MINUTE,
  hour: HOUR,
  day: DAY,
  week: 7 * DAY,
};

/** Resend also reads phrases such as "tomorrow at 9am". They are refused, having no time zone. */
export function timeOf(given: string, now: number): string {
  if (/^\d{4}-/.test(given)) return given;
  const [, count = "", unit = ""] = RELATIVE.exec(given.trim()) ?? [];
  const span = UNITS[unit.toLowerCase()];
  if (span) return new Date(now + (/^a/i.test(count) ? 1 : Number(count)) * span).toISOString();
  throw resendFailure(
    "validation_error",
    'scheduled_at must be a time such as 2030-01-31T09:00:00Z, or a delay such as "in 2 hours".',
  );
}
