import { isIP } from "node:net";
import type { z } from "zod";
import { flag, integer, list, parseEndpoint, scalar, section, type Endpoint } from "./values.js";

const DNS_PORT = 53;

/** A DNS server must be given by IP address, since looking up its name would need a DNS server. */
export function parseDnsServer(value: string): Endpoint | undefined {
  const server = isIP(value) ? { host: value, port: DNS_PORT } : parseEndpoint(value);
  return server && isIP(server.host) && server.port > 0 ? server : undefined;
}

export const dnsSchema = section({
  /** If the list is empty, the system's resolvers are used. */
  servers: list(
    scalar("an IP address, with a port unless that is 53, such as 127.0.0.1:5353", parseDnsServer),
  ).default([]),
  /** Whether checks ask a zone's own name servers directly. Some firewalls block that. */
  authoritative: flag.default(true),
  authoritativePort: integer(1, 65_535).default(DNS_PORT),
  /** The public addresses that receivers see our mail come from. SPF must pass for each. */
  sendingAddresses: list(
    scalar("one IP address, such as 192.0.2.25", (value) => (isIP(value) ? value : undefined)),
  ).optional(),
  /** Whether a running relay compares its keys with DNS. */
  checkKeys: flag.default(true),
}).prefault({});

export type DnsSettings = z.output<typeof dnsSchema>;
