// The transport: routes, their servers and the connections to them, under one set of settings.
import { setMaxListeners } from "node:events";
import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { causeOf } from "../../base/problem.js";
import { onCommit, type PreparedReload } from "../../base/reloading.js";
import type { TransportSettings } from "../../config/upstream.js";
import type { Resolver } from "../../dns/resolver.js";
import { domainOf } from "../../message/domain.js";
import { reply } from "../../message/smtp-reply.js";
import type { Dial } from "../../net/dial.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import type { SharedState } from "../../store/store.js";
import { DirectRoute } from "../agents/direct/direct-route.js";
import { Failover } from "../agents/failover.js";
import type { NextHop } from "../agents/next-hop.js";
import { Pool } from "../agents/pool.js";
import { relayHop, type AgentContext } from "../agents/relay-hop.js";
import type { Addressee, Errand } from "../agents/visit.js";
import type { Attempt, Transport } from "../transport.js";
import { checkTransport, upstreamsOf } from "./check.js";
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
  /** Opens no connection. After the commit, attempts in hand finish under the old settings. */
  prepare(settings: TransportSettings): PreparedReload;
}

/** All that one set of settings gives rise to. */
interface Wiring {
  readonly table: RouteTable;
  readonly ways: ReadonlyMap<Route, NextHop[] | DirectRoute>;
  readonly pool: Pool;
  readonly failover: Failover;
}

/** Opens no connection yet. Throws a `Problem` for settings that cannot work. */
export function createTransport(options: TransportOptions): ReloadableTransport {
  const { resolver, clock, dial, state, log } = options;
  const closing = new AbortController();
  // Every open socket listens.
  setMaxListeners(0, closing.signal);
  const network = { resolver, clock, dial, signal: closing.signal };
  const build = (settings: TransportSettings): Wiring =>
    wire(settings, {
      hostname: settings.hostname,
      bounceFrom: settings.bounceFrom,
      network,
      state,
      log,
    });
  let wiring = build(options.settings);
  return {
    place: (mail) => wiring.table.place(mail),
    shaping: (destination) => wiring.table.shaping(destination),
    send: (destination, parcel) => send(wiring, destination, parcel),
    prepare(settings) {
      const next = build(settings);
      return onCommit(() => {
        wiring.pool.close();
        wiring = next;
      });
    },
    async close() {
      wiring.pool.close();
      closing.abort();
    },
  };
}

function wire(settings: TransportSettings, around: AgentContext): Wiring {
  checkTransport(settings);
  const wayOf = (route: Route): NextHop[] | DirectRoute => {
    const hops: NextHop[] = [];
    for (const [upstream, at] of upstreamsOf(route)) {
      if (upstream.kind === "direct") return new DirectRoute(upstream, at, settings.direct, around);
      hops.push(relayHop(upstream, at, around));
    }
    return hops;
  };
  const table = new RouteTable(settings);
  const ways = new Map(table.routes.map((route) => [route, wayOf(route)]));
  const { clock } = around.network;
  return { table, ways, pool: new Pool(clock), failover: new Failover(clock, around.log) };
}

async function send(
  wiring: Wiring,
  destination: string,
  parcel: OutgoingMessage,
): Promise<Attempt> {
  const { table, ways, pool, failover } = wiring;
  const everyone: Addressee[] = parcel.envelope.recipients.map((recipient) => ({ recipient }));
  const route = table.routeOf(destination);
  const way = route && ways.get(route);
  const shaping = table.shaping(destination);
  if (!way || !shaping) return summarise(everyone, `the settings have no route to ${destination}`);
  const errand = { parcel, pool, messagesPerConnection: shaping.messagesPerConnection };
  try {
    if (Array.isArray(way)) await failover.deliver(way, everyone, errand);
    else await sendDirect(way, failover, everyone, errand);
    return summarise(everyone);
  } catch (error) {
    // Those whom a server has already taken keep that result.
    return summarise(everyone, causeOf(error));
  }
}

/** A large receiver's domains share a destination, but each has its own MX and policy. */
async function sendDirect(
  route: DirectRoute,
  failover: Failover,
  everyone: readonly Addressee[],
  errand: Errand,
): Promise<void> {
  const domains = everyone.map(({ recipient }) => domainOf(recipient.address));
  for (const domain of new Set(domains)) {
    const addressees = everyone.filter((_, at) => domains[at] === domain);
    const plan = await route.hopsFor(domain);
    if (Array.isArray(plan)) await failover.deliver(plan, addressees, errand);
    else for (const addressee of addressees) addressee.reading = plan;
  }
}

function summarise(everyone: readonly Addressee[], fault = "it was not tried"): Attempt {
  const results = everyone.map(
    ({ reading }) =>
      reading?.result ?? {
        kind: "deferred" as const,
        reply: reply(451, "4.3.0", `The message was not sent: ${fault}`),
        remote: false,
      },
  );
  const accepted = everyone.filter(({ reading }) => reading?.result.kind === "accepted");
  const trouble = everyone.find(({ reading }) => reading?.trouble)?.reading?.trouble;
  return {
    results,
    peer: (accepted[0] ?? everyone.findLast(({ peer }) => peer))?.peer,
    dsnPassedOn: accepted.length > 0 && accepted.every(({ dsnPassedOn }) => dsnPassedOn),
    // A destination that has just taken mail is not down.
    trouble: trouble?.kind === "down" && accepted.length > 0 ? undefined : trouble,
  };
}
