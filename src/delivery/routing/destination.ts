// Three names say where mail goes, and this is the only file that builds one from another.
//
// - A route is an entry of the settings: which mail it matches, and which upstreams take it.
// - A destination is what a recipient waits for in the queue: a route, plus the receiving domain
//   if the route is direct.
// - A throttle key names the count that a rate limit is kept against, in the shared state.
//
// Destinations and throttle keys are stored, so their forms cannot change:
//
//   Route                     Destination       Throttle key
//   the default, to a relay   upstream          rate:upstream
//   the default, direct       direct/DOMAIN     rate:direct/DOMAIN
//   named, to a relay         ROUTE             rate:ROUTE
//   named, direct             ROUTE/DOMAIN      rate:ROUTE/DOMAIN
import { domainOf } from "../../message/domain.js";
import { receiverOf } from "../presets.js";

export type RouteName = string;
export type Destination = string;
export type ThrottleKey = `rate:${Destination}`;

/** Stands for the domain of an address that has none. RFC 2606 §2 reserves the name. */
const NO_DOMAIN = "invalid";

export function destinationOf(route: RouteName, direct: boolean, recipient: string): Destination {
  return direct ? `${route}/${receiverOf(domainOf(recipient) ?? NO_DOMAIN)}` : route;
}

/** Splits a destination into its route and, if that is direct, its receiving domain. */
export function parseDestination(destination: Destination): { route: RouteName; domain?: string } {
  const [route = "", domain] = destination.split("/");
  return { route, domain };
}

export function throttleKeyOf(destination: Destination): ThrottleKey {
  return `rate:${destination}`;
}
