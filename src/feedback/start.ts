// The three ways in which feedback reaches a running relay. Each runs only where it is configured.
import type { SecureContext } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { repeat, type Service } from "../clock.js";
import type { ImapSettings } from "../config/imap.js";
import type { Settings } from "../config/schema.js";
import { formatEndpoint, type Endpoint } from "../config/values.js";
import type { Resolver } from "../dns/resolver.js";
import { loadTls } from "../intake/listen/certificates.js";
import { causeOf } from "../problem.js";
import type { ServerSettings } from "../smtp/server/contract.js";
import { startSmtpServer, type SmtpServer } from "../smtp/server/server.js";
import { ingestReport, type LoopParts } from "./reports/ingest.js";
import { admitUnproven, reportHandlers, reportLimits } from "./reports/listener.js";
import type { FeedbackRules } from "./suppression/consequences.js";
import { answerLink } from "./unsubscribe/site.js";

type Wanted = Pick<Settings, "feedback" | "hostname" | "limits" | "tls">;

interface FeedbackParts extends LoopParts {
  readonly policy: () => { readonly settings: Wanted & FeedbackRules };
  readonly resolver: Resolver;
}

export interface Feedback extends Service {
  /** With the port that each listener was given. */
  readonly addresses: { readonly reports?: Endpoint; readonly unsubscribe?: Endpoint };
  /** Where the new settings cannot work it rejects, and goes on with the old. */
  reload(settings: Wanted): Promise<void>;
}

/** Settings, with the certificates that they name. */
interface Plan {
  readonly feedback: Wanted["feedback"];
  readonly server: ServerSettings;
  readonly linkCertificate?: SecureContext;
}

/** Opens no port, so it also serves to check settings. */
export async function planFeedback(settings: Wanted, now: number): Promise<Plan> {
  const { feedback, hostname, limits, tls } = settings;
  const { listen, unsubscribe } = feedback;
  const context = listen && tls && (await loadTls(tls, now)).context;
  const linkTls = unsubscribe?.address && unsubscribe.tls;
  return {
    feedback,
    server: {
      hostname,
      limits: reportLimits(limits),
      tls: context && { mode: "starttls", context },
      proxies: listen?.proxies,
    },
    linkCertificate: linkTls && (await loadTls(linkTls, now)).context,
  };
}

export async function startFeedback(parts: FeedbackParts): Promise<Feedback> {
  const feedback = new RunningFeedback(
    parts,
    await planFeedback(parts.policy().settings, parts.clock.now()),
  );
  try {
    await feedback.follow();
    return feedback;
  } catch (error) {
    await feedback.stop();
    throw error;
  }
}

class RunningFeedback implements Feedback {
  readonly #parts: FeedbackParts;
  readonly #reports = new Slot<Service & { server: SmtpServer }>();
  readonly #links = new Slot<Service & { address: Endpoint }>();
  readonly #mailbox = new Slot<Service>();
  #plan: Plan;

  constructor(parts: FeedbackParts, plan: Plan) {
    this.#parts = parts;
    this.#plan = plan;
  }

  get addresses(): Feedback["addresses"] {
    return {
      reports: this.#reports.running?.server.address,
      unsubscribe: this.#links.running?.address,
    };
  }

  async reload(settings: Wanted): Promise<void> {
    const old = this.#plan;
    this.#plan = await planFeedback(settings, this.#parts.clock.now());
    try {
      await this.follow();
    } catch (error) {
      this.#plan = old;
      await this.follow();
      throw error;
    }
  }

  /** Starts, stops or restarts whatever differs from the plan. */
  async follow(): Promise<void> {
    const { feedback, server, linkCertificate } = this.#plan;
    const { listen, unsubscribe, imap, poll } = feedback;
    await this.#reports.hold(listen?.address, (address) => this.#listenForReports(address));
    this.#reports.running?.server.configure(server);
    const site = unsubscribe?.address && { ...unsubscribe.address, secure: !!linkCertificate };
    await this.#links.hold(site, ({ host, port }) => this.#serveLinks({ host, port }));
    await this.#mailbox.hold(imap && { imap, poll }, (it) => poller(it.imap, poll, this.#parts));
  }

  async stop(): Promise<void> {
    await Promise.all([this.#reports, this.#links, this.#mailbox].map((slot) => slot.empty()));
  }

  async #listenForReports(address: Endpoint): Promise<Service & { server: SmtpServer }> {
    const { store, clock, log } = this.#parts;
    const admit = (): Promise<void> => admitUnproven(store.state);
    const handlers = reportHandlers({
      recipients: () => this.#plan.feedback.listen?.recipients ?? [],
      ingest: (report, client) => ingestReport(report, `smtp from ${client}`, this.#parts, admit),
      log,
    });
    const server = await startSmtpServer({ ...this.#plan.server, address, handlers, clock, log });
    log.info({ address: formatEndpoint(server.address) }, "listening for reports");
    return { server, stop: () => server.close() };
  }

  async #serveLinks(address: Endpoint): Promise<Service & { address: Endpoint }> {
    const { startHttpServer } = await import("../http/server.js");
    const { clock, log } = this.#parts;
    const first = this.#plan.linkCertificate;
    const server = await startHttpServer({
      address,
      setting: "feedback.unsubscribe.address",
      tls: first && (() => this.#plan.linkCertificate ?? first),
      fetch: (request) => answerLink(request, this.#parts),
      clock,
      log,
    });
    log.info({ address: formatEndpoint(server.address) }, "listening for unsubscribes");
    return server;
  }
}

async function poller(imap: ImapSettings, every: number, parts: FeedbackParts): Promise<Service> {
  const { collectReports } = await import("./reports/mailbox.js");
  const { store, resolver, clock, log } = parts;
  const stopping = new AbortController();
  const options = {
    setting: "feedback.imap",
    state: store.state,
    ingest: (report: Buffer) => ingestReport(report, "imap", parts),
    signal: stopping.signal,
    resolver,
    clock,
    log,
  };
  const failed = (error: unknown): void => {
    if (stopping.signal.aborted) return;
    log.error({ cause: causeOf(error) }, "cannot read the feedback mailbox");
  };
  const polling = repeat(clock, every, () => collectReports(imap, options), failed);
  return {
    stop() {
      stopping.abort();
      return polling.stop();
    },
  };
}

/** A place for one service, which is started again only when what it was started with changes. */
class Slot<Running extends Service> {
  running?: Running;
  #startedWith: unknown;

  async hold<Given>(
    given: Given | undefined,
    start: (given: Given) => Promise<Running>,
  ): Promise<void> {
    if (isDeepStrictEqual(given, this.#startedWith)) return;
    await this.empty();
    this.running = given === undefined ? undefined : await start(given);
    this.#startedWith = given;
  }

  async empty(): Promise<void> {
    const { running } = this;
    this.running = this.#startedWith = undefined;
    await running?.stop();
  }
}
