import type { Access } from "../kinds.js";
import type { TenantStore } from "./records.js";

export function openTenants(access: Access): TenantStore {
  const { read, write } = access("tenants");
  return {
    create: (name, terms) => write("createTenant", name, terms),
    get: (name) => read("getTenant", name),
    async list({ after = "", limit }) {
      const found = await read("tenantsAfter", after, limit + 1);
      const entries = found.slice(0, limit);
      return found.length > limit ? { entries, next: entries.at(-1)?.name } : { entries };
    },
    change: (name, terms) => write("changeTenant", name, terms),
    remove: (name) => write("removeTenant", name),
    setSuspension: (name, suspension) => write("setSuspension", name, suspension),
    unreconciled: () => read("unreconciled"),
    markReconciled: (tenant) => write("markReconciled", tenant),
    addToken: (tenant, token, hash) => write("addToken", tenant, token, hash),
    tokens: (tenant) => read("listTokens", tenant),
    removeToken: (tenant, id) => write("removeToken", tenant, id),
    findToken: (hash) => read("findToken", hash),
    addWebhook: (webhook) => write("addWebhook", webhook),
    webhooks: (tenant) => read("listWebhooks", tenant),
    removeWebhook: (tenant, id) => write("removeWebhook", tenant, id),
    dueWebhooks: (limit) => read("dueWebhooks", limit),
    webhooksAfter: (id) => read("webhooksAfter", id),
    replaceSecret: (id, secret) => write("replaceSecret", id, secret),
    spend: (tenant, recipients, limits) => write("spendRecipients", tenant, recipients, limits),
    dailyCounts: (tenant, days) => read("dailyCounts", tenant, days),
    recentCounts: (least) => read("recentCounts", least),
  };
}
