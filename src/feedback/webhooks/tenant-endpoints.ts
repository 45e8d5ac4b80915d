// Tenants' webhook endpoints: adding and removing them, and giving the sender those that have work.
//
// A tenant chooses the URL, so it must not be able to make the relay call into the operator's
// network. An address in the URL is refused here at once. A host name can change its address later,
// so post.ts checks the very addresses that it connects to.
import { randomBytes, randomUUID } from "node:crypto";
import { isIP } from "node:net";
import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { RepeatLimiter } from "../../base/log/repeats.js";
import { Problem } from "../../base/problem.js";
import type { Settings } from "../../config/schema.js";
import { WEBHOOK_EVENTS, type WebhookEndpoint } from "../../config/webhooks.js";
import { noTenant, TenantProblem } from "../../directory/tenants/tenant-problem.js";
import { isPrivateAddress } from "../../dns/private-address.js";
import { SecretBox } from "../../keys/secret-box.js";
import {
  MOST_WEBHOOKS,
  type TenantStore,
  type TenantWebhook,
} from "../../store/tenants/records.js";

interface EndpointContext {
  readonly tenants: TenantStore;
  readonly settings: () => Pick<Settings, "directory">;
  readonly clock: Clock;
  readonly log: Log;
}

type WantedWebhook = Pick<TenantWebhook, "url"> & Partial<Pick<TenantWebhook, "events" | "format">>;

export type ShownWebhook = Omit<TenantWebhook, "secret" | "tenant">;

/** The most endpoints that the sender is given in one round. */
const ROUND = 200;
const MOST_REMEMBERED = 10_000;

export class TenantEndpoints {
  /** The endpoints that had a webhook due at the last `refresh`. */
  due: readonly WebhookEndpoint[] = [];
  readonly #context: EndpointContext;
  readonly #repeats: RepeatLimiter;
  /** The sender takes a new object for a changed endpoint and ends its back-off, so each is kept. */
  readonly #known = new Map<string, WebhookEndpoint>();
  #secrets: readonly string[] = [];
  #secretBox = new SecretBox([]);

  constructor(context: EndpointContext) {
    this.#context = context;
    this.#repeats = new RepeatLimiter(context.clock);
  }

  /** The result holds the signing secret, which is never shown again. */
  async add(
    tenant: string,
    { url, events = WEBHOOK_EVENTS, format = "sealpost" }: WantedWebhook,
    by: string,
  ): Promise<ShownWebhook & { secret: string }> {
    const { tenants, clock, log } = this.#context;
    const id = `wh:${randomUUID()}`;
    const shown = { id, url: this.#checkUrl(url), events, format, createdAt: clock.now() };
    const key = randomBytes(32);
    const secret = await this.#box().encrypt(key, id);
    const result = await tenants.addWebhook({ ...shown, tenant, secret });
    if (result === "no-tenant") throw noTenant(tenant);
    if (result === "full") {
      const text = `Tenant ${tenant} has ${MOST_WEBHOOKS} webhooks, which is the limit. Delete one first.`;
      throw new TenantProblem("conflict", text);
    }
    log.info({ tenant, webhook: id, by }, "webhook added");
    return { ...shown, secret: `whsec_${key.toString("base64")}` };
  }

  async list(tenant: string): Promise<ShownWebhook[]> {
    const webhooks = await this.#context.tenants.webhooks(tenant);
    return webhooks.map(({ id, url, events, format, createdAt }) => ({
      id,
      url,
      events,
      format,
      createdAt,
    }));
  }

  async remove(tenant: string, id: string, by: string): Promise<void> {
    const known = (await this.list(tenant)).some((webhook) => webhook.id === id);
    if (!known || !(await this.#context.tenants.removeWebhook(tenant, id))) {
      throw new TenantProblem("not-found", `Tenant ${tenant} has no webhook with that id.`);
    }
    this.#context.log.info({ tenant, webhook: id, by }, "webhook deleted");
  }

  /** One query finds the endpoints that have work, so idle ones are not polled one by one. */
  async refresh(): Promise<void> {
    const due = await this.#context.tenants.dueWebhooks(ROUND);
    if (this.#known.size > MOST_REMEMBERED) this.#known.clear();
    const endpoints = await Promise.all(due.map((webhook) => this.#endpointOf(webhook)));
    this.due = endpoints.filter((endpoint) => endpoint !== undefined);
  }

  /** While `directory.secret` is being changed, moves every signing secret to the first one. */
  async reencrypt(): Promise<void> {
    const { tenants } = this.#context;
    const box = this.#box();
    if (this.#secrets.length < 2) return;
    const [newest] = await box.ids();
    for (let after: string | undefined = ""; after !== undefined;) {
      const webhooks: TenantWebhook[] = await tenants.webhooksAfter(after);
      for (const { id, secret } of webhooks) {
        if (secret.startsWith(`${newest}.`)) continue;
        const key = await box.decrypt(secret, id);
        if (key.kind !== "decrypted") continue;
        await tenants.replaceSecret(id, await box.encrypt(key.bytes, id));
      }
      after = webhooks.at(-1)?.id;
    }
  }

  async #endpointOf({
    id,
    tenant,
    url,
    format,
    secret,
  }: TenantWebhook): Promise<WebhookEndpoint | undefined> {
    if (this.#known.has(id)) return this.#known.get(id);
    const key = await this.#box().decrypt(secret, id);
    if (key.kind !== "decrypted") {
      const cause =
        key.kind === "damaged"
          ? "its stored signing secret is damaged"
          : "directory.secret is not the one that its signing secret was stored under";
      const line = this.#repeats.admit(id, { tenant, webhook: id, cause });
      if (line) this.#context.log.error(line, "cannot send webhooks; they wait");
      return undefined;
    }
    const endpoint = {
      name: id,
      url,
      secret: [Buffer.from(key.bytes)],
      format,
      events: [],
      mayReach: this.#mayReach,
    };
    this.#known.set(id, endpoint);
    return endpoint;
  }

  readonly #mayReach = (address: string): boolean => {
    const allowed = this.#context.settings().directory?.tenants.webhookNetworks ?? [];
    return !isPrivateAddress(address) || allowed.some((network) => network.contains(address));
  };

  #checkUrl(given: string): string {
    const url = URL.canParse(given) ? new URL(given) : undefined;
    if (url?.protocol !== "https:" && url?.protocol !== "http:") {
      throw new Problem("url must start with https:// or http://.");
    }
    if (url.username || url.password) {
      throw new Problem(
        "url may not hold a name or a password. Check each request's signature instead.",
      );
    }
    // The URL parser has already turned forms such as 0x7f.1 into the usual one.
    const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
    const address = /(^|\.)localhost\.?$/.test(host) ? "127.0.0.1" : host;
    if (!isIP(address) || this.#mayReach(address)) return url.href;
    throw new Problem(
      `${host} is a private address. The operator can allow it in directory.tenants.webhookNetworks.`,
    );
  }

  /** A box is costly to make, so it is kept until a reload replaces the secrets. */
  #box(): SecretBox {
    const secrets = this.#context.settings().directory?.secret ?? this.#secrets;
    if (secrets !== this.#secrets) this.#secretBox = new SecretBox((this.#secrets = secrets));
    return this.#secretBox;
  }
}
