// Builds the parts and wires them together. No other file knows them all.
import { mkdirSync } from "node:fs";
import type { Admin, Meter } from "../admin/admin.js";
import { MINUTE, repeat, systemClock, type Clock, type Service } from "../base/clock.js";
import { silentLog, type Log } from "../base/log/log.js";
import { OnDemand } from "../base/on-demand.js";
import { causeOf, Problem } from "../base/problem.js";
import { prepareAll, type PreparedReload } from "../base/reloading.js";
import { withProbeCopy } from "../check/loop/signed-copy.js";
import type { AdminSettings } from "../config/admin.js";
import { needingRestart } from "../config/restart.js";
import type { Settings } from "../config/schema.js";
import type { Endpoint } from "../config/values.js";
import { checkBouncePaths } from "../delivery/dsn/bounce-path.js";
import { deliverySettings, transportSettings } from "../delivery/from-settings.js";
import { checkTransport } from "../delivery/routing/check.js";
import { createTransport, type ReloadableTransport } from "../delivery/routing/create-transport.js";
import { startDelivery, type Delivery } from "../delivery/scheduler/scheduler.js";
import { loadPolicy, type Policy } from "../directory/policy.js";
import { createResolver, type Resolver } from "../dns/resolver.js";
import type { Feedback } from "../feedback/start.js";
import { deliveryConsequences, withSuppressed } from "../feedback/suppression/consequences.js";
import { suppressedIn } from "../feedback/suppression/look-up.js";
import { watchKeyRecords, type KeyWatch } from "../keys/key-watch.js";
import type { Keyring } from "../keys/keyring.js";
import { startRotation, type Rotation } from "../keys/rotation/service.js";
import { Ports } from "../net/ports.js";
import { readAuthorities } from "../net/tls/authorities.js";
import { openStore } from "../store/open.js";
import type { Store } from "../store/store.js";
import { planListeners } from "../submission/smtp/listener-plan.js";
import { startListeners } from "../submission/smtp/listeners.js";
import { QueueingSubmissionService } from "../submission/submission-service.js";
import { LivePolicy } from "./live-policy.js";

export interface RelayOptions {
  /** By default nothing is logged. */
  readonly log?: Log;
  readonly clock?: Clock;
  /** By default, one that asks `dns.servers`. */
  readonly resolver?: Resolver;
  /** Reads the settings again from wherever they came from, when the admin listener is asked to. */
  readonly reload?: () => Promise<readonly string[]>;
}

export interface Relay extends Service {
  /** Where it listens for SMTP, with the port that each listener was given. */
  readonly addresses: readonly Endpoint[];
  readonly adminAddress?: Endpoint;
  /** A path on `adminAddress` that logs in to the console once, as the holder of an admin token. */
  readonly loginPath?: Admin["loginPath"];
  readonly feedbackAddresses?: Feedback["addresses"];
  readonly rotation: Rotation;
  /**
   * Takes new settings, keys and certificates, and gives any warnings. Where they are wrong it
   * rejects, and keeps the old.
   */
  reload(settings: Settings): Promise<string[]>;
  /** Rejects, with the cause, where mail cannot be stored. */
  checkHealth(): Promise<void>;
  /** Stops accepting, finishes what is in flight, and closes the queue. */
  stop(): Promise<void>;
}

/** What every part is given. */
interface Site {
  readonly policy: () => Policy;
  readonly store: Store;
  readonly resolver: Resolver;
  readonly clock: Clock;
  readonly log: Log;
}

/** Notes a part that has started, so that it will be stopped. */
type Keep = <Part extends Service>(part: Part) => Part;

export async function startRelay(settings: Settings, options: RelayOptions = {}): Promise<Relay> {
  const started: Service[] = [];
  const keep: Keep = (part) => {
    started.push(part);
    return part;
  };
  let stopped: Promise<void> | undefined;
  // In reverse, so that no part outlives one that it uses.
  const stopAll = async (): Promise<void> => {
    for (const part of started.toReversed()) await part.stop();
  };
  try {
    const relay = await assemble(settings, options, keep);
    return Object.assign(relay, { stop: () => (stopped ??= stopAll()) });
  } catch (error) {
    await stopAll();
    throw error;
  }
}

