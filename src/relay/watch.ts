// Wires the watch on SPF and DMARC records, and the alerts. The watch runs where there is a console
// or an alert to show what it finds. A reload can switch either on, and its code is loaded only then.
import type { RaisedConditions } from "../base/alerting.js";
import { OnDemand } from "../base/on-demand.js";
import { prepareAll, type PreparedReload } from "../base/reloading.js";
import type { AlertContext } from "../check/alerts/context.js";
import type { RecordWatch } from "../check/watch/record-watch.js";
import { wantsAlerts } from "../config/alerts.js";
import type { Settings } from "../config/schema.js";
import { transportSettings } from "../delivery/from-settings.js";
import { checkBouncePaths } from "../delivery/routing/bounce-path.js";
import type { RelayContext } from "./context.js";
import { dmarcIfSet } from "./dmarc.js";
import type { KeyServices } from "./keys.js";
import type { MailPath } from "./mail-path.js";

export interface WatchServices {
  readonly recordWatch: Pick<RecordWatch, "latest" | "refresh">;
}

type Parts = MailPath & KeyServices & { readonly raised: RaisedConditions };

export async function startWatch(context: RelayContext, parts: Parts): Promise<WatchServices> {
  const { snapshot, store, lifecycle, reloader } = context;
  const watch = lifecycle.add(
    new OnDemand(async () => {
      const { watchRecords } = await import("../check/watch/record-watch.js");
      const settings = (): Settings => snapshot().settings;
      return () => watchRecords({ ...context, state: store.state, settings });
    }),
  );
  const recordWatch: WatchServices["recordWatch"] = {
    latest: () => watch.running?.latest() ?? new Map(),
    refresh: (domain) => watch.running?.refresh(domain),
  };
  const alerts = lifecycle.add(
    new OnDemand(async () => {
      const { startAlerts } = await import("../check/alerts/alerts.js");
      return () => startAlerts({ ...alertContext(context, parts), recordWatch });
    }),
  );
  const prepare = (settings: Settings): Promise<PreparedReload> => {
    const isShown = wantsAlerts(settings) || settings.admin !== undefined;
    return prepareAll([
      () => watch.prepare(isShown && settings.dns.checkKeys),
      () => alerts.prepare(wantsAlerts(settings)),
    ]);
  };
  (await prepare(snapshot().settings)).commit();
  reloader.add(prepare);
  reloader.afterReload(() => recordWatch.refresh());
  return { recordWatch };
}

function alertContext(
  context: RelayContext,
  { submissions, delivery, keyWatch, raised }: Parts,
): Omit<AlertContext, "recordWatch"> {
  const { snapshot, store, resolver, lifecycle } = context;
  return {
    ...context,
    keyWatch,
    raised,
    destinations: () => delivery.destinations(),
    send: async (mail, once) =>
      delivery.enqueue({ messages: await submissions.prepareReport(mail), once }),
    async bouncePaths() {
      const { settings } = snapshot();
      const [transport, domains] = [transportSettings(settings), [...settings.domains.keys()]];
      const found = await checkBouncePaths(transport, domains, resolver, lifecycle.stopping);
      return { ...found, isUnsure: found.dnsFailed || lifecycle.stopping.aborted };
    },
    async reports() {
      const dmarc = await dmarcIfSet(context);
      if (!dmarc) return undefined;
      const { openDmarcStore } = await import("../store/dmarc/view.js");
      return { dmarc, store: openDmarcStore(store.access) };
    },
  };
}
