// Wires the path that a message takes: SMTP listeners, submission, the queue and delivery.
import type { Meter } from "../admin/admin.js";
import { keepProbeCopy } from "../check/loop/signed-copy.js";
import { deliverySettings, transportSettings } from "../delivery/from-settings.js";
import { checkBouncePaths } from "../delivery/routing/bounce-path.js";
import { createTransport } from "../delivery/routing/create-transport.js";
import { startDelivery, type Delivery } from "../delivery/scheduler/scheduler.js";
import { deliveryConsequences, suppressedOnEnqueue } from "../feedback/suppression/consequences.js";
import { suppressedIn } from "../feedback/suppression/look-up.js";
import { acceptedOnEnqueue } from "../feedback/webhooks/accepted.js";
import { ALERT_STREAM } from "../message/routing.js";
import { Refusal } from "../message/smtp-reply.js";
import { applyHooks, type EnqueueHook } from "../store/enqueue-hooks.js";
import { openRefusalHistory } from "../store/refusals/view.js";
import { RefusalRecorder } from "../submission/refusal-recorder.js";
import { startListeners, type Listeners } from "../submission/smtp/listeners.js";
import { QueueingSubmissionService } from "../submission/submission-service.js";
import type { RelayContext } from "./context.js";

export interface MailPath {
  readonly submissions: QueueingSubmissionService;
  readonly delivery: Delivery;
}

/** Submission queues mail through delivery, and delivery has its bounces signed by submission. */
export function startMailPath(context: RelayContext, meter: Meter | undefined): MailPath {
  const { snapshot, store, clock, lifecycle, reloader } = context;
  const { state } = store;
  const { settings } = snapshot();
  const transport = createTransport({ ...context, state, settings: transportSettings(settings) });
  const hooks: EnqueueHook[] = [
    keepProbeCopy,
    (messages) => suppressedOnEnqueue(messages, snapshot().settings, clock.now()),
    (messages) => acceptedOnEnqueue(messages, snapshot().settings.webhooks, clock.now()),
  ];
  const history = openRefusalHistory(store.access);
  const keepFor = (): number => snapshot().settings.queue.history;
  const refusals = lifecycle.add(new RefusalRecorder({ ...context, history, keepFor }));
  const submissions: QueueingSubmissionService = new QueueingSubmissionService({
    ...context,
    state,
    routing: (mail) =>
      snapshot().settings.upstream.length > 0 || mail.stream === ALERT_STREAM
        ? transport.place(mail)
        : noRelay(),
    commit: (batch) => delivery.enqueue(applyHooks(batch, hooks)),
    folder: settings.data,
    personalise: async (mail) =>
      (await import("../feedback/personalise.js")).personalise(mail, store),
    observer: meter,
    refusals,
  });
  const delivery = startDelivery({
    ...context,
    transport,
    settings: () => deliverySettings(snapshot().settings),
    prepareReport: (report) => submissions.prepareReport(report),
    signScheduled: (claim) => submissions.signScheduled(claim),
    toSevenBit: (claim) => submissions.toSevenBit(claim),
    suppressed: (claim) => suppressedIn(claim, snapshot().settings, store.suppressions),
    consequences: (claim, outcomes) =>
      deliveryConsequences(claim, outcomes, snapshot().settings, clock.now()),
    observe: meter?.attempted,
  });
  reloader.add((next) => transport.prepare(transportSettings(next)));
  reloader.afterReload(() => delivery.reloaded());
  return { submissions, delivery: lifecycle.add(delivery) };
}

/** With a milter alone, the API could still be handed a message, which would never leave. */
function noRelay(): never {
  const text = "This Sealpost is only a milter, and delivers no mail. Set upstream to relay";
  throw new Refusal("no-upstream", 554, "5.3.5", text);
}

export async function startSmtpListeners(
  context: RelayContext,
  { submissions }: MailPath,
): Promise<Listeners> {
  const { snapshot, lifecycle, reloader } = context;
  const listeners = await startListeners({
    ...context,
    settings: snapshot().settings,
    submissions,
  });
  reloader.addBindingPorts((next) => listeners.prepare(next));
  return lifecycle.add(listeners);
}

/** Logs each domain whose bounces could not be delivered, now and after each reload. */
export function watchBouncePaths(context: RelayContext): void {
  const { snapshot, resolver, log, lifecycle, reloader } = context;
  const check = async (): Promise<void> => {
    const { settings } = snapshot();
    const [transport, domains] = [transportSettings(settings), [...settings.domains.keys()]];
    const { faults } = await checkBouncePaths(transport, domains, resolver, lifecycle.stopping);
    for (const cause of faults) log.error({ cause }, "bounces cannot be delivered");
  };
  void check();
  reloader.afterReload(check);
}