async function assemble(
  first: Settings,
  options: RelayOptions,
  keep: Keep,
): Promise<Omit<Relay, "stop">> {
  const { log = silentLog, clock = systemClock } = options;
  const resolver = options.resolver ?? createResolver(first.dns.servers);
  makeDataFolder(first.data);
  // Before the keys, since the store knows which of them rotation has revoked.
  const store = await openStore(first.queue.url, { clock });
  keep({ stop: () => store.close() });
  const live = keep(await LivePolicy.load(first, { state: store.state, clock, log }));
  const site: Site = { policy: live.current, store, resolver, clock, log };
  keep(startSweeping(site));

  const admin = first.admin && (await loadAdmin(first.admin, site, keep));
  const path = startMailPath(site, admin?.meter, keep);
  const ports = new Ports(log);
  const { submissions } = path;
  const listeners = keep(await startListeners({ ...site, settings: first, submissions, ports }));
  const keys = startKeyCare(site, live, keep);
  const loop = await startFeedbackLoop(site, ports, keep);
  const web = await admin?.listen({ ...path, ...keys, reload: options.reload });
  const stopping = new AbortController();
  keep({
    stop() {
      stopping.abort();
      return live.settled();
    },
  });

  void logBouncePaths(site, stopping.signal);

  const apply = async (settings: Settings): Promise<string[]> => {
    if (stopping.signal.aborted) throw new Problem("The relay is stopping.");
    // The parts that bind ports come last, so that a bad file never disturbs a listener.
    const prepared = await prepareAll([
      () => live.prepare(settings, () => submissions.settled()),
      () => path.transport.prepare(transportSettings(settings)),
      () => web?.prepare(settings.admin),
      () => loop.prepare(settings),
      () => listeners.prepare(settings),
    ]);
    prepared.commit();
    const { faults, warnings } = live.current().keyring;
    return [...faults, ...warnings];
  };

  const checkQueueAnswers = async (): Promise<void> => {
    await store.state.get("health").catch((error: unknown) => {
      throw new Error(`The queue does not answer: ${causeOf(error)}.`, { cause: error });
    });
  };

  return {
    get addresses() {
      return listeners.addresses;
    },
    adminAddress: web?.address,
    loginPath: web?.loginPath,
    get feedbackAddresses() {
      return loop.addresses();
    },
    rotation: keys.rotation,
    async reload(settings) {
      // Loading keys needs the queue, and its own error would not say what had failed.
      await checkQueueAnswers();
      const warnings = await live.inTurn(() => apply(settings));
      path.delivery.reloaded();
      keys.keyWatch.refresh();
      // Not awaited: these ask DNS.
      void logBouncePaths(site, stopping.signal);
      void keys.rotation.refresh();
      return [...warnings, ...logUnapplied(first, settings, log)];
    },
    async checkHealth() {
      await checkQueueAnswers();
      await store.checkWritable().catch((error: unknown) => {
        throw new Error(`The queue cannot store mail: ${causeOf(error)}.`, { cause: error });
      });
      if (path.submissions.hasRoom()) return;
      throw new Error("The data folder has less space than limits.freeDisk, so mail is put off.");
    },
  };
}

interface MailPath {
  readonly submissions: QueueingSubmissionService;
  readonly delivery: Delivery;
  readonly transport: ReloadableTransport;
}

/** Intake commits through delivery, and delivery's reports are prepared by intake. */
function startMailPath(site: Site, meter: Meter | undefined, keep: Keep): MailPath {
  const {
    policy,
    store: { state },
  } = site;
  const { settings } = policy();
  const transport = createTransport({ ...site, state, settings: transportSettings(settings) });
  const submissions: QueueingSubmissionService = new QueueingSubmissionService({
    ...site,
    state,
    routing: (mail) => transport.place(mail),
    commit: (batch) =>
      delivery.enqueue(withSuppressed(withProbeCopy(batch), policy().settings, site.clock.now())),
    folder: settings.data,
    personalise: async (mail) =>
      (await import("../feedback/personalise.js")).personalise(mail, site.store),
    observer: meter,
  });
  const delivery = startDelivery({
    ...site,
    transport,
    settings: () => deliverySettings(policy().settings),
    prepareReport: (report) => submissions.prepareReport(report),
    toSevenBit: (claim) => submissions.toSevenBit(claim),
    suppressed: (claim) => suppressedIn(claim, policy().settings, site.store.suppressions),
    consequences: (claim, outcomes) =>
      deliveryConsequences(claim, outcomes, policy().settings, site.clock.now()),
    observe: meter?.attempted,
  });
  return { submissions, delivery: keep(delivery), transport };
}

interface KeyCare {
  readonly keyWatch: KeyWatch;
  readonly rotation: Rotation;
}

function startKeyCare(site: Site, live: LivePolicy, keep: Keep): KeyCare {
  const { policy } = site;
  const keyWatch = keep(
    watchKeyRecords({
      ...site,
      current: () => ({ keys: policy().keyring.keys, dns: policy().settings.dns }),
    }),
  );
  const reloadKeys = (): Promise<void> => live.reloadKeys().then(() => keyWatch.refresh());
  return { keyWatch, rotation: keep(startRotation({ ...site, current: policy, reloadKeys })) };
}

