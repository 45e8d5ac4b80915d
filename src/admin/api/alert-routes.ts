// The alerts that are open, with the same JSON as `sealpost alerts --json`.
import { z } from "zod";
import { ALERT_KINDS } from "../../base/alerting.js";
import type { Operations } from "../operations.js";
import { named } from "./named-schemas.js";
import { adminRoute, type Route } from "./route.js";
import { text, time } from "./shared-schemas.js";

const alert = named(
  "Alert",
  z.object({
    id: text,
    kind: z.enum(ALERT_KINDS),
    subject: text.describe("What it is about. Each kind and subject has one open alert at most"),
    domain: text.optional(),
    title: text,
    detail: text,
    clearsWhen: text,
    relay: text.describe("The host name of the relay that raised it"),
    raisedAt: time,
    clearedAt: time.optional(),
  }),
);

const alerts = named(
  "Alerts",
  z.object({
    enabled: z.boolean().describe("False if alerts would reach nobody, so that none is raised"),
    open: z.array(alert),
    cleared: z.array(alert).describe("In the last week"),
  }),
);

export function alertRoutes(operations: Operations): Route[] {
  return [
    adminRoute("getAlerts", "GET", "/api/alerts", {
      summary: "The open alerts of all relays on the queue",
      gives: alerts,
      handle: () => operations.alerts(),
    }),
  ];
}
