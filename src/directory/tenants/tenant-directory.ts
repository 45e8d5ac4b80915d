// Tenants are the operator's customers. Each has its own tokens, domains, mail, suppression list,
// webhooks, limits and counts, all of them in the store.
//
// This file answers what the path of a message asks: whose token this is, whether the tenant is
// within its limits, and whether its mail must be held. tenant-admin.ts makes the changes.
import type { Clock } from "../../base/clock.js";
import type { Settings } from "../../config/schema.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { Tenant, TenantStore } from "../../store/tenants/records.js";
import type { Tenants, Token } from "../directory.js";
import { RecentReads } from "./recent-reads.js";
import { heldReason } from "./suspension.js";
import { hashOfToken, isTokenSecret } from "./token-secrets.js";

export class TenantDirectory implements Tenants {
  readonly #store: TenantStore;
  readonly #settings: () => Settings;
  readonly #tenants: RecentReads<Tenant | undefined>;
  readonly #tokens: RecentReads<Token | undefined>;

  constructor(store: TenantStore, settings: () => Settings, clock: Clock) {
    this.#store = store;
    this.#settings = settings;
    this.#tenants = new RecentReads(clock, (name) => store.get(name));
    this.#tokens = new RecentReads(clock, (hash) => this.#readToken(hash));
  }

  async token(secret: string): Promise<Token | undefined> {
    return isTokenSecret(secret) ? this.#tokens.get(hashOfToken(secret)) : undefined;
  }

  get(name: string): Promise<Tenant | undefined> {
    return this.#tenants.get(name);
  }

  async admitRecipients(name: string, count: number): Promise<void> {
    const tenant = await this.#existing(name);
    const defaults = this.#settings().directory?.tenants;
    const hour = tenant.recipientsPerHour ?? defaults?.recipientsPerHour;
    const day = tenant.recipientsPerDay ?? defaults?.recipientsPerDay;
    if (hour === undefined && day === undefined) return;
    const passed = await this.#store.spend(name, count, { hour, day });
    if (!passed) return;
    const limit = passed === "hour" ? `${hour} recipients an hour` : `${day} recipients a day`;
    const text = `Over the limit of ${limit} for tenant ${name}. Try again later`;
    throw new Refusal("recipient-rate", 451, "4.7.1", text);
  }

  async whyHeld(name: string): Promise<string | undefined> {
    return (await this.#existing(name)).suspension && heldReason(name);
  }

  changed(): void {
    this.#tenants.clear();
    this.#tokens.clear();
  }

  /** A tenant may be deleted while its message is arriving. */
  async #existing(name: string): Promise<Tenant> {
    const tenant = await this.get(name);
    if (tenant) return tenant;
    throw new Refusal("login", 550, "5.7.1", `Tenant ${name} has been deleted`);
  }

  async #readToken(hash: string): Promise<Token | undefined> {
    const found = await this.#store.findToken(hash);
    if (!found) return undefined;
    const { name: tenant, streams, pools } = found.tenant;
    // No name in the settings has a slash, so this cannot pass for one of the operator's tokens.
    const name = `${tenant}/${found.token.name}`;
    return { name, role: found.token.role, tenant, rights: { user: name, tenant, streams, pools } };
  }
}
