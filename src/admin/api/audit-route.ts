// The audit log's route, and the entry that a change through the API leaves in that log.
import { z } from "zod";
import type { NewAuditEntry } from "../../store/audit/records.js";
import { targetOf, type Audit } from "../audit.js";
import { checkQuery } from "./check-input.js";
import { named } from "./named-schemas.js";
import { adminRoute, type Call, type Route } from "./route.js";
import { next, paging, text, time } from "./shared-schemas.js";

const query = z.strictObject({
  q: text.default("").describe("Part of a name, an action, a target or a result"),
  ...paging,
});

const entry = z.object({
  at: time,
  by: text,
  tenant: text.optional().describe("Present if a tenant's token made the change"),
  via: z.enum(["console", "api", "command"]),
  client: text.describe("An IP address. Empty for a command"),
  action: text,
  target: text,
  result: text,
});

const auditPage = named("AuditPage", z.object({ entries: z.array(entry), next }));

export function auditRoute(audit: Audit): Route {
  return adminRoute("listAudit", "GET", "/api/audit", {
    summary: "Who changed what, from the newest",
    query,
    gives: auditPage,
    handle(call) {
      const { q, ...page } = checkQuery(query, call.query);
      return audit.list(q, page);
    },
  });
}

const fieldsOf = (value: unknown): [string, unknown][] =>
  typeof value === "object" && value !== null ? Object.entries(value) : [];

/** Of the answer, only its numbers are kept, because it may hold a new token or secret. */
export function auditEntryFor(call: Call, action: string, answer: unknown): NewAuditEntry {
  const counts = fieldsOf(answer).filter(
    ([name, value]) => typeof value === "number" && !name.endsWith("At"),
  );
  return {
    by: call.holder?.name ?? "anyone",
    tenant: call.holder?.tenant,
    via: "api",
    client: call.connection.client,
    action,
    target: targetOf([...call.query, ...fieldsOf(call.body.parsed)]),
    result: counts.map(([name, value]) => `${name}: ${String(value)}`).join("; "),
  };
}
