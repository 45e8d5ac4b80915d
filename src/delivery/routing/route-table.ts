// Chooses the route for each recipient, and works out the shaping of each destination.
import type { RouteMatch, TransportSettings, Upstream } from "../../config/upstream.js";
import { domainOf } from "../../message/domain.js";
import { ALERT_STREAM, type RecipientRoute, type Routable } from "../../message/routing.js";
import { presetFor, receiverOf, receiverShaping, type Preset, type Shaping } from "../presets.js";
import { destinationOf, parseDestination, type Destination } from "./destination.js";

export interface Route extends Omit<RecipientRoute, "destination"> {
  readonly name: string;
  /** The path of the route's upstream in the settings, such as `routes.bulk.upstream`. */
  readonly setting: string;
  readonly match?: RouteMatch;
  readonly upstreams: readonly Upstream[];
  readonly direct: boolean;
}

export class RouteTable {
  /** The named routes in their order, and then the default. */
  readonly routes: readonly Route[];
  readonly #default: Route;
  readonly #forReports: Route | undefined;
  readonly #forAlerts: Route | undefined;
  readonly #shaping: ReadonlyMap<string, Partial<Shaping>>;
  /** The shaping of each route to a relay. The scheduler asks often, so it is computed once. */
  readonly #relayShaping = new Map<Destination, Shaping | undefined>();

  constructor({ upstream, routes, shaping, bounceRoute, alertRoute }: TransportSettings) {
    const named = [...routes].map(([name, given]) =>
      makeRoute(name, `routes.${name}.upstream`, given.upstream, given.match),
    );
    const name = upstream[0]?.kind === "direct" ? "direct" : "upstream";
    this.#default = makeRoute(name, "upstream", upstream);
    this.routes = [...named, this.#default];
    this.#forReports = this.routes.find((route) => route.name === bounceRoute);
    this.#forAlerts = this.routes.find((route) => route.name === alertRoute);
    this.#shaping = new Map([...shaping].map(([key, value]) => [receiverOf(key), value]));
    for (const { name: key } of this.routes) this.#relayShaping.set(key, this.#shapingOf(key));
  }

  place(mail: Routable): RecipientRoute {
    const { name, direct, rewrites, oneSignature } =
      (mail.stream === ALERT_STREAM ? this.#forAlerts : undefined) ??
      (mail.report ? this.#forReports : undefined) ??
      this.routes.find(({ match }) => match && matches(match, mail)) ??
      this.#default;
    return { destination: destinationOf(name, direct, mail.recipient), rewrites, oneSignature };
  }

  routeOf(destination: Destination): Route | undefined {
    const { route: name, domain } = parseDestination(destination);
    return this.routes.find((route) => route.name === name && route.direct === Boolean(domain));
  }

  shaping(destination: Destination): Shaping | undefined {
    return this.#relayShaping.get(destination) ?? this.#shapingOf(destination);
  }

  #shapingOf(destination: Destination): Shaping | undefined {
    const route = this.routeOf(destination);
    if (!route) return undefined;
    const given = (name: string): Partial<Shaping> | undefined =>
      this.#shaping.get(name) ?? this.#shaping.get(name.toLowerCase());
    const { domain } = parseDestination(destination);
    if (!domain) return { ...presetOf(route.upstreams[0]).shaping, ...given(route.name) };
    const forAll = { ...given("direct"), ...given(route.name) };
    return { ...receiverShaping(domain, forAll), ...given(domain) };
  }
}

function presetOf(upstream: Upstream | undefined): Preset {
  return presetFor(upstream?.kind === "relay" ? upstream.provider : undefined);
}

function makeRoute(
  name: string,
  setting: string,
  upstreams: readonly Upstream[],
  match?: RouteMatch,
): Route {
  // Mail is signed before anyone knows which upstream will take it, so it must suit them all.
  const presets = upstreams.map(presetOf);
  return {
    name,
    setting,
    match,
    upstreams,
    direct: upstreams[0]?.kind === "direct",
    rewrites: [...new Set(presets.flatMap(({ rewrites }) => rewrites))],
    oneSignature: presets.some(({ oneSignature }) => oneSignature),
  };
}

function matches({ to, from, stream }: RouteMatch, mail: Routable): boolean {
  return (
    (!stream || stream.includes(mail.stream)) &&
    (!to || covers(to, domainOf(mail.recipient))) &&
    (!from || covers(from, domainOf(mail.from)))
  );
}

function covers(patterns: readonly string[], domain = ""): boolean {
  return patterns.some((pattern) =>
    pattern.startsWith("*.") ? domain.endsWith(pattern.slice(1)) : domain === pattern,
  );
}
