// A submission as Resend describes an email. History keeps neither its content, nor which header
// field named each recipient.
import { uuidOf } from "../../store/queue/queue-uuid.js";
import type { RecipientState } from "../../store/queue/records.js";
import type { SentMessage } from "../api/sent-message.js";
import { iso } from "./route.js";

const EVENTS: Readonly<Record<RecipientState, string>> = {
  queued: "sent",
  held: "queued",
  failed: "failed",
  delivered: "delivered",
  bounced: "bounced",
  suppressed: "suppressed",
  deleted: "canceled",
};

const WORST_FIRST = [
  "complained",
  "bounced",
  "failed",
  "suppressed",
  "canceled",
  "delivery_delayed",
  "queued",
  "sent",
  "delivered",
];

/** The worst outcome stands for the email, so that `delivered` is true of every recipient. */
function lastEvent({ status, recipients, events }: SentMessage): string | undefined {
  if (status === "scheduled" && recipients.every(({ state }) => state === "queued")) return status;
  const outcomes = new Set([
    ...recipients.map(({ state, attempts }) =>
      state === "queued" && attempts > 0 ? "delivery_delayed" : EVENTS[state],
    ),
    // A report that comes after delivery changes no recipient's state.
    ...events.map(({ kind }) => kind).filter((kind) => kind === "complained" || kind === "bounced"),
  ]);
  return WORST_FIRST.find((event) => outcomes.has(event));
}

export function listedEmail(message: SentMessage): object {
  const { id, messageId, from, subject, recipients, acceptedAt, sendAt } = message;
  return {
    id: uuidOf(id),
    message_id: messageId,
    from,
    to: recipients.map(({ address }) => address),
    cc: null,
    bcc: null,
    reply_to: null,
    subject,
    created_at: iso(acceptedAt),
    scheduled_at: sendAt === undefined ? null : iso(sendAt),
    last_event: lastEvent(message),
  };
}

export function wholeEmail(message: SentMessage): object {
  const tags = Object.entries(message.tags ?? {}).map(([name, value]) => ({ name, value }));
  return { object: "email", ...listedEmail(message), html: null, text: null, tags };
}
