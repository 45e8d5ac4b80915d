// The feedback loop: what happens to recipients after we send, and what we do about it. reports/
// reads bounces and complaints, unsubscribe/ serves one-click links, suppression/ decides who gets
// no more mail, and webhooks/ tells applications. Each event becomes a `Fact`, and its suppression,
// webhooks and counts are stored in one commit with it. Anyone can write a report, so a report
// suppresses an address only if it returns that recipient's token (tokens.ts).
//
// This file runs the report listener, the mailbox poller and the unsubscribe listener, each only if
// it is configured.
import type { SecureContext } from "node:tls";
import { repeat, type Service } from "../base/clock.js";
import { causeOf } from "../base/problem.js";
import { onCommit, prepareAll, type PreparedReload } from "../base/reloading.js";
import { srsSchemes, type SrsSettings } from "../config/forwarding.js";
import type { ImapSettings } from "../config/imap.js";
import type { Settings } from "../config/schema.js";
import { formatEndpoint, type Endpoint } from "../config/values.js";
import type { Resolver } from "../dns/resolver.js";
import type { Listener, Ports } from "../net/ports.js";
import { loadTls } from "../net/tls/certificates.js";
import { Spools } from "../signing/spool/spool.js";
import type { ServerSettings } from "../smtp/server/contract.js";
import { startSmtpServer, type SmtpServer } from "../smtp/server/server.js";
import { ingestReport, type LoopParts } from "./reports/ingest.js";
import { admitUnproven, reportHandlers, reportLimits } from "./reports/listener.js";
import type { OtherReports } from "./reports/other-reports.js";
import { withSrsReturns, type ReturnQueue } from "./reports/srs-returns.js";
import { Slot } from "./slot.js";
import type { FeedbackRules } from "./suppression/consequences.js";
import { tokensOf } from "./tokens.js";
import { answerLink } from "./unsubscribe/links.js";

type Wanted = Pick<Settings, "feedback" | "hostname" | "limits" | "tls" | "forwarding" | "streams">;

interface FeedbackParts extends LoopParts {
  readonly snapshot: () => { readonly settings: Wanted & FeedbackRules & Pick<Settings, "data"> };
  readonly resolver: Resolver;
  readonly ports: Ports;
  /** Gives undefined while the settings have no `dmarc`. */
  readonly otherReports?: () => OtherReports | undefined;
  /** Takes the bounces that come to SRS addresses. Without it they are refused. */
  readonly returns?: ReturnQueue;
}

export interface Feedback extends Service {
  /** With the port that each listener was given. */
  readonly addresses: { readonly reports?: Endpoint; readonly unsubscribe?: Endpoint };
  /** Binds the new addresses, or rejects. Nothing is served or polled before the commit. */
  prepare(settings: Wanted): Promise<PreparedReload>;
}

/** Settings, with the certificates that they name. */
interface Plan {
  readonly feedback: Wanted["feedback"];
  readonly server: ServerSettings;
  readonly srs: readonly SrsSettings[];
  readonly linkCertificate?: SecureContext;
}

/**
 * Loads the certificates that the settings name. It opens no port, so it also serves to check
 * settings.
 */
export async function planFeedback(settings: Wanted, now: number): Promise<Plan> {
  const { feedback, hostname, limits, tls } = settings;
  const { listen, unsubscribe } = feedback;
  const context = listen && tls && (await loadTls(tls, now)).context;
  const linkTls = unsubscribe?.address && unsubscribe.tls;
  return {
    feedback,
    srs: srsSchemes(settings),
    server: {
      hostname,
      limits: reportLimits(limits),
      tls: context && { mode: "starttls", context },
      proxies: listen?.proxies,
    },
    linkCertificate: linkTls && (await loadTls(linkTls, now)).context,
  };
}

/** Does nothing until settings are prepared and committed. */
export function createFeedback(parts: FeedbackParts): Feedback {
  return new RunningFeedback(parts);
}

class RunningFeedback implements Feedback {
  readonly #parts: FeedbackParts;
  readonly #reports = new Slot<SmtpServer>();
  readonly #links = new Slot<Listener>();
  readonly #mailbox = new Slot<Service>();
  #plan: Plan | undefined;

  constructor(parts: FeedbackParts) {
    this.#parts = parts;
  }

