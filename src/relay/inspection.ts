// What `sealpost config check` runs: all the checks of a start, with nothing started.
import { systemClock } from "../base/clock.js";
import { silentLog } from "../base/log/log.js";
import { srsWarnings } from "../config/forwarding.js";
import type { Settings } from "../config/schema.js";
import { transportSettings } from "../delivery/from-settings.js";
import { checkBouncePaths } from "../delivery/routing/bounce-path.js";
import { checkTransport } from "../delivery/routing/check.js";
import { createResolver } from "../dns/resolver.js";
import type { Keyring } from "../keys/keyring.js";
import { milterWarnings } from "../submission/milter/warnings.js";
import { planListeners } from "../submission/smtp/listener-plan.js";
import { inspectFeedback } from "./feedback.js";
import { loadWithGuard } from "./live-snapshot.js";
import { inspectSendmail } from "./sendmail.js";

export interface Inspection {
  readonly keys: Keyring["keys"];
  /** Problems that would hold up some mail or its bounces, though the relay would start. */
  readonly faults: readonly string[];
  readonly warnings: readonly string[];
}

/** Loads all that a relay would, but opens no port and no queue. Rejects if it would not start. */
export async function inspectSettings(settings: Settings): Promise<Inspection> {
  const { keyring, guard } = await loadWithGuard(settings, systemClock);
  await guard?.stop();
  const { keys, faults, warnings } = keyring;
  const listeners = await planListeners(settings, Date.now());
  if (settings.admin) {
    const { loadAdminTls } = await import("../admin/admin.js");
    const { api } = settings.admin;
    await loadAdminTls(settings.admin, systemClock, silentLog);
    if (api) await loadAdminTls(api, systemClock, silentLog, "admin.api");
  }
  await inspectFeedback(settings);
  const waysIn = [...(await inspectSendmail(settings)), ...srsWarnings(settings)];
  const transport = transportSettings(settings);
  const routes = checkTransport(transport);
  const resolver = createResolver(settings.dns.servers);
  const bounces = await checkBouncePaths(transport, [...settings.domains.keys()], resolver);
  return {
    keys,
    faults: [...faults, ...bounces.faults],
    warnings: [
      ...warnings,
      ...listeners.warnings,
      ...milterWarnings(settings),
      ...waysIn,
      ...routes,
      ...bounces.warnings,
    ],
  };
}
