// Tenants and their tokens. An admin reaches every tenant, and a tenant's token only its own.
import { z } from "zod";
import { MOST_RECIPIENTS } from "../../config/tenants.js";
import type { TenantAdmin } from "../../directory/tenants/tenant-admin.js";
import { rated } from "../../feedback/stats/rates.js";
import { FEEDBACK_DAYS } from "../../store/feedback/records.js";
import { TENANT_ROLES } from "../../store/tenants/records.js";
import { checkQuery } from "./check-input.js";
import { named } from "./named-schemas.js";
import { adminRoute, callerName, tenantRoute, type Route } from "./route.js";
import { next, paging, text, time } from "./shared-schemas.js";
import { NO_TENANT, tenantInPath } from "./tenant-scope.js";

const names = z.array(text.max(64)).max(100);
const limit = z.int().min(1).max(MOST_RECIPIENTS).nullable().describe("Null for the default");
const terms = {
  streams: names.describe("The streams that its mail may take"),
  pools: names.describe("The pools of addresses that its mail may leave from"),
  recipientsPerHour: limit,
  recipientsPerDay: limit,
};

const tenant = named(
  "Tenant",
  z.object({
    name: text,
    ...terms,
    createdAt: time,
    suspension: z.object({ at: time, by: text, reason: text }).optional(),
  }),
);
const newTerms = named("TenantTerms", z.strictObject(terms).partial());
const newTenant = named("NewTenant", newTerms.extend({ name: text }));
const tenantPage = named("TenantPage", z.object({ tenants: z.array(tenant), next }));
const listQuery = z.strictObject(paging);

export const deleted = named("TenantDataDeleted", z.object({ deleted: text }));

const suspension = named(
  "NewSuspension",
  z.strictObject({ reason: text.max(500).default("").describe("The tenant can read it") }),
);
const reconciled = named(
  "TenantAndMail",
  tenant.extend({ recipients: z.int().describe("How many this request held or released") }),
);

const counts = {
  sent: z.int().describe("Recipients that were delivered to, or that the next hop refused"),
  bounced: z.int(),
  complained: z.int(),
  unsubscribed: z.int(),
  suppressed: z.int(),
};
const stats = named(
  "TenantStats",
  z.object({
    ...counts,
    bounceRate: z.number().nullable(),
    complaintRate: z.number().nullable(),
    level: z.enum(["ok", "warning", "critical"]).describe("Of the complaint rate"),
    days: z.array(z.object({ date: text, ...counts })),
  }),
);
const statsQuery = z.strictObject({
  days: z.coerce.number().int().min(1).max(FEEDBACK_DAYS).default(30),
});

const role = z.enum(TENANT_ROLES).describe("submit only sends. tenant also manages its data");
const token = named("TenantToken", z.object({ id: text, name: text, role, createdAt: time }));
const newToken = named("NewTenantToken", z.strictObject({ name: text, role }));
const madeToken = named(
  "MadeTenantToken",
  token.extend({ token: text.describe("The secret. It is never shown again") }),
);
const tokenList = named("TenantTokens", z.object({ tokens: z.array(token) }));

const ONE = "/api/tenants/{name}";

export function tenantRoutes(tenants: TenantAdmin): Route[] {
  return [
    adminRoute("createTenant", "POST", "/api/tenants", {
      summary: "Create a tenant",
      takes: { "application/json": newTenant },
      status: 201,
      gives: tenant,
      fails: { 409: "The name is taken" },
      async handle(call) {
        const { name, ...given } = await call.body.json(newTenant);
        return tenants.create(name, given, callerName(call));
      },
    }),
    adminRoute("listTenants", "GET", "/api/tenants", {
      summary: "List tenants, by name",
      query: listQuery,
      gives: tenantPage,
      async handle({ query }) {
        const page = await tenants.list(checkQuery(listQuery, query));
        return { tenants: page.entries, next: page.next };
      },
    }),
    tenantRoute("getTenant", "GET", ONE, {
      summary: "A tenant's streams, limits and suspension",
      gives: tenant,
      fails: NO_TENANT,
      handle: (call) => tenants.get(tenantInPath(call)),
    }),
    adminRoute("changeTenant", "PATCH", ONE, {
      summary: "Change a tenant's streams, pools or limits. What is left out stays",
      takes: { "application/json": newTerms },
      gives: tenant,
      fails: NO_TENANT,
      handle: async (call) =>
        tenants.change(tenantInPath(call), await call.body.json(newTerms), callerName(call)),
    }),
    adminRoute("deleteTenant", "DELETE", ONE, {
      summary: "Delete a tenant, with its tokens, webhooks, suppressions and counts",
      gives: deleted,
      fails: { ...NO_TENANT, 409: "It still has domains, or mail in the queue" },
      async handle(call) {
        await tenants.remove(tenantInPath(call), callerName(call));
        return { deleted: tenantInPath(call) };
      },
    }),
    adminRoute("suspendTenant", "POST", `${ONE}/suspend`, {
      summary: "Hold a tenant's queued mail, and all that it submits from now on",
      takes: { "application/json": suspension },
      gives: reconciled,
      fails: NO_TENANT,
      async handle(call) {
        const name = tenantInPath(call);
        const { reason } = await call.body.json(suspension);
        const recipients = await tenants.suspend(name, reason, callerName(call));
        return { ...(await tenants.get(name)), recipients };
      },
    }),
    adminRoute("resumeTenant", "POST", `${ONE}/resume`, {
      summary: "End a suspension, and release the mail that it held",
      gives: reconciled,
      fails: NO_TENANT,
      async handle(call) {
        const name = tenantInPath(call);
        const recipients = await tenants.resume(name, callerName(call));
        return { ...(await tenants.get(name)), recipients };
      },
    }),
    tenantRoute("getTenantStats", "GET", `${ONE}/stats`, {
      summary: "What became of a tenant's mail, in all and for each UTC day",
      query: statsQuery,
      gives: stats,
      fails: NO_TENANT,
      async handle(call) {
        const span = checkQuery(statsQuery, call.query).days;
        const days = await tenants.dailyCounts(tenantInPath(call), span);
        return { ...rated(days), days };
      },
    }),
    tenantRoute("createTenantToken", "POST", `${ONE}/tokens`, {
      summary: "Make a token, for the API and for SMTP",
      takes: { "application/json": newToken },
      status: 201,
      gives: madeToken,
      fails: { ...NO_TENANT, 409: "The tenant has too many tokens" },
      handle: async (call) =>
        tenants.addToken(tenantInPath(call), await call.body.json(newToken), callerName(call)),
    }),
    tenantRoute("listTenantTokens", "GET", `${ONE}/tokens`, {
      summary: "List a tenant's tokens, without their secrets",
      gives: tokenList,
      fails: NO_TENANT,
      handle: async (call) => ({ tokens: await tenants.tokens(tenantInPath(call)) }),
    }),
    tenantRoute("revokeTenantToken", "DELETE", `${ONE}/tokens/{id}`, {
      summary: "Revoke a token. Every relay refuses it within a second",
      gives: deleted,
      fails: { 404: "There is no such tenant or token" },
      async handle(call) {
        const { id = "" } = call.path;
        await tenants.revokeToken(tenantInPath(call), id, callerName(call));
        return { deleted: id };
      },
    }),
  ];
}
