// Checks what the settings schema cannot: that route names agree across settings, that `ca` files
// can be read, and that source addresses belong to this machine.
import { BlockList, isIP } from "node:net";
import { networkInterfaces } from "node:os";
import { Problem } from "../../base/problem.js";
import { nearest } from "../../config/nearest.js";
import { isThisMachine } from "../../config/oauth.js";
import type { TransportSettings, Upstream } from "../../config/upstream.js";
import { readAuthorities } from "../../net/tls/authorities.js";
import { RouteTable, type Route } from "./route-table.js";

/** Lists a route's upstreams, each with its path in the settings. */
export function upstreamsOf({ upstreams, setting }: Route): [Upstream, string][] {
  return upstreams.map((each, at) => [each, upstreams.length > 1 ? `${setting}[${at}]` : setting]);
}

/** Throws a `Problem` for settings that cannot work, and returns warnings for likely mistakes. */
export function checkTransport(settings: TransportSettings): string[] {
  const { routes } = new RouteTable(settings);
  const names = routes.map(({ name }) => name);
  const { bounceRoute } = settings;
  if (bounceRoute !== undefined && !names.includes(bounceRoute)) {
    const guess = nearest(bounceRoute, names);
    throw new Problem(`bounces.route is "${bounceRoute}", which names no route. Is it "${guess}"?`);
  }
  const upstreams = routes.flatMap(upstreamsOf);
  for (const [{ ca }, setting] of upstreams) readAuthorities(ca, setting);
  const idle = [...settings.routes].filter(([name, { match }]) => !match && name !== bounceRoute);
  return [
    ...idle.map(([name]) => `routes.${name} has no match and is not bounces.route: it is unused.`),
    ...[...settings.shaping.keys()].flatMap((key) => shapingWarnings(key, routes)),
    ...upstreams.flatMap(([upstream, setting]) => upstreamWarnings(upstream, setting, settings)),
  ];
}

function shapingWarnings(key: string, routes: readonly Route[]): string[] {
  const names = routes.map(({ name }) => name);
  if (names.some((name) => name === key || name.toLowerCase() === key)) return [];
  if (key !== "direct" && !key.includes(".")) {
    return [`shaping.${key} names no route, so it has no effect. Is it "${nearest(key, names)}"?`];
  }
  if (routes.some(({ direct }) => direct)) return [];
  const usable = names.map((name) => `shaping.${name}`).join(" or ");
  return [`shaping.${key} has no effect, since no route is direct. Use ${usable}.`];
}

function upstreamWarnings(
  upstream: Upstream,
  at: string,
  { hostname }: TransportSettings,
): string[] {
  const warnings: string[] = [];
  const { sourceAddress, ehloName = hostname } = upstream;
  if (sourceAddress && !isLocal(sourceAddress)) {
    warnings.push(`${at}.sourceAddress is ${sourceAddress}, which this machine does not have now.`);
  }
  if (upstream.kind === "direct") {
    if (ehloName.includes(".") && !isIP(ehloName)) return warnings;
    const advice = "Set hostname to a full DNS name, such as mail.example.com";
    return [...warnings, `Receivers refuse the EHLO name ${ehloName}. ${advice}.`];
  }
  if (upstream.port === 465 && !upstream.implicitTls) {
    warnings.push(`${at}.url has port 465, which speaks TLS from the start. Write smtps://.`);
  }
  if (upstream.implicitTls && (upstream.port === 25 || upstream.port === 587)) {
    warnings.push(`${at}.url has port ${upstream.port}, which uses STARTTLS. Write smtp://.`);
  }
  if (upstream.login && upstream.tls !== "verify" && !isThisMachine(upstream.host)) {
    warnings.push(
      `${at}.tls is ${upstream.tls}, so the login goes to a server that is not verified.`,
    );
  }
  return warnings;
}

function isLocal(address: string): boolean {
  const family = (each: string): "ipv4" | "ipv6" => (isIP(each) === 6 ? "ipv6" : "ipv4");
  const own = new BlockList();
  for (const each of Object.values(networkInterfaces()).flat()) {
    if (each) own.addAddress(each.address, family(each.address));
  }
  return isThisMachine(address) || own.check(address, family(address));
}
