// Reads HAProxy's PROXY header, version 1 or 2, in which a load balancer names the real client.
import { isIP, SocketAddress } from "node:net";
import { plainAddress } from "../../config/network.js";
import type { Wire } from "./wire.js";

const V1_START = Buffer.from("PROXY ");
const V1_LONGEST = 107;
const V2_START = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const V2_FIXED = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
const V2_TCP4 = 0x11;
const V2_TCP6 = 0x21;

interface ProxyHeader {
  readonly length: number;
  /** Absent where the proxy names no client, as in its own health checks. */
  readonly source?: string;
}

type Parsed = ProxyHeader | "invalid" | { readonly needs: number };

/**
 * Reads the header from the socket. Gives undefined if the proxy disconnects without sending one.
 */
export async function readProxyHeader(wire: Wire): Promise<ProxyHeader | "invalid" | undefined> {
  const parts: Buffer[] = [];
  let length = 0;
  let needs = 1;
  for (let bytes = await wire.read(); bytes; bytes = await wire.read()) {
    parts.push(bytes);
    length += bytes.length;
    if (length < needs) continue;
    const start = Buffer.concat(parts);
    const parsed = start[0] === V2_START[0] ? parseV2(start) : parseV1(start);
    if (parsed === "invalid") return parsed;
    if ("length" in parsed) {
      wire.unread(start.subarray(parsed.length));
      return parsed;
    }
    needs = parsed.needs;
  }
  return undefined;
}

function mayStartWith(bytes: Buffer, start: Buffer): boolean {
  return bytes.subarray(0, start.length).equals(start.subarray(0, bytes.length));
}

function canonical(address: string): string {
  const family = isIP(address) === 6 ? "ipv6" : "ipv4";
  return plainAddress(new SocketAddress({ address, family }).address);
}

function parseV1(bytes: Buffer): Parsed {
  if (!mayStartWith(bytes, V1_START)) return "invalid";
  const end = bytes.subarray(0, V1_LONGEST).indexOf("\r\n");
  if (end < 0) return bytes.length < V1_LONGEST ? { needs: bytes.length + 1 } : "invalid";
  const line = bytes.toString("latin1", V1_START.length, end);
  if (/^UNKNOWN(?: |$)/.test(line)) return { length: end + 2 };
  const [, family, source = ""] = /^TCP([46]) ([\da-f:.]+) \S+ \d+ \d+$/i.exec(line) ?? [];
  return isIP(source) === Number(family)
    ? { length: end + 2, source: canonical(source) }
    : "invalid";
}

function parseV2(bytes: Buffer): Parsed {
  if (!mayStartWith(bytes, V2_START)) return "invalid";
  if (bytes.length < V2_FIXED) return { needs: bytes.length + 1 };
  const [command, family] = bytes.subarray(V2_START.length);
  const length = V2_FIXED + bytes.readUInt16BE(V2_FIXED - 2);
  if (command !== V2_LOCAL && command !== V2_PROXY) return "invalid";
  if (bytes.length < length) return { needs: length };
  if (command === V2_LOCAL || (family !== V2_TCP4 && family !== V2_TCP6)) return { length };
  // Two addresses and two ports, the source first. Extensions may follow.
  const block = bytes.subarray(V2_FIXED, length);
  if (block.length < (family === V2_TCP4 ? 12 : 36)) return "invalid";
  if (family === V2_TCP4) return { length, source: block.subarray(0, 4).join(".") };
  return { length, source: canonical(block.toString("hex", 0, 16).replace(/.{4}\B/g, "$&:")) };
}
