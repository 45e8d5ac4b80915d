import { isIP } from "node:net";

/** RFC 5321 §4.1.3: an IP address as it stands in place of a name. Undefined for any other text. */
export function addressLiteral(address: string): string | undefined {
  const family = isIP(address);
  if (family === 0) return undefined;
  return family === 6 ? `[IPv6:${address.replace(/%.*/, "")}]` : `[${address}]`;
}
