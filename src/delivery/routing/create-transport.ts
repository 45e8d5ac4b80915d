// Builds the transport: the route table, and a delivery agent for each route. A reload replaces
// both together.
import { setMaxListeners } from "node:events";
import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { onCommit, type PreparedReload } from "../../base/reloading.js";
import type { TransportSettings } from "../../config/upstream.js";
import type { Resolver } from "../../dns/resolver.js";
import type { Dial } from "../../net/dial.js";
import type { SharedState } from "../../store/state/records.js";
import { notSent, type DeliveryAgent } from "../agents/agent.js";
import { smtpAgents, type AgentFactory, type SmtpAgents } from "../agents/smtp-agents.js";
import type { Transport } from "../transport.js";
import { checkTransport, upstreamsOf } from "./check.js";
import type { Destination } from "./destination.js";
import { RouteTable, type Route } from "./route-table.js";

interface TransportOptions {
  readonly settings: TransportSettings;
  readonly resolver: Resolver;
  readonly state: SharedState;
  readonly clock: Clock;
  readonly log: Log;
  readonly dial?: Dial;
}

export interface ReloadableTransport extends Transport {
  /** Prepares new settings without connecting. Running attempts finish under the old ones. */
  prepare(settings: TransportSettings): PreparedReload;
}

/** Everything that is built from one set of settings. */
interface Wiring {
  readonly table: RouteTable;
  readonly agents: SmtpAgents;
  readonly agentOf: ReadonlyMap<Route, AgentFactory>;
}

/** Opens no connection yet. Throws a `Problem` for settings that cannot work. */
export function createTransport(options: TransportOptions): ReloadableTransport {
  const { resolver, clock, dial, state, log } = options;
  const closing = new AbortController();
  // Every open socket listens to this signal, so Node's warning about many listeners is off.
  setMaxListeners(0, closing.signal);
  const network = { resolver, clock, dial, signal: closing.signal };
  const build = (settings: TransportSettings): Wiring => {
    checkTransport(settings);
    const { hostname, bounceFrom, direct } = settings;
    const table = new RouteTable(settings);
    const agents = smtpAgents(direct, { hostname, bounceFrom, network, state, log });
    const agentOf = new Map<Route, AgentFactory>();
    for (const route of table.routes) agentOf.set(route, agents.forUpstreams(upstreamsOf(route)));
    return { table, agents, agentOf };
  };
  let wiring = build(options.settings);
  return {
    place: (mail) => wiring.table.place(mail),
    shaping: (destination) => wiring.table.shaping(destination),
    agentFor: (destination) => agentFor(wiring, destination),
    failingUpstreams: () => wiring.agents.failingUpstreams(),
    prepare(settings) {
      const next = build(settings);
      return onCommit(() => {
        wiring.agents.close();
        wiring = next;
      });
    },
    async close() {
      wiring.agents.close();
      closing.abort();
    },
  };
}

function agentFor({ table, agentOf }: Wiring, destination: Destination): DeliveryAgent {
  const route = table.routeOf(destination);
  const shaping = table.shaping(destination);
  const agent = route && shaping && agentOf.get(route)?.(shaping.messagesPerConnection);
  if (agent) return agent;
  const result = notSent(`the settings have no route to ${destination}`);
  return { deliver: async (_, recipients) => recipients.map(() => result) };
}
