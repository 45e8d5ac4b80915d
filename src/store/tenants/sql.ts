import type { KindSql } from "../records.js";
import * as counts from "./count-sql.js";
import * as tenants from "./tenant-sql.js";
import * as tokens from "./token-sql.js";
import * as webhooks from "./webhook-sql.js";

export const sql = {
  reads: { ...tenants.reads, ...tokens.reads, ...webhooks.reads, ...counts.reads },
  writes: { ...tenants.writes, ...tokens.writes, ...webhooks.writes },
  async commit(tx, batches) {
    const events = batches.flatMap((batch) => batch.tenantEvents ?? []);
    await webhooks.queueWebhooks(tx, events);
    await counts.addCounts(tx, events);
  },
  expire: async (tx) => (await counts.expireCounts(tx)) || tenants.expireDeleted(tx),
} satisfies KindSql;
