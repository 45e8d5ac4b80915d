// Finds when the listeners' certificates expire. Each file is read once per load of the settings. A
// certificate that was renewed on disk without a reload is not yet served, so the old date must
// still raise an alert.
import type { TlsSettings } from "../config/listen.js";
import { loadTls } from "../net/tls/certificates.js";

export interface CertificateExpiry {
  readonly setting: string;
  readonly expiresAt: number;
}

interface Secured {
  readonly tls?: TlsSettings | undefined;
}

const expiries = new WeakMap<TlsSettings, Promise<number | undefined>>();

function expiryOf(tls: TlsSettings): Promise<number | undefined> {
  const expiry =
    expiries.get(tls) ??
    loadTls(tls, 0).then(
      ({ certificate }) => Date.parse(certificate.validTo),
      () => undefined,
    );
  expiries.set(tls, expiry);
  return expiry;
}

/** Lists the expiry dates. A certificate whose file can no longer be read is left out. */
export async function certificatesOf(
  settings: Secured & { readonly admin?: Secured | undefined },
): Promise<CertificateExpiry[]> {
  const found: CertificateExpiry[] = [];
  const named = { tls: settings.tls, "admin.tls": settings.admin?.tls };
  for (const [setting, tls] of Object.entries(named)) {
    const expiresAt = tls && (await expiryOf(tls));
    if (expiresAt !== undefined) found.push({ setting, expiresAt });
  }
  return found;
}
