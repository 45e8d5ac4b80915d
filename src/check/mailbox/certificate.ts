import { createSecureContext, type SecureContext } from "node:tls";

/**
 * Makes a self-signed certificate for one run. Mail servers use STARTTLS without verifying each
 * other (RFC 7435), so this is enough to learn whether a sender uses TLS.
 */
export async function throwawayTls(hostname: string, now: number): Promise<SecureContext> {
  const { selfSign } = await import("../../net/tls/forge-certificates.js");
  return createSecureContext({ ...(await selfSign(hostname, now)), minVersion: "TLSv1.2" });
}
