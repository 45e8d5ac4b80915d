// The queue and its history: `sealpost queue` and `sealpost trace`, with the same JSON.
import { z } from "zod";
import { Problem } from "../../base/problem.js";
import type { QueueAction } from "../../store/queue/queue-admin.js";
import type { Operations } from "../operations.js";
import { checkQuery } from "./check-input.js";
import { Failure } from "./failure.js";
import { named } from "./named-schemas.js";
import { adminRoute, callerName, tenantOf, tenantRoute, type Route } from "./route.js";
import {
  next,
  paging,
  signatureSchema,
  stateCounts,
  tagsSchema,
  text,
  time,
} from "./shared-schemas.js";
import { NO_TENANT, scoped, tenantField } from "./tenant-scope.js";

export const recipientSchema = named(
  "Recipient",
  z.object({
    address: text,
    position: z.int(),
    destination: text,
    state: z.enum(["queued", "held", "failed", "delivered", "bounced", "suppressed", "deleted"]),
    active: z.boolean().describe("Whether a relay is trying it at this moment"),
    attempts: z.int(),
    nextAttemptAt: time.optional(),
    reason: text.describe("The last reply, or why it is held or suppressed"),
    notify: z.array(text).optional(),
    orcpt: text.optional(),
  }),
);

const entry = named(
  "QueueEntry",
  z.object({
    id: text,
    submissionId: text.optional().describe("In each further copy, the id of the first"),
    tags: tagsSchema.optional(),
    sendAt: time.optional(),
    submitter: text,
    tenant: text.optional(),
    reportOn: text.optional().describe("For a delivery report, the queue id that it is about"),
    sender: text.describe("Of the envelope. Empty for the null sender"),
    from: text,
    messageId: text,
    subject: text,
    stream: text,
    signatures: z.array(signatureSchema),
    size: z.int(),
    eightBit: z.boolean(),
    utf8Header: z.boolean(),
    acceptedAt: time,
    expiresAt: time,
    ret: text.optional(),
    envid: text.optional(),
    recipients: z.array(recipientSchema),
  }),
);

export const eventSchema = z.object({
  queueId: text,
  position: z.int().optional().describe("Of the recipient. Absent for the whole message"),
  at: time,
  kind: text,
  detail: text,
  peer: text.optional(),
});

const traced = named(
  "TracedMessage",
  entry.extend({ events: z.array(eventSchema), reports: z.array(text) }),
);

const summary = z.object({
  messages: z.int(),
  ...stateCounts,
  destinations: z.array(
    z.object({ destination: text, ...stateCounts, oldestAt: time, lastReason: text }),
  ),
  ages: z.array(z.object({ age: text, recipients: z.int() })),
  reasons: z.array(z.object({ reason: text, recipients: z.int() })),
});

const filter = {
  state: text.optional().describe("queued, held or failed"),
  to: text.optional().describe("A recipient's address or domain"),
  from: text.optional().describe("The address or domain of From, or of the envelope sender"),
  destination: text.optional(),
  stream: text.optional(),
  tenant: tenantField,
  reason: text.optional().describe("Part of the last reply or reason"),
  olderThan: text.optional().describe("Such as 30m or 2d"),
};

const listQuery = z.strictObject({ ...filter, ...paging });
const traceQuery = z.strictObject({
  q: text
    .min(1)
    .describe("A queue id, a Message-ID, a sender's or a recipient's address, or tag:NAME=VALUE"),
  tenant: tenantField,
  ...paging,
});

const selection = named(
  "Selection",
  z.strictObject({
    ids: z.array(text).min(1).max(10_000).optional(),
    ...filter,
    all: z.boolean().optional().describe("The whole queue"),
  }),
);

const queuePage = named(
  "QueuePage",
  z.object({
    summary: summary.optional().describe("Of all that matches. On the first page only"),
    messages: z.array(entry),
    next,
  }),
);
const refusal = z.object({
  at: time.describe("When it last happened"),
  firstAt: time,
  count: z.int(),
  client: text,
  user: text.optional(),
  tenant: text.optional(),
  sender: text.optional().describe("Of the envelope. Absent if none had been named yet"),
  recipient: text.optional(),
  reason: text,
  reply: text,
  remedy: text.optional(),
});
const tracePage = named(
  "TracePage",
  z.object({
    messages: z.array(traced),
    next,
    refusals: z.array(refusal).describe("From the newest, and on the first page only"),
    moreRefusals: z.boolean().optional().describe("True if more than `limit` refusals match"),
  }),
);
const shown = named(
  "Message",
  traced.extend({ header: text.optional().describe("Until the last recipient is done") }),
);
const changed = named("Changed", z.object({ messages: z.int(), recipients: z.int() }));

const ACTIONS: Readonly<Record<QueueAction, string>> = {
  retry: "Try deferred mail now. With no selection, all of it",
  hold: "Keep mail from being sent until it is released",
  release: "Let held mail be sent",
  delete: "Remove mail for good. Its sender is not told",
};

/** A tenant may only delete. A release would undo a suspension, and a retry a shared back-off. */
const routeFor = (action: QueueAction): typeof adminRoute =>
  action === "delete" ? tenantRoute : adminRoute;

export function queueRoutes(operations: Operations): Route[] {
  const actions = (Object.keys(ACTIONS) as QueueAction[]).map((action) =>
    routeFor(action)(`${action}Mail`, "POST", `/api/queue/${action}`, {
      summary: ACTIONS[action],
      takes: { "application/json": selection },
      gives: changed,
      fails: NO_TENANT,
      async handle(call) {
        const selected = await call.body.json(selection);
        // A tenant's token is a filter in itself, and that must not turn `{}` into "all my mail".
        if (
          action === "delete" &&
          Object.keys(selected).every((key) => key === "all") &&
          !selected.all
        ) {
          throw new Problem("Say what to delete: queue ids, a filter, or all.");
        }
        return operations.act(action, scoped(call, selected), callerName(call));
      },
    }),
  );
  return [
    tenantRoute("listQueue", "GET", "/api/queue", {
      summary: "Sum up the queue, and list it from the oldest",
      query: listQuery,
      gives: queuePage,
      fails: NO_TENANT,
      handle(call) {
        const { limit, after, ...typed } = checkQuery(listQuery, call.query);
        return operations.queue(scoped(call, typed), { limit, after });
      },
    }),
    ...actions,
    tenantRoute("getMessage", "GET", "/api/messages/{id}", {
      summary: "One message, with its recipients, history and header",
      gives: shown,
      fails: { 404: "It is neither in the queue nor in its history" },
      async handle(call) {
        const { id = "" } = call.path;
        const message = await operations.message(id, tenantOf(call));
        if (message) return message;
        throw new Failure(
          404,
          "not-found",
          `There is no message ${id} in the queue or its history.`,
        );
      },
    }),
    tenantRoute("trace", "GET", "/api/trace", {
      summary: "What became of the newest messages that match",
      query: traceQuery,
      gives: tracePage,
      fails: NO_TENANT,
      async handle(call) {
        const { q, tenant, ...page } = scoped(call, checkQuery(traceQuery, call.query));
        const found = await operations.trace(q, page, tenant);
        return { ...found, ...(await operations.refusals(q, page, tenant)) };
      },
    }),
  ];
}
