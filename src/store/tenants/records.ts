// Tenants, and the tokens, webhook endpoints and counts that each has. Times are milliseconds since
// the Unix epoch.
import type { WebhookFormat } from "../../config/webhooks.js";
import type { Counter } from "../feedback/records.js";
import type { Listing, PageRequest } from "../paging.js";

/** What the operator grants a tenant. A limit that is null is taken from the settings. */
export interface TenantTerms {
  readonly streams: readonly string[];
  readonly pools: readonly string[];
  readonly recipientsPerHour: number | null;
  readonly recipientsPerDay: number | null;
}

export interface Suspension {
  readonly at: number;
  readonly by: string;
  readonly reason: string;
}

export interface Tenant extends TenantTerms {
  readonly name: string;
  readonly createdAt: number;
  readonly suspension?: Suspension;
}

export const TENANT_ROLES = ["submit", "tenant"] as const;

/** A token, without its secret. */
export interface TenantToken {
  readonly id: string;
  readonly name: string;
  readonly role: (typeof TENANT_ROLES)[number];
  readonly createdAt: number;
}

export interface TenantWebhook {
  /** Also its endpoint's name in the outbox. No name in the settings can have this form. */
  readonly id: string;
  readonly tenant: string;
  readonly url: string;
  readonly events: readonly string[];
  readonly format: WebhookFormat;
  /** The key that signs its requests, encrypted. */
  readonly secret: string;
  readonly createdAt: number;
}

/**
 * Something that happened to a tenant or its mail. The commit counts it, and queues a webhook for
 * each of the tenant's endpoints that lists `event`.
 */
export interface TenantEvent {
  readonly tenant: string;
  readonly event: string;
  readonly payload: string;
  readonly counters?: readonly Counter[];
}

export type Counts = Record<Counter, number>;

/** A tenant whose queued mail must be held or released. */
export interface Unreconciled {
  readonly name: string;
  readonly suspended: boolean;
  readonly dueAt: number;
}

export const MOST_TOKENS = 100;
export const MOST_WEBHOOKS = 10;

export type Addition = "added" | "no-tenant" | "full";

export interface TenantStore {
  /** A name is `retired` while the history of a deleted tenant still bears it. */
  create(name: string, terms: TenantTerms): Promise<Tenant | "taken" | "retired">;
  get(name: string): Promise<Tenant | undefined>;
  list(page: PageRequest): Promise<Listing<Tenant>>;
  change(name: string, terms: Partial<TenantTerms>): Promise<Tenant | undefined>;
  /** Its tokens and endpoints go at once. The sweep removes the rest. */
  remove(name: string): Promise<"removed" | "no-tenant" | "has-mail" | "has-domains">;

  /** With no suspension, it resumes the tenant. False if that changes nothing. */
  setSuspension(name: string, suspension: Omit<Suspension, "at"> | undefined): Promise<boolean>;
  /** Tenants that were suspended or resumed a few seconds ago, and not yet marked as reconciled. */
  unreconciled(): Promise<Unreconciled[]>;
  /** Does nothing if the tenant has been suspended or resumed again meanwhile. */
  markReconciled(tenant: Unreconciled): Promise<void>;

  addToken(tenant: string, token: TenantToken, hash: string): Promise<Addition>;
  tokens(tenant: string): Promise<TenantToken[]>;
  removeToken(tenant: string, id: string): Promise<boolean>;
  findToken(hash: string): Promise<{ token: TenantToken; tenant: Tenant } | undefined>;

  addWebhook(webhook: TenantWebhook): Promise<Addition>;
  webhooks(tenant: string): Promise<TenantWebhook[]>;
  /** Also drops what was waiting to be sent to it. */
  removeWebhook(tenant: string, id: string): Promise<boolean>;
  /** Some of the endpoints that have a webhook due, chosen at random so that none is starved. */
  dueWebhooks(limit: number): Promise<TenantWebhook[]>;
  /** The next few endpoints of all tenants, in the order of their ids. */
  webhooksAfter(id: string): Promise<TenantWebhook[]>;
  replaceSecret(id: string, secret: string): Promise<void>;

  /** Counts recipients against both limits, or against neither. Gives the limit that was passed. */
  spend(
    tenant: string,
    recipients: number,
    limits: { readonly hour?: number; readonly day?: number },
  ): Promise<"hour" | "day" | undefined>;
  /** One row for each of the last UTC days that has counts, the oldest first. */
  dailyCounts(tenant: string, days: number): Promise<(Counts & { day: number })[]>;
  /**
   * Today's and yesterday's counts, since it was last resumed, of each tenant that is not
   * suspended, has sent at least `least` and has had a bounce or a complaint.
   */
  recentCounts(least: number): Promise<(Counts & { tenant: string })[]>;
}