  get addresses(): Feedback["addresses"] {
    return { reports: this.#reports.running?.address, unsubscribe: this.#links.running?.address };
  }

  async prepare(settings: Wanted): Promise<PreparedReload> {
    const plan = await planFeedback(settings, this.#parts.clock.now());
    const { listen, unsubscribe } = plan.feedback;
    const reports = listen?.address;
    const links = unsubscribe?.address && {
      ...unsubscribe.address,
      secure: !!plan.linkCertificate,
    };
    return prepareAll([
      () => this.#retire(this.#reports, reports),
      () => this.#retire(this.#links, links),
      () =>
        this.#open(this.#reports, reports, "listening for reports", (address, admission) =>
          this.#listenForReports(address, plan, admission),
        ),
      () =>
        this.#open(this.#links, links, "listening for unsubscribes", (address, admission) =>
          this.#serveLinks(address, plan, admission),
        ),
      () => this.#prepareMailbox(plan),
      () =>
        onCommit(() => {
          this.#plan = plan;
          this.#reports.running?.configure(plan.server);
        }),
    ]);
  }

  async stop(): Promise<void> {
    await Promise.all([this.#reports, this.#links, this.#mailbox].map((slot) => slot.stop()));
  }

  #retire(slot: Slot<Listener>, wanted: Endpoint | undefined): PreparedReload | undefined {
    if (!slot.running || slot.holds(wanted)) return undefined;
    return this.#parts.ports.retire(slot.running, () => slot.replace());
  }

  async #open<Bound extends Listener>(
    slot: Slot<Bound>,
    wanted: Endpoint | undefined,
    announcement: string,
    bind: (address: Endpoint, admission: Promise<boolean>) => Promise<Bound>,
  ): Promise<PreparedReload | undefined> {
    if (slot.holds(wanted)) return undefined;
    if (!wanted) return onCommit(() => slot.replace());
    const { ports, log } = this.#parts;
    const { host, port } = wanted;
    let listener: Bound;
    return prepareAll([
      () =>
        ports.open(port, async (admission) => (listener = await bind({ host, port }, admission))),
      () =>
        onCommit(() => {
          slot.replace(listener, wanted);
          log.info({ address: formatEndpoint(listener.address) }, announcement);
        }),
    ]);
  }

  async #prepareMailbox({ feedback: { imap, poll } }: Plan): Promise<PreparedReload | undefined> {
    const wanted = imap && { imap, poll };
    if (this.#mailbox.holds(wanted)) return undefined;
    const start = imap && (await loadPoller(imap, poll, this.#parts));
    return onCommit(() => this.#mailbox.replace(start?.(), wanted));
  }

  #listenForReports(
    address: Endpoint,
    plan: Plan,
    admission: Promise<boolean>,
  ): Promise<SmtpServer> {
    const { store, clock, log } = this.#parts;
    const admit = (): Promise<void> => admitUnproven(store.state);
    const reports = reportHandlers({
      recipients: () => this.#plan?.feedback.listen?.recipients ?? [],
      isReturnPath: async (to) => (await tokensOf(store.state)).readReturnPath(to) !== undefined,
      ingest: (report, client, admitted, sentTo) =>
        ingestReport(
          report,
          `smtp from ${client}`,
          this.#parts,
          admitted ? undefined : admit,
          sentTo,
        ),
      others: this.#parts.otherReports,
      spools: new Spools(this.#parts.snapshot().settings.data),
      log,
    });
    const { returns: queue } = this.#parts;
    const schemes = (): Plan["srs"] => this.#plan?.srs ?? [];
    const handlers = queue
      ? withSrsReturns(reports, { schemes, queue, state: store.state, clock })
      : reports;
    return startSmtpServer({ ...plan.server, address, handlers, admission, clock, log });
  }

  async #serveLinks(address: Endpoint, plan: Plan, admission: Promise<boolean>): Promise<Listener> {
    const { startHttpServer } = await import("../net/http/server.js");
    const { clock, log } = this.#parts;
    const first = plan.linkCertificate;
    return startHttpServer({
      address,
      setting: "feedback.unsubscribe.address",
      tls: first && (() => this.#plan?.linkCertificate ?? first),
      fetch: (request) => answerLink(request, this.#parts, this.#plan?.feedback.unsubscribe?.name),
      admission,
      clock,
      log,
    });
  }
}

/** Loads the IMAP code, and returns the function that starts polling. */
async function loadPoller(
  imap: ImapSettings,
  every: number,
  parts: FeedbackParts,
): Promise<() => Service> {
  const { collectReports } = await import("./reports/mailbox.js");
  const { store, resolver, clock, log } = parts;
  const stopping = new AbortController();
  const options = {
    setting: "feedback.imap",
    state: store.state,
    ingest: (report: Buffer) => ingestReport(report, "imap", parts),
    others: parts.otherReports,
    signal: stopping.signal,
    resolver,
    clock,
    log,
  };
  const failed = (error: unknown): void => {
    if (stopping.signal.aborted) return;
    log.error({ cause: causeOf(error) }, "cannot read the feedback mailbox");
  };
  return () => {
    const polling = repeat(clock, every, () => collectReports(imap, options), failed);
    return {
      stop() {
        stopping.abort();
        return polling.stop();
      },
    };
  };
}
