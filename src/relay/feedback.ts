// Wires webhooks, and the listeners and mailbox that take bounces, complaints and unsubscribes. A
// reload can switch either on, and its code is loaded only then.
import { OnDemand } from "../base/on-demand.js";
import { prepareAll, type PreparedReload } from "../base/reloading.js";
import type { Settings } from "../config/schema.js";
import type { ReturnQueue } from "../feedback/reports/srs-returns.js";
import type { Feedback } from "../feedback/start.js";
import { readAuthorities } from "../net/tls/authorities.js";
import type { RelayContext } from "./context.js";
import { reportTakerIfSet } from "./dmarc.js";

export async function startFeedback(
  context: RelayContext & { readonly returns: ReturnQueue },
): Promise<{ addresses(): Feedback["addresses"] | undefined }> {
  const { snapshot, store, lifecycle, reloader } = context;
  let feedback: Feedback | undefined;
  lifecycle.add({ stop: async () => feedback?.stop() });
  const webhooks = lifecycle.add(
    new OnDemand(async () => {
      const { startWebhooks } = await import("../feedback/webhooks/sender.js");
      const { openOutbox } = await import("../store/outbox/view.js");
      const endpoints = (): Settings["webhooks"] => snapshot().settings.webhooks;
      return () => startWebhooks({ ...context, outbox: openOutbox(store.access), endpoints });
    }),
  );
  const prepare = async (settings: Settings): Promise<PreparedReload> => {
    checkWebhooks(settings);
    if (takesFeedback(settings)) {
      const { createFeedback } = await import("../feedback/start.js");
      feedback ??= createFeedback({ ...context, otherReports: () => reportTakerIfSet(context) });
    }
    return prepareAll([
      () => webhooks.prepare(settings.webhooks.length > 0),
      () => feedback?.prepare(settings),
    ]);
  };
  (await prepare(snapshot().settings)).commit();
  reloader.addBindingPorts(prepare);
  return { addresses: () => feedback?.addresses };
}

/** Rejects where `startFeedback` would, but opens no port. */
export async function inspectFeedback(settings: Settings): Promise<void> {
  if (takesFeedback(settings)) {
    await (await import("../feedback/start.js")).planFeedback(settings, Date.now());
  }
  checkWebhooks(settings);
}

function checkWebhooks({ webhooks }: Settings): void {
  for (const { name, ca } of webhooks) readAuthorities(ca, `webhooks.${name}`);
}

function takesFeedback({ feedback }: Settings): boolean {
  return (feedback.listen ?? feedback.imap ?? feedback.unsubscribe?.address) !== undefined;
}
