// Recognises private and special addresses. Anyone can publish an MX record, and it must not be
// able to direct us into our own network.
import { BlockList, isIP } from "node:net";

const IPV4 = [
  ["0.0.0.0", 8], // this host
  ["10.0.0.0", 8],
  ["100.64.0.0", 10], // carrier NAT
  ["127.0.0.0", 8],
  ["169.254.0.0", 16], // link-local
  ["172.16.0.0", 12],
  ["192.0.0.0", 24], // protocol assignments
  ["192.168.0.0", 16],
  ["198.18.0.0", 15], // benchmarking
  ["224.0.0.0", 3], // multicast, reserved and broadcast
] as const;

const IPV6 = [
  ["::", 96], // unspecified, loopback and IPv4-compatible
  ["64:ff9b:1::", 48], // local NAT64
  ["fc00::", 7], // unique local
  ["fe80::", 9], // link-local and site-local
  ["ff00::", 8], // multicast
] as const;

const PRIVATE = new BlockList();
for (const [network, bits] of IPV6) PRIVATE.addSubnet(network, bits, "ipv6");
for (const [network, bits] of IPV4) {
  // BlockList itself holds IPv4-mapped addresses to the IPv4 rules, but not those of NAT64.
  PRIVATE.addSubnet(network, bits, "ipv4");
  PRIVATE.addSubnet(`64:ff9b::${network}`, 96 + bits, "ipv6");
}

export function isPrivateAddress(address: string): boolean {
  return PRIVATE.check(address, isIP(address) === 6 ? "ipv6" : "ipv4");
}
