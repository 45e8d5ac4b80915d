import { z } from "zod";
import { SUPPRESSION_REASONS } from "../../store/suppressions/records.js";
import type { SuppressionOperations } from "../suppressions.js";
import { checkQuery } from "./check-input.js";
import { Failure } from "./failure.js";
import { named } from "./named-schemas.js";
import { callerName, tenantRoute, type Route } from "./route.js";
import { next, paging, text } from "./shared-schemas.js";
import { NO_TENANT, scoped, tenantField } from "./tenant-scope.js";

const reason = z.enum(SUPPRESSION_REASONS);
const stream = text.describe("Empty for every stream that suppresses");

const entry = named(
  "Suppression",
  z.object({
    tenant: text.optional().describe("Absent on the operator's own list"),
    address: text,
    stream,
    reason,
    detail: text.describe("The server's reply, or the operator's note"),
    source: text,
    queueId: text.optional().describe("The message that led to it"),
    createdAt: z.iso.datetime(),
    expiresAt: z.iso.datetime().optional(),
  }),
);

const only = z.strictObject({
  tenant: tenantField,
  stream: stream.optional(),
  reason: reason.optional(),
});
const listQuery = only.extend({
  search: text.optional().describe("Part of an address"),
  ...paging,
});

const addition = named(
  "NewSuppressions",
  only.extend({
    addresses: z.array(text.max(254)).min(1).max(1000),
    detail: text.max(500).optional(),
    expiresAt: z.iso
      .datetime({ offset: true, error: "must be a time such as 2030-01-31T00:00:00Z" })
      .transform(Date.parse)
      .optional(),
  }),
);

const page = named("SuppressionPage", z.object({ entries: z.array(entry), next }));
const added = named("Added", z.object({ added: z.int().describe("Those not there already") }));
const removed = named("Removed", z.object({ removed: z.array(entry) }));

export function suppressionRoutes(suppressions: SuppressionOperations): Route[] {
  return [
    tenantRoute("listSuppressions", "GET", "/api/suppressions", {
      summary: "List suppressed addresses, in their order",
      query: listQuery,
      gives: page,
      fails: NO_TENANT,
      handle(call) {
        const { limit, after, ...filter } = checkQuery(listQuery, call.query);
        return suppressions.list(scoped(call, filter), { limit, after });
      },
    }),
    tenantRoute("addSuppressions", "POST", "/api/suppressions", {
      summary: "Suppress addresses",
      takes: { "application/json": addition },
      gives: added,
      fails: NO_TENANT,
      async handle(call) {
        const { addresses, ...terms } = await call.body.json(addition);
        return { added: await suppressions.add(addresses, scoped(call, terms), callerName(call)) };
      },
    }),
    tenantRoute("removeSuppressions", "DELETE", "/api/suppressions/{address}", {
      summary: "Let an address have mail again",
      query: only,
      gives: removed,
      fails: { 404: "No entry matches" },
      async handle(call) {
        const { address = "" } = call.path;
        const which = scoped(call, checkQuery(only, call.query));
        const entries = await suppressions.remove(address, which, callerName(call));
        if (entries.length > 0) return { removed: entries };
        throw new Failure(404, "not-found", `No suppression of ${address} matches.`);
      },
    }),
  ];
}
