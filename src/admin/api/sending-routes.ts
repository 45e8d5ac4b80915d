// Batches, the list of submitted mail, and changes to mail that is scheduled.
import { z } from "zod";
import { checkQuery } from "./check-input.js";
import { sentComposition } from "./compose.js";
import { named } from "./named-schemas.js";
import { eventSchema, recipientSchema } from "./queue-routes.js";
import { tenantRoute, type Route } from "./route.js";
import { sendAtSchema } from "./send-at.js";
import { MOST_IN_BATCH, Sending } from "./sending.js";
import { next, paging, tagsSchema, text, time } from "./shared-schemas.js";
import { receiptSchema, SUBMIT_TERMS, type SubmitParts } from "./submit-route.js";
import { NO_TENANT, scoped, tenantField } from "./tenant-scope.js";

const batch = named(
  "Batch",
  z.strictObject({
    messages: z.array(sentComposition).min(1).max(MOST_IN_BATCH),
    partial: z.boolean().optional().describe("Store the others when some are refused for good"),
  }),
);

const refused = z.object({ error: text, reason: text });
const batchReceipt = named(
  "BatchReceipt",
  z.object({ messages: z.array(z.union([receiptSchema, refused])).describe("In the order given") }),
);

const sent = named(
  "SentMessage",
  z.object({
    id: text,
    submitter: text,
    tenant: text.optional(),
    from: text,
    subject: text,
    messageId: text,
    stream: text,
    tags: tagsSchema.optional(),
    sendAt: time.optional(),
    acceptedAt: time,
    status: z.enum(["scheduled", "cancelled", "sent"]),
    recipients: z.array(recipientSchema.extend({ queueId: text })).describe("Of all its copies"),
    events: z.array(eventSchema),
  }),
);
const sentPage = named("SentPage", z.object({ messages: z.array(sent), next }));

const listQuery = z.strictObject({
  tag: text.optional().describe("name=value"),
  tenant: tenantField,
  ...paging,
  limit: z.coerce.number().int().min(1).max(100).default(20),
});
const newTime = named("NewTime", z.strictObject({ sendAt: sendAtSchema }));

const CHANGE = {
  method: "POST",
  access: "any",
  gives: sent,
  fails: {
    404: "There is no such message, or it is not the caller's",
    409: "It is not scheduled, or no longer",
  },
} as const;

export function sendingRoutes(parts: SubmitParts): Route[] {
  const sending = new Sending(parts);
  return [
    {
      id: "submitBatch",
      method: "POST",
      path: "/api/batches",
      summary: `Queue up to ${MOST_IN_BATCH} messages together. 202 means that they are stored`,
      ...SUBMIT_TERMS,
      takes: { "application/json": batch },
      gives: batchReceipt,
      async handle(call) {
        const most = parts.snapshot().settings.limits.messageSize;
        const { messages, partial } = await call.body.json(batch, most);
        return sending.batch(call, messages, { partial });
      },
    },
    tenantRoute("listMessages", "GET", "/api/messages", {
      summary: "Submitted mail from the newest, with one entry for all the copies of a message",
      query: listQuery,
      gives: sentPage,
      fails: NO_TENANT,
      handle: (call) => sending.list(call, scoped(call, checkQuery(listQuery, call.query))),
    }),
    {
      id: "reschedule",
      path: "/api/messages/{id}/reschedule",
      summary: "Give scheduled mail another time",
      ...CHANGE,
      takes: { "application/json": newTime },
      async handle(call) {
        const { sendAt } = await call.body.json(newTime);
        return sending.reschedule(call, call.path["id"] ?? "", sendAt);
      },
    },
    {
      id: "cancel",
      path: "/api/messages/{id}/cancel",
      summary: "Cancel scheduled mail",
      ...CHANGE,
      handle: (call) => sending.cancel(call, call.path["id"] ?? ""),
    },
  ];
}
