// Finds when the listeners' certificates expire. Each file is read once per load of the settings. A
// certificate that was renewed on disk without a reload is not yet served, so the old date must
// still raise an alert.
import type { TlsSettings } from "../../config/listen.js";
import type { Settings } from "../../config/schema.js";
import { loadTls } from "./certificates.js";

interface Validity {
  readonly startsAt: number;
  readonly expiresAt: number;
}

export interface CertificateExpiry extends Validity {
  readonly setting: string;
}

const expiries = new WeakMap<TlsSettings, Promise<Validity | undefined>>();

function expiryOf(tls: TlsSettings): Promise<Validity | undefined> {
  const expiry =
    expiries.get(tls) ??
    loadTls(tls, 0).then(
      ({ certificate }) => ({
        startsAt: Date.parse(certificate.validFrom),
        expiresAt: Date.parse(certificate.validTo),
      }),
      () => undefined,
    );
  expiries.set(tls, expiry);
  return expiry;
}

/** Lists the expiry dates. A certificate whose file can no longer be read is left out. */
export async function certificatesOf({
  tls: smtp,
  admin,
  feedback,
}: Pick<Settings, "tls" | "admin" | "feedback">): Promise<CertificateExpiry[]> {
  const found: CertificateExpiry[] = [];
  const named = {
    tls: smtp,
    "admin.tls": admin?.tls,
    "admin.api.tls": admin?.api?.tls,
    "feedback.unsubscribe.tls": feedback.unsubscribe?.tls,
  };
  for (const [setting, tls] of Object.entries(named)) {
    const validity = tls && (await expiryOf(tls));
    if (validity) found.push({ setting, ...validity });
  }
  return found;
}
