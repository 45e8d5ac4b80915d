import type { Clock, Service } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { onCommit, prepareAll, type PreparedReload } from "../../base/reloading.js";
import { formatEndpoint, type Endpoint } from "../../config/values.js";
import type { Snapshot } from "../../directory/directory.js";
import type { Ports } from "../../net/ports.js";
import { ConnectionCounter } from "../../smtp/server/connection-counter.js";
import { startSmtpServer, type SmtpServer } from "../../smtp/server/server.js";
import { Logins } from "../access/logins.js";
import type { SubmissionService } from "../submission.js";
import { planListeners, type ListenersSettings, type PlannedListener } from "./listener-plan.js";
import { SubmissionHandlers } from "./smtp-handlers.js";

export interface Listeners extends Service {
  /** The addresses that were bound, in the order of `listen`. */
  readonly addresses: Endpoint[];
  /** Binds the new addresses, or throws a `Problem`. The commit drops no connection. */
  prepare(settings: ListenersSettings): Promise<PreparedReload>;
}

interface ListenersContext {
  readonly snapshot: () => Pick<Snapshot, "directory">;
  readonly submissions: SubmissionService;
  readonly ports: Ports;
  readonly clock: Clock;
  readonly log: Log;
}

interface Running {
  /** The address as written in the settings. A reload matches old and new listeners by it. */
  readonly written: string;
  readonly server: SmtpServer;
  readonly handlers: SubmissionHandlers;
}

/** Opens every SMTP listener, or none. */
export async function startListeners(
  options: ListenersContext & { readonly settings: ListenersSettings },
): Promise<Listeners> {
  const listeners = new ListenerSet(options);
  (await listeners.prepare(options.settings)).commit();
  return listeners;
}

class ListenerSet implements Listeners {
  readonly #context: ListenersContext;
  readonly #counter = new ConnectionCounter();
  readonly #logins: Logins;
  #running: Running[] = [];
  /** Listeners that a reload removed. They are kept until their last clients leave. */
  #retired: Running[] = [];

  constructor(context: ListenersContext) {
    this.#context = context;
    this.#logins = new Logins(context.clock);
  }

  get addresses(): Endpoint[] {
    return this.#running.map(({ server }) => server.address);
  }

  async prepare(settings: ListenersSettings): Promise<PreparedReload> {
    const { ports, clock, log } = this.#context;
    const { listeners: plans, access, warnings } = await planListeners(settings, clock.now());
    const removed = [...this.#running];
    const next = new Map<PlannedListener, Running>();
    for (const plan of plans) {
      const index = removed.findIndex(({ written }) => written === formatEndpoint(plan.address));
      const [kept] = index < 0 ? [] : removed.splice(index, 1);
      if (kept) next.set(plan, kept);
    }

    const open = (plan: PlannedListener): Promise<PreparedReload> =>
      ports.open(plan.address.port, async (admission) => {
        const listener = await this.#bind(plan, admission);
        next.set(plan, listener);
        return listener.server;
      });
    // A port that an old listener must first give up is bound last, so that a failure elsewhere
    // does not disturb that listener.
    const openMissing = (): Promise<PreparedReload> => {
      const rank = ({ address }: PlannedListener): number => Number(ports.isRetiring(address.port));
      const missing = plans.filter((plan) => !next.has(plan)).sort((a, b) => rank(a) - rank(b));
      return prepareAll(missing.map((plan) => () => open(plan)));
    };
    const commit = (): void => {
      this.#running = plans.flatMap((plan) => next.get(plan) ?? []);
      this.#retired = [...this.#retired, ...removed].filter(({ server }) => server.connections > 0);
      for (const [plan, { server, handlers }] of next) {
        server.configure(plan.server);
        handlers.rules = plan;
      }
      // Removed listeners get the new access list too, since they still have open connections.
      for (const { handlers } of this.#retired) handlers.rules = { ...handlers.rules, access };
      for (const warning of warnings) log.warn({ warning }, "check the listener settings");
    };
    return prepareAll([
      ...removed.map((old) => () => ports.retire(old.server, () => this.#lose(old))),
      openMissing,
      () => onCommit(commit),
    ]);
  }

  async stop(): Promise<void> {
    this.#logins.stop();
    await Promise.all([...this.#running, ...this.#retired].map(({ server }) => server.stop()));
  }

  async #bind(plan: PlannedListener, admission: Promise<boolean>): Promise<Running> {
    const { snapshot, submissions, clock, log } = this.#context;
    const { address } = plan;
    const handlers = new SubmissionHandlers(
      plan,
      submissions,
      this.#logins,
      () => snapshot().directory,
    );
    const shared = { counter: this.#counter, clock, log };
    const server = await startSmtpServer({
      ...plan.server,
      ...shared,
      address,
      handlers,
      admission,
    });
    return { written: formatEndpoint(address), server, handlers };
  }

  #lose(listener: Running): void {
    this.#running = this.#running.filter((other) => other !== listener);
    this.#retired.push(listener);
  }
}
