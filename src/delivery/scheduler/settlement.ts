// Stores the outcomes of a claim, which ends its lease. An outcome is committed together with its
// bounce and its webhooks, so a crash leaves all of them or none.
import { formatDuration, pause, SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { Claim, ScheduledQueue, NewMessage, Outcome } from "../../store/queue/records.js";
import { qualifiedStream } from "../../store/queue/tenant-stream.js";
import type { Batch } from "../../store/store.js";
import type { DeliveryOptions } from "../delivery-options.js";
import { reportsOn } from "../dsn/reporting.js";
import type { Decision } from "../outcomes.js";
import type { Leases } from "./leases.js";

interface SettlementEvents {
  /** Called when a scheduled queue has mail that is due now, or after `wait`. */
  due(scheduled: ScheduledQueue, wait: number): void;
  /** Called when the store accepts outcomes again after a failure. */
  recovered(): void;
}

const LEVELS = { delivered: "info", deferred: "warn", bounced: "warn", failed: "error" } as const;

/** No method rejects, and each one that takes a claim releases it. */
export class Settlement {
  readonly #options: DeliveryOptions;
  readonly #leases: Leases;
  readonly #events: SettlementEvents;
  #givenUp = false;
  #unstored = 0;

  constructor(options: DeliveryOptions, leases: Leases, events: SettlementEvents) {
    this.#options = options;
    this.#leases = leases;
    this.#events = events;
  }

  /**
   * True while an outcome cannot be stored. Delivery stops meanwhile, because a crash would repeat
   * every delivery that is not recorded.
   */
  get stalled(): boolean {
    return this.#unstored > 0;
  }

  async record(claim: Claim, destination: string, decisions: readonly Decision[]): Promise<void> {
    this.#logAttempt(claim, destination, decisions);
    const outcomes = decisions.map(({ outcome }) => outcome);
    const hasReports = decisions.some(({ reportKind }) => reportKind);
    const reports = hasReports ? await reportsOn(claim, decisions, this.#options) : [];
    const more = this.#guarded(claim, () => this.#options.consequences?.(claim, outcomes));
    const messages = [...reports, ...(more?.messages ?? [])];
    const stored = await this.end(claim, destination, outcomes, { ...more, messages });
    for (const { recipient, outcome, result } of decisions) {
      if (stored === undefined || (!stored && outcome.kind !== "delivered")) continue;
      const remote = result.remote && outcome.reply === result.reply;
      this.#guarded(claim, () =>
        this.#options.observe?.(claim.message, recipient, outcome, remote),
      );
    }
  }

  /** Stores outcomes of which some are `suppressed`. As at submission, no bounce is sent. */
  async suppress(claim: Claim, destination: string, outcomes: readonly Outcome[]): Promise<void> {
    const { consequences, observe, log } = this.#options;
    const more = this.#guarded(claim, () => consequences?.(claim, outcomes));
    if (!(await this.end(claim, destination, outcomes, more))) return;
    for (const [index, recipient] of claim.recipients.entries()) {
      const outcome = outcomes[index];
      if (outcome?.kind !== "suppressed") continue;
      const { reason } = outcome;
      log.info({ queueId: claim.message.id, to: [recipient.address], reason }, "suppressed");
      this.#guarded(claim, () => observe?.(claim.message, recipient, outcome, false));
    }
  }

  /** Returns mail to the queue untried. `moves` gives a new destination for each recipient. */
  async handBack(claim: Claim, destination: string, moves?: readonly string[]): Promise<void> {
    const outcomes = claim.recipients.map(({ position }, index): Outcome => {
      return { kind: "returned", position, destination: moves?.[index] };
    });
    await this.end(claim, destination, outcomes);
  }

  /**
   * Queues a delay warning, and gives the mail back untried, still ahead of newer mail. An `urgent`
   * warning goes ahead of the mail that it is about.
   */
  async warnUntried(
    claim: Claim,
    destination: string,
    owed: readonly Decision[],
    urgent: boolean,
  ): Promise<void> {
    const { id: queueId, acceptedAt } = claim.message;
    const warned = new Set(owed.map(({ recipient }) => recipient.position));
    const outcomes = claim.recipients.map(({ position }): Outcome => {
      return { kind: "returned", position, dueSince: acceptedAt, warned: warned.has(position) };
    });
    const events = owed.map(({ outcome: { position, reply } }) => {
      return { queueId, position, kind: "delayed", detail: formatReply(reply) };
    });
    const dueSince = urgent ? acceptedAt - 1 : undefined;
    const messages = (await reportsOn(claim, owed, this.#options)).map((report) => {
      return { ...report, recipients: report.recipients.map((to) => ({ ...to, dueSince })) };
    });
    const stored = await this.end(claim, destination, outcomes, { messages, events });
    if (!stored || owed.length === 0) return;
    const to = owed.map(({ recipient }) => recipient.address);
    const fields = { queueId, to, destination };
    this.#options.log.warn(fields, "still waiting its turn; sender is warned");
  }

  /**
   * Commits the outcomes, retrying until the store answers. Returns whether the lease was still
   * ours, or undefined if the relay stopped first.
   */
  async end(
    claim: Claim,
    destination: string,
    outcomes: readonly Outcome[],
    more: Omit<Batch, "settle"> = {},
  ): Promise<boolean | undefined> {
    const batch = { settle: { lease: claim.lease, outcomes }, ...more };
    const stored = await this.#options.store
      .commit(batch)
      .catch((error: unknown) => this.#persist(claim, batch, error));
    this.#leases.release(claim);
    if (!stored) return stored;
    this.#logLostBounce(claim, outcomes);
    const stream = qualifiedStream(claim.message);
    for (const outcome of outcomes) {
      if (outcome.kind === "deferred") this.#events.due({ destination, stream }, outcome.retryIn);
      if (outcome.kind !== "returned") continue;
      this.#events.due({ destination: outcome.destination ?? destination, stream }, 0);
    }
    for (const scheduled of waitingQueues(more.messages)) this.#events.due(scheduled, 0);
    return true;
  }

  giveUp(): void {
    this.#givenUp = true;
  }

  async #persist(claim: Claim, batch: Batch, error: unknown): Promise<boolean | undefined> {
    const { store, clock, log } = this.#options;
    const fields = { queueId: claim.message.id, cause: causeOf(error) };
    if (!this.stalled) log.error(fields, "cannot store an outcome; delivery waits until it can");
    this.#unstored += 1;
    for (let wait = 100; ; wait = Math.min(2 * wait, SECOND)) {
      await pause(clock, wait);
      if (this.#givenUp) return undefined;
      const stored = await store.commit(batch).catch(() => undefined);
      if (stored === undefined) continue;
      this.#unstored -= 1;
      if (!this.stalled) {
        log.info({}, "outcomes are stored again; delivery goes on");
        this.#events.recovered();
      }
      return stored;
    }
  }

  /** Runs a callback and logs its error, so that a faulty observer cannot lose an outcome. */
  #guarded<T>(claim: Claim, task: () => T): T | undefined {
    try {
      return task();
    } catch (error) {
      const fields = { queueId: claim.message.id, cause: causeOf(error) };
      this.#options.log.error(fields, "cannot pass an outcome on");
      return undefined;
    }
  }

  /**
   * Logs an error when mail from the null sender fails. It cannot be bounced, so the log is the
   * only way for anyone to learn of it.
   */
  #logLostBounce({ message, recipients }: Claim, outcomes: readonly Outcome[]): void {
    if (message.sender !== "") return;
    const failures = outcomes.flatMap((outcome) => (outcome.kind === "failed" ? [outcome] : []));
    const [first] = failures;
    if (!first) return;
    const positions = new Set(failures.map(({ position }) => position));
    const fields = {
      queueId: message.id,
      reportOn: message.reportOn,
      to: recipients.filter(({ position }) => positions.has(position)).map((it) => it.address),
      reply: formatReply(first.reply),
      remedy: `Fix the cause (see bounces.route and bounces.from), then run: sealpost queue retry ${message.id}`,
    };
    this.#options.log.error(fields, "a bounce or automatic reply cannot be delivered");
  }

  /** Logs one line for each group of recipients with the same outcome and reply. */
  #logAttempt({ message }: Claim, destination: string, decisions: readonly Decision[]): void {
    const lines = new Map<string, { first: Decision; to: string[] }>();
    for (const decision of decisions) {
      const key = `${decision.outcome.kind} ${formatReply(decision.outcome.reply)}`;
      const line = lines.get(key) ?? { first: decision, to: [] };
      line.to.push(decision.recipient.address);
      lines.set(key, line);
    }
    for (const { first, to } of lines.values()) {
      const { outcome, recipient } = first;
      const fields = {
        queueId: message.id,
        to,
        destination,
        peer: outcome.peer,
        reply: formatReply(outcome.reply),
        attempt: recipient.attempts + 1,
        retryIn: outcome.kind === "deferred" ? formatDuration(outcome.retryIn) : undefined,
      };
      this.#options.log[LEVELS[outcome.kind]](fields, outcome.kind);
    }
  }
}

/** Yields the scheduled queue of each new recipient that is not leased yet. */
export function* waitingQueues(messages: readonly NewMessage[] = []): Generator<ScheduledQueue> {
  for (const message of messages) {
    const stream = qualifiedStream(message);
    for (const { destination, state, leaseToken } of message.recipients) {
      if (state === "queued" && leaseToken === undefined) yield { destination, stream };
    }
  }
}
