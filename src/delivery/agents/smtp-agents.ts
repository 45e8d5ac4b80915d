// The delivery agents that speak SMTP. An agent finds the next hops for its recipients, from the
// settings or from MX records, and tries them in turn over pooled connections.
import { causeOf } from "../../base/problem.js";
import type { DirectSettings, Upstream } from "../../config/upstream.js";
import { domainOf } from "../../message/domain.js";
import { notSent, type DeliveryAgent } from "./agent.js";
import { DirectRoute } from "./direct/direct-route.js";
import { Failover } from "./failover.js";
import type { AgentContext, NextHop } from "./next-hop.js";
import { Pool } from "./pool.js";
import { relayHop } from "./relay-hop.js";
import type { SendContext, TrackedRecipient } from "./send-to-hop.js";

/** Gives a route's agent for one destination, whose shaping limits the reuse of a connection. */
export type AgentFactory = (messagesPerConnection: number) => DeliveryAgent;

/** The agents of one set of settings. They share idle connections, and know which servers fail. */
export class SmtpAgents {
  readonly #direct: DirectSettings;
  readonly #context: AgentContext;
  readonly #pool: Pool;
  readonly #failover: Failover;

  constructor(direct: DirectSettings, context: AgentContext) {
    this.#direct = direct;
    this.#context = context;
    this.#pool = new Pool(context.network.clock);
    this.#failover = new Failover(context.network.clock, context.log);
  }

  /** Takes a route's upstreams, each with its path in the settings. Opens no connection yet. */
  forUpstreams(upstreams: readonly [Upstream, string][]): AgentFactory {
    const hops = this.#nextHops(upstreams);
    return (messagesPerConnection) => ({
      deliver: async (message, recipients) => {
        const tracked: TrackedRecipient[] = recipients.map((recipient) => ({ recipient }));
        const sending = { message, pool: this.#pool, messagesPerConnection };
        let cause = "it was not tried";
        try {
          if (Array.isArray(hops)) await this.#failover.deliver(hops, tracked, sending);
          else await this.#sendDirect(hops, tracked, sending);
        } catch (error) {
          // Recipients that a server has already accepted keep that result.
          cause = causeOf(error);
        }
        return tracked.map(({ result }) => result ?? notSent(cause));
      },
    });
  }

  /** Closes idle connections now, and each busy one when its transaction ends. */
  close(): void {
    this.#pool.close();
  }

  #nextHops(upstreams: readonly [Upstream, string][]): NextHop[] | DirectRoute {
    const hops: NextHop[] = [];
    for (const [upstream, setting] of upstreams) {
      if (upstream.kind === "relay") hops.push(relayHop(upstream, setting, this.#context));
      else return new DirectRoute(upstream, setting, this.#direct, this.#context);
    }
    return hops;
  }

  /** A large receiver's domains share a destination, but each has its own MX and MTA-STS policy. */
  async #sendDirect(
    route: DirectRoute,
    tracked: readonly TrackedRecipient[],
    sending: SendContext,
  ): Promise<void> {
    const domains = tracked.map(({ recipient }) => domainOf(recipient.address));
    for (const domain of new Set(domains)) {
      const atDomain = tracked.filter((_, at) => domains[at] === domain);
      const plan = await route.hopsFor(domain);
      if (Array.isArray(plan)) await this.#failover.deliver(plan, atDomain, sending);
      else for (const each of atDomain) each.result = plan;
    }
  }
}
