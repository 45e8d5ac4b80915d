import { isIP } from "node:net";

/**
 * Writes an IP address as an address literal, such as `[192.0.2.1]` (RFC 5321 §4.1.3). Returns
 * undefined if the text is not an IP address.
 */
export function addressLiteral(address: string): string | undefined {
  const family = isIP(address);
  if (family === 0) return undefined;
  return family === 6 ? `[IPv6:${address.replace(/%.*/, "")}]` : `[${address}]`;
}
