import type { Clock, Service } from "../../clock.js";
import { formatEndpoint, type Endpoint } from "../../config/values.js";
import type { Log } from "../../log/log.js";
import { causeOf } from "../../problem.js";
import { Census } from "../../smtp/server/census.js";
import { startSmtpServer, type SmtpServer } from "../../smtp/server/server.js";
import { Logins } from "../access/logins.js";
import type { Intake } from "../submission.js";
import { planListeners, type ListenersSettings, type PlannedListener } from "./listener-plan.js";
import { SubmissionHandlers } from "./smtp-handlers.js";

interface Listeners extends Service {
  /** As bound, in the order of `listen`. */
  readonly addresses: Endpoint[];
  /** Drops no connection. On a fault it throws a `Problem`, and the old settings stay. */
  reload(settings: ListenersSettings): Promise<void>;
}

interface Surroundings {
  readonly intake: Intake;
  readonly clock: Clock;
  readonly log: Log;
}

interface Running {
  /** Its address as the settings give it, by which a reload knows it. */
  readonly written: string;
  readonly server: SmtpServer;
  readonly handlers: SubmissionHandlers;
}

/** Opens every SMTP listener, or none. */
export async function startListeners(
  options: Surroundings & { readonly settings: ListenersSettings },
): Promise<Listeners> {
  const listeners = new ListenerSet(options);
  await listeners.reload(options.settings);
  return listeners;
}

class ListenerSet implements Listeners {
  readonly #surroundings: Surroundings;
  readonly #census = new Census();
  readonly #logins: Logins;
  #running: Running[] = [];
  /** Those that a reload removed, until their last clients leave. */
  #retired: Running[] = [];
  #changing: Promise<unknown> = Promise.resolve();
  #stopped = false;

  constructor(surroundings: Surroundings) {
    this.#surroundings = surroundings;
    this.#logins = new Logins(surroundings.clock);
  }

  get addresses(): Endpoint[] {
    return this.#running.map(({ server }) => server.address);
  }

  reload(settings: ListenersSettings): Promise<void> {
    const change = this.#changing.then(() => (this.#stopped ? undefined : this.#change(settings)));
    this.#changing = change.catch(() => {});
    return change;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#changing;
    this.#logins.stop();
    await Promise.all([...this.#running, ...this.#retired].map(({ server }) => server.close()));
  }

  async #change(settings: ListenersSettings): Promise<void> {
    const { clock, log } = this.#surroundings;
    const { listeners: plans, access, warnings } = await planListeners(settings, clock.now());
    const removed = [...this.#running];
    const kept = plans.map(({ address }) => {
      const index = removed.findIndex(({ written }) => written === formatEndpoint(address));
      return index < 0 ? undefined : removed.splice(index, 1)[0];
    });
    const next = await this.#openMissing(plans, kept, removed);
    for (const { server } of removed) server.stopListening();
    this.#running = next.map(([listener]) => listener);
    this.#retired = [...this.#retired, ...removed].filter(({ server }) => server.connections > 0);
    for (const [{ server, handlers }, plan] of next) {
      server.configure(plan.server);
      handlers.policy = plan;
    }
    // Whoever has lost access has lost it on every connection.
    for (const { handlers } of this.#retired) handlers.policy = { ...handlers.policy, access };
    for (const warning of warnings) log.warn({ warning }, "check the listener settings");
  }

  /** Opens the listeners that are new. Where one fails, all is put back as it was. */
  async #openMissing(
    plans: readonly PlannedListener[],
    kept: readonly (Running | undefined)[],
    removed: readonly Running[],
  ): Promise<[Running, PlannedListener][]> {
    // 127.0.0.1:25 must go before 0.0.0.0:25 can come.
    const inTheWay = removed.filter(({ server }) =>
      plans.some(({ address }) => address.port === server.address.port),
    );
    for (const { server } of inTheWay) server.stopListening();
    const next: [Running, PlannedListener][] = [];
    try {
      for (const [index, plan] of plans.entries()) {
        next.push([kept[index] ?? (await this.#open(plan)), plan]);
      }
      return next;
    } catch (error) {
      const opened = next.filter(([listener]) => !kept.includes(listener));
      await Promise.all(opened.map(([{ server }]) => server.close()));
      for (const listener of inTheWay) await this.#reopen(listener);
      throw error;
    }
  }

  async #open(plan: PlannedListener): Promise<Running> {
    const { intake, clock, log } = this.#surroundings;
    const { address } = plan;
    const handlers = new SubmissionHandlers(plan, intake, this.#logins);
    const census = this.#census;
    const server = await startSmtpServer({ ...plan.server, address, handlers, census, clock, log });
    return { written: formatEndpoint(address), server, handlers };
  }

  async #reopen(listener: Running): Promise<void> {
    const { server, written } = listener;
    await server.listen().catch((error: unknown) => {
      this.#surroundings.log.error({ listener: written, error: causeOf(error) }, "lost a listener");
      this.#running = this.#running.filter((other) => other !== listener);
      this.#retired.push(listener);
    });
  }
}