interface FeedbackLoop {
  addresses(): Feedback["addresses"] | undefined;
  prepare(settings: Settings): Promise<PreparedReload>;
}

async function startFeedbackLoop(site: Site, ports: Ports, keep: Keep): Promise<FeedbackLoop> {
  let feedback: Feedback | undefined;
  keep({ stop: async () => feedback?.stop() });
  const webhooks = keep(
    new OnDemand(async () => {
      const { startWebhooks } = await import("../feedback/webhooks/sender.js");
      const endpoints = (): Settings["webhooks"] => site.policy().settings.webhooks;
      return () => startWebhooks({ ...site, outbox: site.store.outbox, endpoints });
    }),
  );
  const prepare = async (settings: Settings): Promise<PreparedReload> => {
    checkWebhooks(settings);
    if (takesFeedback(settings)) {
      feedback ??= (await import("../feedback/start.js")).createFeedback({ ...site, ports });
    }
    return prepareAll([
      () => webhooks.prepare(settings.webhooks.length > 0),
      () => feedback?.prepare(settings),
    ]);
  };
  (await prepare(site.policy().settings)).commit();
  return { addresses: () => feedback?.addresses, prepare };
}

function checkWebhooks({ webhooks }: Settings): void {
  for (const { name, ca } of webhooks) readAuthorities(ca, `webhooks.${name}`);
}

function takesFeedback({ feedback }: Settings): boolean {
  return (feedback.listen ?? feedback.imap ?? feedback.unsubscribe?.address) !== undefined;
}

async function logBouncePaths({ policy, resolver, log }: Site, signal: AbortSignal): Promise<void> {
  const { settings } = policy();
  const domains = [...settings.domains.keys()];
  const { faults } = await checkBouncePaths(transportSettings(settings), domains, resolver, signal);
  for (const cause of faults) log.error({ cause }, "bounces cannot be delivered");
}

function startSweeping({ policy, store, clock, log }: Site): Service {
  return repeat(
    clock,
    MINUTE,
    (stopping) => store.sweep(policy().settings.queue, stopping),
    (error) => log.error({ cause: causeOf(error) }, "cannot sweep the queue"),
  );
}

/** The meter must count from the first message, and the listener can start only after the rest. */
interface LoadedAdmin {
  readonly meter: Meter;
  listen(parts: MailPath & KeyCare & Pick<RelayOptions, "reload">): Promise<Admin>;
}

async function loadAdmin(settings: AdminSettings, site: Site, keep: Keep): Promise<LoadedAdmin> {
  const { Meter, startAdmin } = await import("../admin/admin.js");
  const meter = keep(new Meter({ ...site, state: site.store.state }));
  const tokens = (): AdminSettings["tokens"] | undefined => site.policy().settings.admin?.tokens;
  return {
    meter,
    listen: async (parts) => keep(await startAdmin({ ...site, ...parts, settings, tokens, meter })),
  };
}

export interface Inspection {
  readonly keys: Keyring["keys"];
  /** What would hold up some mail or its bounces, though the relay would start. */
  readonly faults: readonly string[];
  readonly warnings: readonly string[];
}

/** Loads all that a relay would, but opens no port and no queue. Rejects where it would not start. */
export async function inspectSettings(settings: Settings): Promise<Inspection> {
  const { keyring, guard } = await loadPolicy(settings, systemClock);
  await guard?.stop();
  const { keys, faults, warnings } = keyring;
  const listeners = await planListeners(settings, Date.now());
  if (settings.admin) {
    await (await import("../admin/admin.js")).loadAdminTls(settings.admin, systemClock, silentLog);
  }
  if (takesFeedback(settings)) {
    await (await import("../feedback/start.js")).planFeedback(settings, Date.now());
  }
  checkWebhooks(settings);
  const transport = transportSettings(settings);
  const routes = checkTransport(transport);
  const resolver = createResolver(settings.dns.servers);
  const bounces = await checkBouncePaths(transport, [...settings.domains.keys()], resolver);
  return {
    keys,
    faults: [...faults, ...bounces.faults],
    warnings: [...warnings, ...listeners.warnings, ...routes, ...bounces.warnings],
  };
}

function makeDataFolder(folder: string): void {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new Problem(
      `Cannot make the data folder ${folder}: ${causeOf(error)}. Check queue.url and data.`,
    );
  }
}

function logUnapplied(running: Settings, wanted: Settings, log: Log): string[] {
  const changed = needingRestart(running, wanted);
  for (const setting of changed) log.warn({ setting }, "setting needs a restart");
  return changed.map((setting) => `The change to ${setting} takes effect at the next start.`);
}
