// Wires the admin listener, in two steps. The meter must count from the first message, so it starts
// before the mail path. The listener reports on every other part, so it starts after them.
import type { Admin, Meter } from "../admin/admin.js";
import type { TenantServices } from "../admin/tenant-services.js";
import type { AdminSettings } from "../config/admin.js";
import type { RelayContext } from "./context.js";
import { dmarcIfSet } from "./dmarc.js";
import type { KeyServices } from "./keys.js";
import type { MailPath } from "./mail-path.js";
import type { WatchServices } from "./watch.js";

interface LoadedAdmin {
  readonly meter: Meter;
  listen(
    parts: MailPath &
      KeyServices &
      WatchServices & { tenants?: TenantServices; reload?: () => Promise<readonly string[]> },
  ): Promise<Admin>;
}

export async function loadAdmin(
  context: RelayContext,
  settings: AdminSettings,
): Promise<LoadedAdmin> {
  const { store, lifecycle, reloader } = context;
  const { Meter, startAdmin } = await import("../admin/admin.js");
  const meter = lifecycle.add(new Meter({ ...context, state: store.state }));
  return {
    meter,
    async listen(parts) {
      const dmarc = (): ReturnType<typeof dmarcIfSet> => dmarcIfSet(context);
      const admin = await startAdmin({ ...context, ...parts, dmarc, settings, meter });
      reloader.add((next) => admin.prepare(next.admin));
      return lifecycle.add(admin);
    },
  };
}
