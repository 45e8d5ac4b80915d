import { z } from "zod";
import { TENANT_EVENTS, WEBHOOK_FORMATS } from "../../config/webhooks.js";
import type { TenantAdmin } from "../../directory/tenants/tenant-admin.js";
import type { TenantEndpoints } from "../../feedback/webhooks/tenant-endpoints.js";
import { named } from "./named-schemas.js";
import { callerName, tenantRoute, type Call, type Route } from "./route.js";
import { text, time } from "./shared-schemas.js";
import { deleted } from "./tenant-routes.js";
import { NO_TENANT, tenantInPath } from "./tenant-scope.js";

const webhook = named(
  "Webhook",
  z.object({
    id: text,
    url: text,
    events: z.array(text),
    format: z.enum(WEBHOOK_FORMATS),
    createdAt: time,
  }),
);
const newWebhook = named(
  "NewWebhook",
  z.strictObject({
    url: text.max(2000),
    events: z
      .array(z.enum(TENANT_EVENTS))
      .min(1)
      .max(100)
      .optional()
      .describe("By default, those of messages"),
  }),
);
const madeWebhook = named(
  "MadeWebhook",
  webhook.extend({ secret: text.describe("It signs each request, and is never shown again") }),
);
const webhookList = named("Webhooks", z.object({ webhooks: z.array(webhook) }));

const ALL = "/api/tenants/{name}/webhooks";

export function tenantWebhookRoutes(tenants: TenantAdmin, endpoints: TenantEndpoints): Route[] {
  const owner = async (call: Call): Promise<string> => (await tenants.get(tenantInPath(call))).name;
  return [
    tenantRoute("createWebhook", "POST", ALL, {
      summary: "Have a tenant's events sent to a URL",
      takes: { "application/json": newWebhook },
      status: 201,
      gives: madeWebhook,
      fails: { ...NO_TENANT, 409: "The tenant has too many webhooks" },
      handle: async (call) =>
        endpoints.add(await owner(call), await call.body.json(newWebhook), callerName(call)),
    }),
    tenantRoute("listWebhooks", "GET", ALL, {
      summary: "List a tenant's webhooks, without their secrets",
      gives: webhookList,
      fails: NO_TENANT,
      handle: async (call) => ({ webhooks: await endpoints.list(await owner(call)) }),
    }),
    tenantRoute("deleteWebhook", "DELETE", `${ALL}/{id}`, {
      summary: "Delete a webhook, and the events that wait for it",
      gives: deleted,
      fails: { 404: "There is no such tenant or webhook" },
      async handle(call) {
        const { id = "" } = call.path;
        await endpoints.remove(await owner(call), id, callerName(call));
        return { deleted: id };
      },
    }),
  ];
}
