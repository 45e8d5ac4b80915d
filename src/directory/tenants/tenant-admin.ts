// Everything that can be done to a tenant and its tokens. The API and the `tenant` command are
// front ends to it. A method rejects with a `Problem` if the input is wrong.
import { randomUUID } from "node:crypto";
import { DAY, type Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { Problem } from "../../base/problem.js";
import type { Settings } from "../../config/schema.js";
import type { Listing, PageRequest } from "../../store/paging.js";
import { newQueueId } from "../../store/queue/queue-id.js";
import type { Store } from "../../store/store.js";
import {
  MOST_TOKENS,
  type Counts,
  type Tenant,
  type TenantStore,
  type TenantTerms,
  type TenantToken,
} from "../../store/tenants/records.js";
import { openTenants } from "../../store/tenants/view.js";
import { excessiveRate, reconcile } from "./suspension.js";
import { noTenant, TenantProblem } from "./tenant-problem.js";
import { hashOfToken, newTokenSecret } from "./token-secrets.js";

interface TenantAdminContext {
  readonly store: Pick<Store, "access" | "act" | "commit">;
  readonly settings: () => Pick<Settings, "directory" | "streams" | "webhooks">;
  /** Called after each change. Resolves once the caller's next request is sure to see it. */
  readonly changed: () => void | Promise<void>;
  readonly clock: Clock;
  readonly log: Log;
}

/** Lower case only, so that two tenants' names never differ just in case. */
const NAME = /^[a-z\d][a-z\d._-]{0,63}$/;
const POOL_NAME = /^[\w.-]{1,64}$/;
const TOKEN_NAME = /^[^\p{C}\p{Zl}\p{Zp}]{1,64}$/u;

const quoted = (text: string): string => JSON.stringify(text.slice(0, 80));

export class TenantAdmin {
  readonly #context: TenantAdminContext;
  readonly #tenants: TenantStore;

  constructor(context: TenantAdminContext) {
    this.#context = context;
    this.#tenants = openTenants(context.store.access);
  }

  async create(name: string, terms: Partial<TenantTerms>, by: string): Promise<Tenant> {
    if (!NAME.test(name)) {
      throw new Problem(
        `${quoted(name)} cannot be a tenant's name. Use up to 64 lower-case letters, digits, dots, ` +
          "hyphens and underscores, starting with a letter or a digit.",
      );
    }
    this.#checkTerms(terms);
    const { streams = [], pools = [], recipientsPerHour = null, recipientsPerDay = null } = terms;
    const tenant = await this.#tenants.create(name, {
      streams,
      pools,
      recipientsPerHour,
      recipientsPerDay,
    });
    if (tenant === "taken") throw new TenantProblem("conflict", `Tenant ${name} exists already.`);
    if (tenant === "retired") {
      const text = `A deleted tenant was called ${name}, and the name is free only once its history has expired. Choose another.`;
      throw new TenantProblem("conflict", text);
    }
    await this.#done("tenant created", { tenant: name, by });
    return tenant;
  }

  async get(name: string): Promise<Tenant> {
    const tenant = NAME.test(name) && (await this.#tenants.get(name));
    if (tenant) return tenant;
    throw noTenant(name);
  }

  async list(page: PageRequest): Promise<Listing<Tenant>> {
    if (page.after === undefined || NAME.test(page.after)) return this.#tenants.list(page);
    throw new Problem(`${quoted(page.after)} is not the "next" of an earlier page.`);
  }

  /** Changes the terms that are given, and keeps the others. */
  async change(name: string, terms: Partial<TenantTerms>, by: string): Promise<Tenant> {
    await this.get(name);
    this.#checkTerms(terms);
    const tenant = await this.#tenants.change(name, terms);
    if (!tenant) throw noTenant(name);
    await this.#done("tenant changed", { tenant: name, by, ...terms });
    return tenant;
  }

  /** Refuses while the tenant has mail or domains, so that neither is ever lost as a side effect. */
  async remove(name: string, by: string): Promise<void> {
    await this.get(name);
    const result = await this.#tenants.remove(name);
    if (result === "removed") return this.#done("tenant deleted", { tenant: name, by });
    if (result === "no-tenant") throw noTenant(name);
    const remedy =
      result === "has-mail"
        ? `mail in the queue. Let it be sent, or run: sealpost queue delete --tenant ${name}`
        : "domains. Delete them first.";
    throw new TenantProblem("conflict", `Tenant ${name} still has ${remedy}`);
  }

  /** Returns the number of recipients that were queued, and are now held. */
  suspend(name: string, reason: string, by: string): Promise<number> {
    return this.#setSuspension(name, by, reason);
  }

  /** Returns the number of recipients that were released. */
  resume(name: string, by: string): Promise<number> {
    return this.#setSuspension(name, by);
  }

  /** Finishes the suspensions and resumptions that any relay or command has begun. */
  async reconcileAll(): Promise<void> {
    for (const tenant of await this.#tenants.unreconciled()) {
      await this.#reconcile(tenant.name, tenant.suspended);
      await this.#tenants.markReconciled(tenant);
    }
  }

  /** Suspends each tenant that has reached a rate of `directory.tenants.suspend`. */
  async suspendByRate(): Promise<void> {
    const limits = this.#context.settings().directory?.tenants.suspend;
    if (!limits?.bounceRate && !limits?.complaintRate) return;
    for (const counts of await this.#tenants.recentCounts(limits.minimum)) {
      const reason = excessiveRate(counts, limits);
      if (reason) await this.suspend(counts.tenant, reason, "the relay");
    }
  }

  /** The counts of each of the last UTC days on which anything happened. */
  async dailyCounts(name: string, days: number): Promise<(Counts & { date: string })[]> {
    await this.get(name);
    return (await this.#tenants.dailyCounts(name, days)).map(({ day, ...counts }) => {
      return { date: new Date(day * DAY).toISOString().slice(0, 10), ...counts };
    });
  }

  /** The result holds the secret, which cannot be read again. */
  async addToken(
    tenant: string,
    { name, role }: Pick<TenantToken, "name" | "role">,
    by: string,
  ): Promise<TenantToken & { token: string }> {
    await this.get(tenant);
    if (!TOKEN_NAME.test(name)) {
      throw new Problem("A token's name must be 1 to 64 characters, on one line.");
    }
    const token = { id: randomUUID(), name, role, createdAt: this.#context.clock.now() };
    const secret = newTokenSecret();
    const result = await this.#tenants.addToken(tenant, token, hashOfToken(secret));
    if (result === "no-tenant") throw noTenant(tenant);
    if (result === "full") {
      const text = `Tenant ${tenant} has ${MOST_TOKENS} tokens, which is the limit. Revoke one first.`;
      throw new TenantProblem("conflict", text);
    }
    this.#context.log.info({ tenant, id: token.id, role, by }, "token created");
    return { ...token, token: secret };
  }

  async tokens(tenant: string): Promise<TenantToken[]> {
    await this.get(tenant);
    return this.#tenants.tokens(tenant);
  }

  async revokeToken(tenant: string, id: string, by: string): Promise<void> {
    const known = (await this.tokens(tenant)).some((token) => token.id === id);
    if (!known || !(await this.#tenants.removeToken(tenant, id))) {
      throw new TenantProblem(
        "not-found",
        `Tenant ${tenant} has no token with the id ${quoted(id)}.`,
      );
    }
    await this.#done("token revoked", { tenant, id, by });
  }

  /** Suspends the tenant if there is a reason, and otherwise resumes it. */
  async #setSuspension(tenant: string, by: string, reason?: string): Promise<number> {
    const { changed, log } = this.#context;
    await this.get(tenant);
    const suspension = reason === undefined ? undefined : { by, reason };
    if (await this.#tenants.setSuspension(tenant, suspension)) {
      await changed();
      if (suspension) log.warn({ tenant, by, reason }, "tenant suspended");
      else log.info({ tenant, by }, "tenant resumed");
      await this.#announce(suspension ? "tenant.suspended" : "tenant.resumed", tenant, reason);
    }
    return this.#reconcile(tenant, suspension !== undefined);
  }

  /** A walk of a long queue may outlast the next change. Its work must then be undone. */
  async #reconcile(tenant: string, suspended: boolean): Promise<number> {
    const recipients = await reconcile(this.#context.store, tenant, suspended);
    const now = (await this.#tenants.get(tenant))?.suspension !== undefined;
    if (now !== suspended) await this.#reconcile(tenant, now);
    return recipients;
  }

  /** Queues a webhook for each endpoint that lists the event, the operator's and the tenant's. */
  async #announce(
    event: "tenant.suspended" | "tenant.resumed",
    tenant: string,
    reason?: string,
  ): Promise<void> {
    const { store, settings, clock } = this.#context;
    const now = clock.now();
    const data = { tenant, reason: reason ?? null };
    const payload = JSON.stringify({ type: event, timestamp: new Date(now).toISOString(), data });
    const webhooks = settings()
      .webhooks.filter(({ events }) => events.includes(event))
      .map(({ name }) => ({ id: `msg_${newQueueId(now)}`, endpoint: name, payload }));
    await store.commit({ webhooks, tenantEvents: [{ tenant, event, payload }] });
  }

  #checkTerms({ streams = [], pools = [] }: Partial<TenantTerms>): void {
    const known = this.#context.settings().streams.map(({ name }) => name);
    for (const stream of streams.filter((name) => !known.includes(name))) {
      throw new Problem(`${quoted(stream)} is not under streams in the settings.`);
    }
    for (const pool of pools.filter((name) => !POOL_NAME.test(name))) {
      throw new Problem(`${quoted(pool)} is not the name of a pool.`);
    }
  }

  async #done(message: string, fields: Record<string, unknown>): Promise<void> {
    await this.#context.changed();
    this.#context.log.info(fields, message);
  }
}
