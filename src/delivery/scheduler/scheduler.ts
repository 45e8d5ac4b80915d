// delivery/ takes signed mail from the queue to its next hop, and records an outcome for every
// recipient. It never changes a signed message.
// - scheduler/ decides when mail goes. `Scheduler`, in this file, keeps one `ReadyQueue` for each
//   destination. That leases mail from the store, within the destination's limits and back-off.
// - routing/ decides where it goes: the route, the destination and its `Shaping`.
// - agents/ sends it. A `DeliveryAgent` gives one `RecipientResult` for each recipient.
// - outcomes.ts turns those results into outcomes, and dsn/ writes the reports for senders.
//   `Settlement` stores an outcome and its report in one commit.
//
// The store is the source of truth. The scheduler polls it every 750 ms, which also finds what
// commands and other relays have written. Losing what is in memory loses no mail.
import { repeat, SECOND, within, type Service } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { RETRY_REQUESTED } from "../../store/queue/queue-admin.js";
import { SCHEDULED, type ScheduledQueue } from "../../store/queue/records.js";
import { qualifiedStream } from "../../store/queue/tenant-stream.js";
import type { StateEntry } from "../../store/state/records.js";
import type { Batch } from "../../store/store.js";
import type { FailingUpstream } from "../agents/agent.js";
import type { DeliveryOptions } from "../delivery-options.js";
import { UNSIGNED_REPORTS } from "../dsn/drafts.js";
import { Capacity } from "./capacity.js";
import type { DeliveryContext } from "./context.js";
import { leaseAhead, type FreshClaim } from "./fresh-mail.js";
import { Leases } from "./leases.js";
import { ReadyQueue, type DestinationStatus } from "./ready-queue.js";
import { Recoveries } from "./recoveries.js";
import { SenderRejectionCache } from "./sender-rejection-cache.js";
import { Settlement, waitingQueues } from "./settlement.js";
import { signReports } from "./unsigned-reports.js";

export interface Delivery extends Service {
  /** Commits a batch, as `MailQueue.commit` does, and starts to deliver its mail. */
  enqueue(batch: Batch): Promise<boolean>;
  /** Call after a reload. Ends every pause, since the new settings may have fixed its cause. */
  reloaded(): void;
  /** The destinations that are busy, or have failed in the last hour. */
  destinations(): DestinationStatus[];
  failingUpstreams(): FailingUpstream[];
  /** Lets attempts finish for a time, stores their outcomes, and closes the transport. */
  stop(): Promise<void>;
}

const POLL_INTERVAL = 750;
/**
 * Limits the messages that one poll defers or warns about without an attempt, to spread the writes.
 */
const DEFERRALS_PER_POLL = 100;
/**
 * Limits the leases taken as a batch is stored, so that one message for a thousand domains cannot
 * use all the capacity.
 */
const LEASES_PER_BATCH = 16;
/** The destinations of mail that is not signed yet, which no agent may be given. */
const UNSIGNED = new Set([UNSIGNED_REPORTS, SCHEDULED]);
const TIME_TO_FINISH = 10 * SECOND;
const TIME_TO_STORE = 5 * SECOND;

export function startDelivery(options: DeliveryOptions): Delivery {
  return new Scheduler(options);
}

class Scheduler implements Delivery {
  readonly #context: DeliveryContext;
  readonly #readyQueues = new Map<string, ReadyQueue>();
  readonly #stopping = new AbortController();
  readonly #polling: Service;
  readonly #renewals: Service;
  #retryVersion: number | undefined;
  #polled = false;
  #maintaining = false;
  #signing: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;

  constructor(options: DeliveryOptions) {
    const { store, clock, log } = options;
    const capacity = new Capacity();
    const leases = new Leases(store, clock, capacity);
    const settlement = new Settlement(options, leases, {
      due: (scheduled, wait) => this.#wake(scheduled, wait, true),
      recovered: () => this.#readyQueues.forEach((readyQueue) => readyQueue.pump()),
    });
    const stopping = this.#stopping.signal;
    const recoveries = new Recoveries(options, stopping);
    const shared = { capacity, leases, recoveries, settlement, stopping };
    this.#context = { ...options, ...shared, senderRejections: new SenderRejectionCache() };
    const loop = (task: () => Promise<void>, failure: string): Service =>
      repeat(clock, POLL_INTERVAL, task, (error) => log.error({ cause: causeOf(error) }, failure));
    this.#polling = loop(() => this.#poll(), "cannot read the queue");
    this.#renewals = loop(() => leases.renew(), "cannot renew leases");
  }

  async enqueue(batch: Batch): Promise<boolean> {
    const { store, leases } = this.#context;
    const fresh: FreshClaim[] = [];
    let left = this.#polled ? LEASES_PER_BATCH : 0;
    const messages = batch.messages?.map((message) => {
      const { leased, claims } = leaseAhead(message, (destination) => {
        if (UNSIGNED.has(destination)) return undefined;
        const goes = left-- > 0 && this.#readyQueue(destination).expect(qualifiedStream(message));
        return goes ? store.leaseToken() : undefined;
      });
      fresh.push(...claims);
      return leased;
    });
    let stored = false;
    try {
      await leases.acquire(fresh.length, async () => {
        stored = await store.commit({ ...batch, messages });
        return stored ? fresh : [];
      });
    } finally {
      for (const claim of fresh) {
        const readyQueue = this.#readyQueue(claim.destination);
        readyQueue.arrive(qualifiedStream(claim.message), stored ? claim : undefined);
      }
    }
    if (stored) for (const scheduled of waitingQueues(messages)) this.#wake(scheduled, 0, false);
    return stored;
  }

