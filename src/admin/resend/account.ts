// A Resend account is one of our tenants. Its API keys are the tenant's tokens, and its webhooks
// are those of the tenant's endpoints that have Resend's format.
import { z } from "zod";
import { fromResendEvents, RESEND_EVENTS, toResendEvents } from "../../config/resend-events.js";
import type { ShownWebhook } from "../../feedback/webhooks/tenant-endpoints.js";
import { withoutNulls } from "../api/compose.js";
import { callerName, tenantOf, type Call, type Route } from "../api/route.js";
import { text } from "../api/shared-schemas.js";
import type { TenantServices } from "../tenant-services.js";
import { lacking, resendFailure } from "./errors.js";
import { listQuery, pageFrom } from "./lists.js";
import { iso, resendRoute } from "./route.js";

const newKey = z.preprocess(
  (given) => withoutNulls(given, 1),
  z.strictObject({
    name: text,
    permission: z.enum(["full_access", "sending_access"]).default("full_access"),
    domain_id: text.optional(),
  }),
);

const newWebhook = z.strictObject({
  endpoint: text.max(2000),
  events: z.array(text.max(100)).min(1).max(100),
});

type Account = TenantServices & { readonly tenant: string };
type AccountOf = (call: Call) => Account;

export function resendAccountRoutes(services: TenantServices | undefined): Route[] {
  const accountOf: AccountOf = (call) => {
    const tenant = tenantOf(call);
    if (services && tenant !== undefined) return { ...services, tenant };
    const why = "API keys and webhooks belong to a tenant, so call this with a tenant's token.";
    throw resendFailure("invalid_access", `${why} The operator's own are in the settings.`);
  };
  return [...keyRoutes(accountOf), ...webhookRoutes(accountOf)];
}

function keyRoutes(accountOf: AccountOf): Route[] {
  return [
    resendRoute("CreateApiKey", "POST /api-keys", "tenant", {
      summary: "Make a token for the caller's tenant",
      status: 201,
      async handle(call) {
        const { admin, tenant } = accountOf(call);
        const { name, permission, domain_id } = await call.body.json(newKey);
        if (domain_id) {
          const remedy =
            "A key sends as any domain of its tenant, so give the domain its own tenant.";
          throw lacking("keys for a single domain", remedy);
        }
        const role = permission === "full_access" ? "tenant" : "submit";
        const { id, token } = await admin.addToken(tenant, { name, role }, callerName(call));
        return { id, token };
      },
    }),
    resendRoute("ListApiKeys", "GET /api-keys", "tenant", {
      summary: "List the tenant's tokens, the newest first",
      query: listQuery,
      async handle(call) {
        const { admin, tenant } = accountOf(call);
        const keys = (await admin.tokens(tenant))
          .toSorted((a, b) => b.createdAt - a.createdAt)
          .map(({ id, name, createdAt }) => {
            return { id, name, created_at: iso(createdAt), last_used_at: null };
          });
        return pageFrom(keys, call);
      },
    }),
    resendRoute("DeleteApiKey", "DELETE /api-keys/{id}", "tenant", {
      summary: "Revoke a token",
      async handle(call) {
        const { admin, tenant } = accountOf(call);
        const { id = "" } = call.path;
        await admin.revokeToken(tenant, id, callerName(call));
        return { object: "api_key", id, deleted: true };
      },
    }),
  ];
}

/** Resend's ids are bare UUIDs, and ours have a prefix. */
const bareId = (id: string): string => id.replace(/^wh:/, "");

function shown({
  id,
  url,
  events,
  createdAt,
}: ShownWebhook): { id: string } & Record<string, unknown> {
  return {
    id: bareId(id),
    endpoint: url,
    events: toResendEvents(events),
    status: "enabled",
    created_at: iso(createdAt),
  };
}

function ourEvents(names: readonly string[]): string[] {
  const unknown = names.find((name) => fromResendEvents([name]).length === 0);
  if (unknown === undefined) return fromResendEvents(names);
  throw lacking(`event ${JSON.stringify(unknown)}`, `It sends ${RESEND_EVENTS.join(", ")}.`);
}

function webhookRoutes(accountOf: AccountOf): Route[] {
  async function all(call: Call): Promise<ShownWebhook[]> {
    const { endpoints, tenant } = accountOf(call);
    return (await endpoints.list(tenant)).filter(({ format }) => format === "resend").reverse();
  }
  async function one(call: Call): Promise<ShownWebhook> {
    const found = (await all(call)).find(({ id }) => bareId(id) === call.path["id"]);
    if (found) return found;
    throw resendFailure("not_found", "You have no webhook with that id.");
  }
  return [
    resendRoute("CreateWebhook", "POST /webhooks", "tenant", {
      summary: "Have the tenant's events sent to a URL, in Resend's format",
      status: 201,
      async handle(call) {
        const { endpoints, tenant } = accountOf(call);
        const { endpoint: url, events } = await call.body.json(newWebhook);
        const wanted = { url, events: ourEvents(events), format: "resend" } as const;
        const { id, secret } = await endpoints.add(tenant, wanted, callerName(call));
        return { object: "webhook", id: bareId(id), signing_secret: secret };
      },
    }),
    resendRoute("ListWebhooks", "GET /webhooks", "tenant", {
      summary: "List the tenant's webhooks that have Resend's format, the newest first",
      query: listQuery,
      handle: async (call) => pageFrom((await all(call)).map(shown), call),
    }),
    resendRoute("GetWebhook", "GET /webhooks/{id}", "tenant", {
      summary: "A webhook, without its secret",
      handle: async (call) => ({ object: "webhook", ...shown(await one(call)) }),
    }),
    resendRoute("DeleteWebhook", "DELETE /webhooks/{id}", "tenant", {
      summary: "Delete a webhook, and the events that wait for it",
      async handle(call) {
        const { endpoints, tenant } = accountOf(call);
        const { id } = await one(call);
        await endpoints.remove(tenant, id, callerName(call));
        return { object: "webhook", id: bareId(id), deleted: true };
      },
    }),
  ];
}
