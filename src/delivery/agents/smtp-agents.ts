// The delivery agents that speak SMTP. An agent finds the next hops for its recipients, from the
// settings or from MX records, and tries them in turn over pooled connections.
import { causeOf } from "../../base/problem.js";
import type { DirectSettings, Upstream } from "../../config/upstream.js";
import { domainOf } from "../../message/domain.js";
import { notSent, type DeliveryAgent, type FailingUpstream } from "./agent.js";
import { DirectRoute } from "./direct/direct-route.js";
import { Failover } from "./failover.js";
import type { AgentContext, NextHop } from "./next-hop.js";
import { Pool } from "./pool.js";
import { relayHop } from "./relay-hop.js";
import type { SendContext, TrackedRecipient } from "./send-to-hop.js";

/** Gives a route's agent for one destination, whose shaping limits the reuse of a connection. */
export type AgentFactory = (messagesPerConnection: number) => DeliveryAgent;

/** The agents of one set of settings. They share idle connections, and know which servers fail. */
export interface SmtpAgents {
  /** Takes a route's upstreams, each with its path in the settings. Opens no connection yet. */
  forUpstreams(upstreams: readonly [Upstream, string][]): AgentFactory;
  failingUpstreams(): FailingUpstream[];
  /** Closes idle connections now, and each busy one when its transaction ends. */
  close(): void;
}

export function smtpAgents(direct: DirectSettings, context: AgentContext): SmtpAgents {
  const pool = new Pool(context.network.clock);
  const failover = new Failover(context.network.clock, context.log);
  const lists: NextHop[][] = [];

  function nextHops(upstreams: readonly [Upstream, string][]): NextHop[] | DirectRoute {
    const hops: NextHop[] = [];
    for (const [upstream, setting] of upstreams) {
      if (upstream.kind === "direct") return new DirectRoute(upstream, setting, direct, context);
      hops.push(relayHop(upstream, setting, context));
    }
    return hops;
  }

  function forUpstreams(upstreams: readonly [Upstream, string][]): AgentFactory {
    const hops = nextHops(upstreams);
    if (Array.isArray(hops)) lists.push(hops);
    return (messagesPerConnection) => ({
      async deliver(message, recipients) {
        const tracked: TrackedRecipient[] = recipients.map((recipient) => ({ recipient }));
        const sending = { message, pool, messagesPerConnection };
        let cause = "it was not tried";
        try {
          if (Array.isArray(hops)) await failover.deliver(hops, tracked, sending);
          else await sendDirect(hops, tracked, sending);
        } catch (error) {
          // Recipients that a server has already accepted keep that result.
          cause = causeOf(error);
        }
        return tracked.map(({ result }) => result ?? notSent(cause));
      },
    });
  }

  /** A large receiver's domains share a destination, but each has its own MX and MTA-STS policy. */
  async function sendDirect(
    route: DirectRoute,
    tracked: readonly TrackedRecipient[],
    sending: SendContext,
  ): Promise<void> {
    const domains = tracked.map(({ recipient }) => domainOf(recipient.address));
    for (const domain of new Set(domains)) {
      const atDomain = tracked.filter((_, at) => domains[at] === domain);
      const plan = await route.hopsFor(domain);
      if (Array.isArray(plan)) await failover.deliver(plan, atDomain, sending);
      else for (const each of atDomain) each.result = plan;
    }
  }

  return {
    forUpstreams,
    failingUpstreams: () => lists.flatMap((hops) => failover.failingAmong(hops)),
    close: () => pool.close(),
  };
}
