import { isIP } from "node:net";
import { z } from "zod";
import { text } from "./values.js";

/** One address, or a range of them in CIDR form. */
export interface Network {
  /** As it was written. */
  readonly text: string;
  /**
   * How many leading bits are fixed. If two networks contain an address, the longer prefix wins.
   */
  readonly prefix: number;
  contains(address: string): boolean;
}

interface Bits {
  readonly width: 32 | 128;
  readonly value: bigint;
}

/**
 * Normalises an address for comparing and logging. A dual-stack socket reports IPv4 as
 * `::ffff:10.0.0.1`.
 */
export function plainAddress(address: string): string {
  return /^::ffff:\d+\./i.test(address) ? address.slice("::ffff:".length) : address;
}

function v4Value(address: string): number {
  return address.split(".").reduce((value, byte) => value * 256 + Number(byte), 0);
}

function v6Digits(groups: string): string {
  const digits = (group: string): string =>
    group.includes(".") ? v4Value(group).toString(16).padStart(8, "0") : group.padStart(4, "0");
  return groups === "" ? "" : groups.split(":").map(digits).join("");
}

function bitsOf(written: string): Bits | undefined {
  const address = plainAddress(written);
  const family = isIP(address);
  if (family === 0) return undefined;
  if (family === 4) return { width: 32, value: BigInt(v4Value(address)) };
  const [head = "", tail = ""] = address.replace(/%.*/, "").split("::").map(v6Digits);
  return { width: 128, value: BigInt(`0x${head.padEnd(32 - tail.length, "0")}${tail}`) };
}

// Caches the last address parsed, because one client is tested against each network in turn.
let latest: { address: string; bits: Bits | undefined } = { address: "", bits: undefined };

function clientBits(address: string): Bits | undefined {
  if (latest.address !== address) latest = { address, bits: bitsOf(address) };
  return latest.bits;
}

/**
 * What counts as one client for limits: an IPv4 address, or an IPv6 /64, which one host may own.
 */
export function clientKey(address: string): string {
  const bits = clientBits(address);
  return bits?.width === 128 ? `${(bits.value >> 64n).toString(16)}/64` : address;
}

/** Returns the network, or a description of what is wrong with the text. */
function parseNetwork(written: string): Network | string {
  // Postfix's mynetworks puts IPv6 in brackets.
  const [, address = "", length] = /^\[?([^/\]]+)\]?(?:\/(\d{1,3}))?$/.exec(written) ?? [];
  const base = bitsOf(address);
  const unmapped = address === plainAddress(address) ? 0 : 96;
  const prefix = length === undefined ? (base?.width ?? 0) : Number(length) - unmapped;
  if (!base || prefix < 0 || prefix > base.width) {
    return "must be an IP address or a range, such as 10.0.4.7, 10.0.4.0/24 or 2001:db8::/48";
  }
  const free = BigInt(base.width - prefix);
  const fixed = base.value >> free;
  // 10.0.4.7/2 is refused: it is far more likely a typo than trust in a quarter of the Internet.
  if (fixed << free !== base.value) {
    return `a range must be written with its first address. For that host alone, write ${address}`;
  }
  const contains = (client: string): boolean => {
    const bits = clientBits(client);
    return bits?.width === base.width && bits.value >> free === fixed;
  };
  return { text: written, prefix, contains };
}

export const network = text.transform((value, context): Network => {
  const parsed = parseNetwork(value.trim());
  if (typeof parsed !== "string") return parsed;
  context.addIssue(`is ${JSON.stringify(value)}, but ${parsed}`);
  return z.NEVER;
});
