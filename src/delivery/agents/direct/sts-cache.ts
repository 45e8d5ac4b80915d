// Fetches and caches a domain's MTA-STS policy (RFC 8461 §3.3, §5.1). The cache is what stops an
// attacker from removing a policy by blocking DNS or HTTPS. It is therefore kept in the store's
// shared state, where it survives a restart and serves every relay.
import { z } from "zod";
import { DAY, MINUTE } from "../../../base/clock.js";
import { causeOf } from "../../../base/problem.js";
import type { DirectSettings } from "../../../config/upstream.js";
import { addressRecords } from "../../../net/dial.js";
import { webRequest } from "../../../net/http/request.js";
import type { AgentContext } from "../next-hop.js";
import { onlyPrivate, permitted } from "./exchangers.js";
import { Memo } from "./memo.js";
import { announcedId, parsePolicy, type StsPolicy } from "./sts-policy.js";

const stored = z.object({
  id: z.string(),
  fetchedAt: z.number(),
  mode: z.enum(["enforce", "testing", "none"]),
  mx: z.array(z.string()),
  maxAge: z.number(),
});

type Stored = z.output<typeof stored>;

/** RFC 8461 §3.3: after a failed fetch, wait this long before fetching the same policy id again. */
const PAUSE_AFTER_FAILURE = 5 * MINUTE;

export class StsCache {
  readonly #context: AgentContext;
  readonly #direct: DirectSettings;
  readonly #ca: string[] | undefined;
  readonly #fetches: Memo<StsPolicy | undefined>;

  constructor(context: AgentContext, direct: DirectSettings, ca: string[] | undefined) {
    this.#context = context;
    this.#direct = direct;
    this.#ca = ca;
    this.#fetches = new Memo(context.network.clock, PAUSE_AFTER_FAILURE, (policy) => !policy);
  }

  /** Rejects if the shared state cannot be read, since it may hold a policy that we must obey. */
  async policyOf(domain: string): Promise<StsPolicy | undefined> {
    const { resolver, clock } = this.#context.network;
    const [cached, txt] = await Promise.all([
      this.#read(domain),
      resolver.txt(`_mta-sts.${domain}`),
    ]);
    const id = (txt.kind === "found" ? announcedId(txt.records) : undefined) ?? cached?.id;
    if (id === undefined) return undefined;
    // RFC 8461 §10.2: refresh the policy well before it expires, so that an attacker would have to
    // block it for a long time.
    const young = cached && clock.now() - cached.fetchedAt < Math.min(DAY, cached.maxAge / 2);
    if (young && cached.id === id) return cached;
    return (await this.#fetches.get(`${domain} ${id}`, () => this.#renew(domain, id))) ?? cached;
  }

  async #read(domain: string): Promise<Stored | undefined> {
    const entry = await this.#context.state.get(`mta-sts:${domain}`);
    const policy = entry && stored.safeParse(JSON.parse(entry.value)).data;
    const now = this.#context.network.clock.now();
    return policy && now < policy.fetchedAt + policy.maxAge ? policy : undefined;
  }

  async #renew(domain: string, id: string): Promise<StsPolicy | undefined> {
    const { network, state, log } = this.#context;
    const policy = await this.#fetch(`mta-sts.${domain}`);
    if (typeof policy === "string") {
      log.warn({ domain, cause: policy }, "cannot fetch the MTA-STS policy");
      return undefined;
    }
    const value = JSON.stringify({ id, fetchedAt: network.clock.now(), ...policy });
    await state
      .put(`mta-sts:${domain}`, value, { keepFor: Math.max(policy.maxAge, 1) })
      .catch((error) => log.warn({ domain, cause: causeOf(error) }, "cannot store a policy"));
    return policy;
  }

  async #fetch(host: string): Promise<StsPolicy | string> {
    const { network } = this.#context;
    const answer = await addressRecords(network.resolver, host);
    if (answer.kind === "failed") return answer.cause;
    if (answer.kind !== "found") return `${host} has no address`;
    const addresses = permitted(answer.records, this.#direct);
    if (addresses.length === 0) return onlyPrivate(host);
    const location = `https://${host}:${this.#direct.mtaStsPort}/.well-known/mta-sts.txt`;
    if (!URL.canParse(location)) return `${host} is no host name`;
    const response = await webRequest(network, { url: new URL(location), addresses, ca: this.#ca });
    if (typeof response === "string") return response;
    // §3.3: a redirect is not followed.
    if (response.status !== 200) return `it answered HTTP ${response.status}`;
    if (response.mediaType !== "text/plain") return "it is not served as text/plain";
    return parsePolicy(response.text);
  }
}
