// The relay builds the parts from the settings and connects them. No other folder knows them all.
// Each capability has one wiring file here, and one line in `assemble` below. A wiring file is given
// a `RelayContext`. It starts its part, adds it to the `Lifecycle` so that it will be stopped, and
// adds a step to the `Reloader` so that it takes new settings. It imports the part's code only if
// the settings call for it.
import { mkdirSync } from "node:fs";
import type { Admin } from "../admin/admin.js";
import { RaisedConditions } from "../base/alerting.js";
import { MINUTE, repeat, systemClock, type Clock, type Service } from "../base/clock.js";
import { silentLog, type Log } from "../base/log/log.js";
import { causeOf, Problem } from "../base/problem.js";
import type { MilterAddress } from "../config/milter.js";
import { needingRestart } from "../config/restart.js";
import type { Settings } from "../config/schema.js";
import type { Endpoint } from "../config/values.js";
import { createResolver, type Resolver } from "../dns/resolver.js";
import type { Feedback } from "../feedback/start.js";
import type { Rotation } from "../keys/rotation/service.js";
import { Ports } from "../net/ports.js";
import { openStore } from "../store/open.js";
import { loadAdmin } from "./admin.js";
import type { RelayContext } from "./context.js";
import { startFeedback } from "./feedback.js";
import { checkHealth, checkQueueAnswers } from "./health.js";
import { startKeyServices } from "./keys.js";
import { Lifecycle } from "./lifecycle.js";
import { LiveSnapshot, loadWithGuard } from "./live-snapshot.js";
import { startMailPath, startSmtpListeners, watchBouncePaths } from "./mail-path.js";
import { loadMilter } from "./milter.js";
import { Reloader } from "./reloader.js";
import { startSendmail } from "./sendmail.js";
import { returnQueue } from "./srs-returns.js";
import { startTenants, withTenants } from "./tenants.js";
import { startWatch } from "./watch.js";

export interface RelayOptions {
  /** By default nothing is logged. */
  readonly log?: Log;
  readonly clock?: Clock;
  /** By default, one that asks `dns.servers`. */
  readonly resolver?: Resolver;
  /** Called when the API or the console asks for a reload, to read the settings from their source. */
  readonly reload?: () => Promise<readonly string[]>;
}

export interface Relay extends Service {
  /** Where it listens for SMTP, with the port that each listener was given. */
  readonly addresses: readonly Endpoint[];
  readonly milterAddress?: MilterAddress;
  readonly adminAddress?: Endpoint;
  /** Where it serves the API to tenants. */
  readonly apiAddress?: Endpoint;
  /** Makes a path on `adminAddress` that logs the holder of an admin token in to the console once. */
  readonly loginPath?: Admin["loginPath"];
  readonly feedbackAddresses?: Feedback["addresses"];
  readonly rotation: Rotation;
  /**
   * Takes new settings, keys and certificates, and resolves to any warnings. If something is wrong
   * with them it rejects, and the old ones stay in force.
   */
  reload(settings: Settings): Promise<string[]>;
  /** Rejects with the cause if mail cannot be stored. */
  checkHealth(): Promise<void>;
  /** Counts the recipients whose mail could be neither delivered nor returned to its sender. */
  countFailed(): Promise<number>;
  /** Stops accepting, finishes what is in flight, and closes the queue. */
  stop(): Promise<void>;
}

export async function startRelay(settings: Settings, options: RelayOptions = {}): Promise<Relay> {
  const lifecycle = new Lifecycle();
  try {
    return await assemble(settings, options, lifecycle);
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}

async function assemble(
  first: Settings,
  options: RelayOptions,
  lifecycle: Lifecycle,
): Promise<Relay> {
  const { log = silentLog, clock = systemClock } = options;
  const resolver = options.resolver ?? createResolver(first.dns.servers);
  makeDataFolder(first.data);
  // The store opens before the keys are loaded, because it knows which keys rotation has revoked.
  const store = await openStore(first.queue.url, { clock });
  lifecycle.add({ stop: () => store.close() });
  const { state } = store;
  const live = new LiveSnapshot(await loadWithGuard(first, clock, state), { state, clock, log });
  lifecycle.add(live);
  const stored = first.directory && (await import("./stored-domains.js"));
  const domains =
    stored && lifecycle.add(stored.startStoredDomains(live.current, { store, clock, log }));
  const snapshot = await withTenants(domains?.snapshot ?? live.current, store, clock);
  const [reloader, ports] = [new Reloader(), new Ports(log)];
  const context = {
    snapshot,
    store,
    resolver,
    ports,
    clock,
    log,
    lifecycle,
    reloader,
    alerts: new RaisedConditions(),
    storedDomains: domains?.operations,
  };
  const drained = async (): Promise<void> => {
    await Promise.all([path.submissions.settled(), milter?.settled()]);
  };
  reloader.add((settings) => live.prepare(settings, drained));

  startSweeping(context);
  const admin = first.admin && (await loadAdmin(context, first.admin));
  const path = startMailPath(context, admin?.meter);
  const listeners = await startSmtpListeners(context, path);
  await startSendmail(context, path);
  const milter = first.milter && (await loadMilter(context, first.milter, admin?.meter));
  const keys = startKeyServices(context, live);
  const feedback = await startFeedback({ ...context, returns: returnQueue(path.submissions) });
  const tenants = await startTenants(context);
  const watch = await startWatch(context, { ...path, ...keys, raised: context.alerts });
  const web = await admin?.listen({ ...path, ...keys, ...watch, tenants, reload: options.reload });
  watchBouncePaths(context);

  // This is added last and so stops first: a reload that is under way ends before any part stops.
  lifecycle.add({ stop: () => reloader.exclusively(async () => {}) });
  return {
    get addresses() {
      return listeners.addresses;
    },
    milterAddress: milter?.address,
    adminAddress: web?.address,
    apiAddress: web?.apiAddress,
    loginPath: web?.loginPath,
    get feedbackAddresses() {
      return feedback.addresses();
    },
    rotation: keys.rotation,
    reload: (settings) => reload(context, first, settings),
    checkHealth: () => checkHealth(context, path),
    countFailed: async () => (await context.store.depth()).failed,
    stop: () => lifecycle.stop(),
  };
}

async function reload(context: RelayContext, first: Settings, next: Settings): Promise<string[]> {
  const { snapshot, lifecycle, reloader, log } = context;
  // Loading keys reads the store. Ask it first, so that the error names the queue and not a key.
  await checkQueueAnswers(context);
  const { faults, warnings } = await reloader.exclusively(async () => {
    if (lifecycle.stopping.aborted) throw new Problem("The relay is stopping.");
    await reloader.apply(next);
    return snapshot().keyring;
  });
  const unapplied = needingRestart(first, next).map((setting) => {
    log.warn({ setting }, "setting needs a restart");
    return `The change to ${setting} takes effect at the next start.`;
  });
  return [...faults, ...warnings, ...unapplied];
}

function startSweeping({ snapshot, store, clock, log, lifecycle }: RelayContext): void {
  const sweep = (signal: AbortSignal): Promise<void> =>
    store.sweep(snapshot().settings.queue, signal);
  const onError = (error: unknown): void =>
    log.error({ cause: causeOf(error) }, "cannot sweep the queue");
  lifecycle.add(repeat(clock, MINUTE, sweep, onError));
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
