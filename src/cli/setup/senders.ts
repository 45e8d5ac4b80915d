// Who will send mail to a new relay, and the listener, access list and next steps that suit them.
import { Problem } from "../../base/problem.js";
import type { Choices } from "../../config/starter.js";
import { endpoint } from "../../config/values.js";

export const SENDERS = ["this-machine", "exchange", "other-hosts"] as const;
export type Senders = (typeof SENDERS)[number];

const LOOPBACK = ["127.0.0.0/8", "::1"];
/** Exchange Server listens on all of these, and 2525 is also Sealpost's default. */
const EXCHANGE_PORTS = [25, 465, 475, 587, 717, 2525];

const isLoopback = (address: string): boolean => /^(127\.|::1$|localhost$)/.test(address);
const isRemote = (networks: readonly string[]): boolean => !networks.every(isLoopback);

/** The listeners and access list to write. Listeners that the user gave are kept. */
export function accessFor(
  senders: Senders,
  networks: readonly string[],
  listen?: readonly string[],
): Pick<Choices, "listen" | "networks"> {
  const remote = isRemote(networks);
  if (senders === "this-machine" && remote) {
    throw new Problem("--network lets other hosts send. Use it with --senders other-hosts.");
  }
  if (senders === "other-hosts" && networks.length === 0) {
    throw new Problem("Say which hosts may send, as in --network 10.0.4.0/24.");
  }
  const taken = listen?.find((it) => EXCHANGE_PORTS.includes(endpoint.parse(it).port));
  if (senders === "exchange" && !remote && taken !== undefined) {
    throw new Problem(
      `Exchange already uses the port of --listen ${taken}. Choose another, such as 2527. If Exchange is on another machine, give its address with --network.`,
    );
  }
  // A remote Exchange gets 2527 too, as this machine may also run one. The test mailbox has 2526.
  const port = senders === "exchange" ? 2527 : 2525;
  const hosts = [remote || senders === "other-hosts" ? "0.0.0.0" : "127.0.0.1"];
  // A listener serves one address family, so IPv6 senders need a second one.
  if (networks.some((it) => it.includes(":") && !isLoopback(it))) hosts.push("[::]");
  return {
    listen: listen ?? hosts.map((host) => `${host}:${port}`),
    networks: [...new Set([...LOOPBACK, ...networks])],
  };
}

/** The last of `init`'s numbered steps: how to point the senders at the relay. */
export function connectionSteps(senders: Senders, choices: Choices): string[] {
  const { host, port } = endpoint.parse(choices.listen[0]);
  const remote = isRemote(choices.networks);
  const everyAddress = host === "0.0.0.0" || host === "::";
  const server = everyAddress ? (remote ? choices.hostname : "127.0.0.1") : host;
  const firewall = `   Let them reach TCP port ${port} of ${server} through the firewall.`;
  if (senders !== "exchange") {
    return [
      "4. In each application or mail server that will send, set the outgoing (SMTP) server,",
      `   also called the smart host, to ${server}, port ${port}, with no user name or password.`,
      ...(remote ? [firewall] : []),
    ];
  }
  // Exchange wants an IP address in square brackets.
  const smartHost = /^[\d.]+$|:/.test(server) ? `[${server}]` : server;
  return [
    "4. Send the mail for one outside domain through the relay, as a trial. Run this in the",
    "   Exchange Management Shell. For example.org, put a domain where you have a mailbox,",
    `   and for EX01, ${remote ? "the names of your Exchange servers" : "the name of this server"}.`,
    ...(remote ? [firewall] : []),
    "",
    '   New-SendConnector -Name Sealpost -Usage Custom -AddressSpaces "SMTP:example.org;1" `',
    `     -DNSRoutingEnabled $false -SmartHosts "${smartHost}" -Port ${port} \``,
    "     -SmartHostAuthMechanism None -SourceTransportServers EX01",
    "",
    "5. Send a message to that mailbox, and look for dkim=pass in its headers.",
    "   docs/guides/exchange.md shows how to send all mail this way, and how to go back.",
  ];
}
