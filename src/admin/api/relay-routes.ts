// The relay as a whole: how it is doing, and reloading it.
import { z } from "zod";
import { Problem } from "../../base/problem.js";
import type { Operations } from "../operations.js";
import { checkQuery } from "./check-input.js";
import { Failure, replySchema } from "./failure.js";
import { named } from "./named-schemas.js";
import { adminRoute, callerName, type Route } from "./route.js";
import { stateCounts, text, time } from "./shared-schemas.js";

const FAILURE_KINDS = ["down", "refuses-us", "throttled"] as const;

const destination = named(
  "Destination",
  z.object({
    destination: text,
    state: z.enum(["ok", ...FAILURE_KINDS]),
    sending: z.int().describe("Attempts under way"),
    connections: z.int().describe("How many attempts may run at once just now"),
    pausedUntil: time.optional(),
    lastTrouble: z
      .object({ kind: z.enum(FAILURE_KINDS), reply: replySchema, peer: text.optional(), at: time })
      .optional(),
  }),
);

const overview = named(
  "Overview",
  z.object({
    hostname: text,
    startedAt: time,
    queue: z.object({ ...stateCounts, oldestAt: time.optional() }).describe("Recipients, by state"),
    diskOk: z.boolean().describe("False while mail is deferred because the disk is short of space"),
    storeFault: text.optional().describe("Why the queue cannot store mail, where it cannot"),
    destinations: z.array(destination).describe("Those in use, or with a failure in the last hour"),
    faults: z.array(text).describe("Keys that cannot sign, and records that are wrong"),
    warnings: z.array(text),
    storedFaults: z.array(text).optional().describe("Those faults that are about stored domains"),
    recordFindings: z
      .array(z.object({ domain: text, type: text, level: text, code: text, message: text }))
      .describe("Those faults and warnings that are about SPF and DMARC"),
  }),
);

const counts = z.object({
  accepted: z.int(),
  unsigned: z.int().describe("Of those accepted"),
  refused: z.int(),
  delivered: z.int().describe("Recipients, as are the next two"),
  deferred: z.int(),
  bounced: z.int(),
});

const flow = named(
  "Flow",
  z.object({ stepSeconds: z.int(), points: z.array(counts.extend({ at: time })), totals: counts }),
);
const flowQuery = z.strictObject({ span: z.enum(["hour", "day"]).default("hour") });
const reloaded = named("Reloaded", z.object({ warnings: z.array(text) }));

export function relayRoutes(operations: Operations): Route[] {
  return [
    adminRoute("getOverview", "GET", "/api/overview", {
      summary: "The queue's depth, each destination's state, and what needs attention",
      gives: overview,
      handle: () => operations.overview(),
    }),
    adminRoute("getFlow", "GET", "/api/flow", {
      summary: "How much mail has passed, over the last hour or day",
      query: flowQuery,
      gives: flow,
      handle: ({ query }) => operations.flow(checkQuery(flowQuery, query).span),
    }),
    adminRoute("reload", "POST", "/api/reload", {
      summary: "Read the settings, keys and certificates again",
      gives: reloaded,
      fails: { 422: "The new settings are wrong, and the old ones stay" },
      async handle(call) {
        try {
          return { warnings: await operations.reload(callerName(call)) };
        } catch (error) {
          throw error instanceof Problem ? new Failure(422, "settings", error.message) : error;
        }
      },
    }),
  ];
}
