import { createSecureContext, type SecureContext } from "node:tls";

/**
 * A certificate for one run. Servers take up STARTTLS between themselves without verifying it
 * (RFC 7435), so this is enough to learn whether a sender uses TLS.
 */
export async function throwawayTls(hostname: string, now: number): Promise<SecureContext> {
  const { selfSign } = await import("../../net/tls/forge-certificates.js");
  return createSecureContext({ ...(await selfSign(hostname, now)), minVersion: "TLSv1.2" });
}