  reloaded(): void {
    for (const readyQueue of this.#readyQueues.values()) readyQueue.resume();
  }

  destinations(): DestinationStatus[] {
    return [...this.#readyQueues.values()].map((readyQueue) => readyQueue.status());
  }

  failingUpstreams(): FailingUpstream[] {
    return this.#context.transport.failingUpstreams();
  }

  stop(): Promise<void> {
    return (this.#stopped ??= this.#stop());
  }

  async #stop(): Promise<void> {
    const { clock, log, transport, capacity, leases, settlement } = this.#context;
    this.#stopping.abort();
    const polled = Promise.all([this.#polling.stop(), this.#signing]);
    for (const readyQueue of this.#readyQueues.values()) readyQueue.pump();
    await within(clock, TIME_TO_FINISH, capacity.empty());
    await transport.close();
    const ended = capacity.empty().then(() => Promise.all([polled, this.#renewals.stop()]));
    await within(clock, TIME_TO_STORE, ended);
    void this.#renewals.stop();
    settlement.giveUp();
    if (leases.count === 0) return;
    log.error({ messages: leases.count }, "stopped with outcomes not stored; that mail goes again");
  }

  #readyQueue(destination: string): ReadyQueue {
    const known = this.#readyQueues.get(destination);
    if (known) return known;
    const readyQueue = new ReadyQueue(destination, this.#context);
    this.#readyQueues.set(destination, readyQueue);
    return readyQueue;
  }

  #wake(scheduled: ScheduledQueue, wait: number, behind: boolean): void {
    if (this.#stopping.signal.aborted || UNSIGNED.has(scheduled.destination)) return;
    if (wait <= 0) this.#readyQueue(scheduled.destination).wake(scheduled.stream, behind);
    // A later poll handles any longer wait. The extra 2 ms allow for a timer that fires early.
    else if (wait < POLL_INTERVAL) {
      this.#context.clock.after(wait + 2, () => this.#wake(scheduled, 0, behind));
    }
  }

  async #poll(): Promise<void> {
    const { store, log, recoveries } = this.#context;
    const [scheduledQueues, retry] = await Promise.all([
      store.scheduledQueues(),
      store.state.get(RETRY_REQUESTED),
    ]);
    if (this.#stopping.signal.aborted) return;
    if (retry && retry.version !== this.#retryVersion) this.#resumeAfterRetry(retry);
    const inOutage = (name: string): boolean => this.#readyQueues.get(name)?.inOutage ?? false;
    recoveries.bringForward(scheduledQueues, inOutage);
    for (const scheduled of scheduledQueues) this.#wake(scheduled, scheduled.dueIn, true);
    this.#polled = true;
    for (const [destination, readyQueue] of this.#readyQueues) {
      if (readyQueue.canBeDropped) this.#readyQueues.delete(destination);
      else readyQueue.tidy();
    }
    const isDue = (name: string): boolean =>
      scheduledQueues.some(({ destination, dueIn }) => destination === name && dueIn <= 0);
    const drafts = isDue(UNSIGNED_REPORTS);
    if (isDue(SCHEDULED)) {
      this.#signing ??= this.#signDueMail()
        .catch((error: unknown) => log.error({ cause: causeOf(error) }, "cannot read the queue"))
        .finally(() => (this.#signing = undefined));
    }
    // Maintenance is not awaited, so that signing a hundred bounces cannot delay the next poll.
    if (this.#maintaining) return;
    this.#maintaining = true;
    void this.#maintain(drafts)
      .catch((error: unknown) => log.error({ cause: causeOf(error) }, "cannot read the queue"))
      .finally(() => (this.#maintaining = false));
  }

  /**
   * After `queue retry`, resumes the named destinations. Resumes all if none is named, or if we
   * missed an earlier request.
   */
  #resumeAfterRetry({ value, version }: StateEntry): void {
    const missedOne = version > (this.#retryVersion ?? version) + 1;
    const named = missedOne ? [] : (JSON.parse(value) as string[]);
    this.#retryVersion = version;
    if (named.length === 0) this.reloaded();
    for (const destination of named) this.#readyQueues.get(destination)?.resume();
  }

  async #signDueMail(): Promise<void> {
    const { signDueMail } = await import("./scheduled-mail.js");
    while (await signDueMail(this.#context));
  }

  async #maintain(drafts: boolean): Promise<void> {
    let left = DEFERRALS_PER_POLL;
    const inTurn = Array.from(this.#readyQueues);
    for (const [destination, readyQueue] of inTurn) {
      if (left <= 0) break;
      left -= await readyQueue.deferWaiting(left);
      left -= await readyQueue.warnWaiting(left);
      // Move this destination to the end of the map, so that the others go first next time.
      if (this.#readyQueues.get(destination) !== readyQueue) continue;
      this.#readyQueues.delete(destination);
      this.#readyQueues.set(destination, readyQueue);
    }
    const { stopping, settlement } = this.#context;
    if (drafts && !stopping.aborted && !settlement.stalled) await signReports(this.#context);
  }
}
