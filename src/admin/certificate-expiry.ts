// When the listeners' certificates run out. A file is read once after each load of the settings: one
// that is renewed on the disk with no reload is not yet what clients are shown, and must still alert.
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

/** One whose file has gone since it was loaded is left out. */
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
