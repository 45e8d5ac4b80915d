// Keeps one destination's connections fed. A message passes three stages, each bounded and each
// overlapping the others: ready (leased ahead), sending, and settling (its outcome being synced).
// A kill repeats at most those in the last two.
import { HOUR, SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { Claim } from "../../store/queue/records.js";
import type { DestinationFailure } from "../agents/agent.js";
import { throttleKeyOf, type Destination } from "../routing/destination.js";
import type { Shaping } from "../transport.js";
import { AttemptRunner } from "./attempt-runner.js";
import type { Need } from "./capacity.js";
import type { DeliveryContext } from "./context.js";
import { DelayWarnings } from "./delay-warnings.js";
import { DestinationBackoff, type DatedFailure } from "./destination-backoff.js";
import { OtherSenderTrials } from "./other-senders.js";
import { ScheduledQueues, type ScheduledQueueState } from "./scheduled-queues.js";
import { Throttle } from "./throttle.js";

export interface DestinationStatus {
  readonly destination: Destination;
  readonly state: "ok" | DestinationFailure["kind"];
  /** Attempts under way. */
  readonly sending: number;
  /** How many may be under way at the present pace. */
  readonly connections: number;
  /** Where it is backed off: when the next attempt may start. */
  readonly pausedUntil?: number;
  readonly lastTrouble?: DatedFailure;
}

/** For each connection, the most messages that are ready, and the most that are settling. */
const DEPTH = 4;
const LARGEST_CLAIM = 64;
/** Mail for a destination that no longer exists is only claimed to be moved. */
const REMOVED_DESTINATION: Shaping = { connections: 16, messagesPerConnection: 1 };

export class ReadyQueue {
  readonly #destination: Destination;
  readonly #context: DeliveryContext;
  readonly #backoff: DestinationBackoff;
  readonly #runner: AttemptRunner;
  readonly #throttle: Throttle;
  readonly #trials: OtherSenderTrials;
  readonly #warnings: DelayWarnings;
  readonly #scheduledQueues = new ScheduledQueues();
  #sending = 0;
  #settling = 0;
  /** Attempts begun in this second and the one before. */
  #starts = { second: 0, now: 0, before: 0 };
  #cancelTimer: (() => void) | undefined;

  constructor(destination: Destination, context: DeliveryContext) {
    this.#destination = destination;
    this.#context = context;
    this.#backoff = new DestinationBackoff(context.clock);
    this.#runner = new AttemptRunner(destination, this.#backoff, context);
    this.#throttle = new Throttle(
      throttleKeyOf(destination),
      context.store.state,
      context.clock,
      this.pump,
    );
    this.#trials = new OtherSenderTrials(destination, this.#runner.refusals, context);
    this.#warnings = new DelayWarnings(destination, context);
  }

  status(): DestinationStatus {
    const { connections } = this.#shaping();
    const wait = this.#backoff.wait(connections);
    return {
      destination: this.#destination,
      state: this.#backoff.state,
      sending: this.#sending,
      connections: this.#backoff.connections(connections),
      pausedUntil: wait > 0 ? Math.round(this.#context.clock.now() + wait) : undefined,
      lastTrouble: this.#backoff.lastFailure,
    };
  }

  get inOutage(): boolean {
    return this.#backoff.inOutage;
  }

  /** Whether it has no work, and nothing worth remembering. */
  get forgettable(): boolean {
    if (!this.#runner.refusals.isEmpty) return false;
    if (this.#sending + this.#settling + this.#recentStarts() > 0) return false;
    if (
      this.#scheduledQueues.all().some((scheduled) => scheduled.hasWork || scheduled.arriving > 0)
    )
      return false;
    return this.#context.clock.now() - (this.#backoff.lastFailure?.at ?? -Infinity) > HOUR;
  }

  wake(stream: string, behind: boolean): void {
    const scheduled = this.#scheduledQueues.of(stream);
    scheduled.due = true;
    scheduled.behind ||= behind;
    this.pump();
  }

  /** Keeps a place for a fresh message, where it can go at once. `arrive` must follow a true. */
  expect(stream: string): boolean {
    const scheduled = this.#scheduledQueues.of(stream);
    const { connections, messagesPerMinute } = this.#shaping();
    if (this.#halted || scheduled.hasOlderMail) return false;
    const unthrottled = this.#backoff.state === "ok" && messagesPerMinute === undefined;
    const inHand = this.#sending + scheduled.ready.length + scheduled.arriving;
    const fits = inHand < connections + this.#lookahead(connections);
    scheduled.behind = !(
      unthrottled &&
      fits &&
      this.#context.capacity.room(this.#need(scheduled)) > 0
    );
    if (!scheduled.behind) scheduled.arriving += 1;
    return !scheduled.behind;
  }

  /** The expected message is stored, or with no claim, could not be. */
  arrive(stream: string, claim: Claim | undefined): void {
    const scheduled = this.#scheduledQueues.of(stream);
    scheduled.arriving -= 1;
    if (claim) scheduled.ready.push(claim);
    // The clients that wait on this commit get their 250 first, and then their mail goes together.
    setImmediate(this.pump);
  }

  /** Where a quick destination has stalled, what was leased ahead is freed for others. */
  shedIfStalled(): void {
    if (this.#recentStarts() === 0) this.#handBackReady(this.#shaping().connections);
  }

  resume(): void {
    this.#backoff.resume();
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.pump();
  }

  /** Does whatever can be done now. It is called after every change, and is cheap to call. */
  readonly pump = (): void => {
    if (this.#context.stopping.aborted) return this.#close();
    if (this.#halted) return;
    const shaping = this.#shaping();
    const { priorityOf } = this.#context.settings();
    if (this.#trials.due) this.#tryOtherSender(shaping);
    let room = this.#room(shaping);
    while (room > 0 && this.#withinRate(shaping)) {
      const claim = this.#scheduledQueues.next(priorityOf);
      if (!claim) break;
      if (!this.#runner.handBackIfStale(claim)) void this.#send(claim, shaping);
      room = this.#room(shaping);
    }
    const steady = this.#backoff.state === "ok" && shaping.messagesPerMinute === undefined;
    const ahead = steady ? this.#lookahead(shaping.connections) : 0;
    for (const scheduled of this.#scheduledQueues.foremost(priorityOf)) {
      if (!scheduled.due || scheduled.claiming || scheduled.ready.length > ahead / 2) continue;
      this.#refill(scheduled, room + ahead - scheduled.ready.length);
    }
  };

  /**
   * In a lasting outage, defers up to `most` due messages on the strength of the last probe. So
   * they too get a reason, their warning and their expiry. Gives how many it took.
   */
  async deferWaiting(most: number): Promise<number> {
    let taken = 0;
    for (const scheduled of this.#scheduledQueues.all()) {
      const failure = this.#backoff.lastingFailure(this.#context.settings().retry);
      if (!failure || this.#halted || taken >= most) break;
      if (!scheduled.due || scheduled.claiming) continue;
      const claims = await this.#claim(scheduled, most - taken);
      scheduled.claiming = false;
      taken += claims.length;
      await Promise.all(
        claims.map((claim) =>
          this.#trials.awaits(claim.message)
            ? this.#context.settlement.handBack(claim, this.#destination)
            : this.#runner.deferUntried(claim, failure),
        ),
      );
      this.pump();
    }
    return taken;
  }

  /** Sends up to `most` delay warnings for mail that waits its turn. Gives how many it took. */
  async warnWaiting(most: number): Promise<number> {
    let taken = 0;
    for (const scheduled of this.#scheduledQueues.all()) {
      // In a lasting outage, `deferWaiting` sends the warnings, with the outage as their reason.
      const outage = this.#backoff.lastingFailure(this.#context.settings().retry);
      if (outage || this.#halted || taken >= most) break;
      taken += await this.#warnings.sweep(scheduled, most - taken);
    }
    return taken;
  }

  #tryOtherSender(shaping: Shaping): void {
    const { connections, messagesPerMinute } = shaping;
    if (!this.#backoff.inOutage || this.#backoff.wait(connections) === 0) return;
    // Mail that was leased ahead is hidden from the search until it is handed back.
    this.#handBackReady();
    const streams = this.#scheduledQueues.all().flatMap(({ due, stream }) => (due ? [stream] : []));
    if (streams.length === 0) return;
    if (messagesPerMinute !== undefined && !this.#throttle.permits(messagesPerMinute)) return;
    const send = async (claim: Claim): Promise<void> => {
      if (this.#halted) await this.#context.settlement.handBack(claim, this.#destination);
      else if (!this.#runner.handBackIfStale(claim)) await this.#send(claim, shaping);
    };
    void this.#trials.run(streams, send).then(this.pump);
  }

  get #halted(): boolean {
    return this.#context.stopping.aborted || this.#context.settlement.stalled;
  }

  #shaping(): Shaping {
    return this.#context.transport.shaping(this.#destination) ?? REMOVED_DESTINATION;
  }

  /** How many attempts may start now. Where time must pass first, the pump is set to run then. */
  #room({ connections }: Shaping): number {
    const wait = this.#backoff.wait(connections);
    const wanted = this.#scheduledQueues.all().some((scheduled) => scheduled.hasWork);
    if (wait > 0 && wanted) {
      this.#cancelTimer ??= this.#context.clock.after(wait, () => {
        this.#cancelTimer = undefined;
        this.pump();
      });
    }
    if (wait > 0 || !wanted) return 0;
    const unsettled = (DEPTH + 1) * connections - this.#sending - this.#settling;
    return Math.max(0, Math.min(this.#backoff.room(connections, this.#sending), unsettled));
  }

  /** The allowance is drawn on only for a message that is in hand, so that none is wasted. */
  #withinRate({ messagesPerMinute }: Shaping): boolean {
    if (messagesPerMinute === undefined) return true;
    const inHand = this.#scheduledQueues.all().some(({ ready }) => ready.length > 0);
    return inHand && this.#throttle.permits(messagesPerMinute);
  }

  /** No more than it sends in a second or so: a slow destination keeps nothing from other relays. */
  #lookahead(connections: number): number {
    return Math.min(this.#recentStarts(), DEPTH * connections);
  }

  #recentStarts(): number {
    const second = Math.floor(this.#context.clock.monotonic() / SECOND);
    const last = this.#starts;
    if (second !== last.second) {
      this.#starts = { second, now: 0, before: second === last.second + 1 ? last.now : 0 };
    }
    return Math.max(this.#starts.now, this.#starts.before);
  }

  #need(scheduled: ScheduledQueueState): Need {
    if (this.#backoff.inOutage || this.#shaping().messagesPerMinute !== undefined) return "slow";
    return this.#sending + scheduled.ready.length + scheduled.arriving === 0 ? "first" : "more";
  }

  #refill(scheduled: ScheduledQueueState, wanted: number): void {
    if (wanted <= 0) return;
    const { capacity } = this.#context;
    const need = this.#need(scheduled);
    if (capacity.room(need) === 0) return capacity.wait(need, this.pump);
    const limit = Math.min(wanted, LARGEST_CLAIM, Math.max(1, capacity.room("more")));
    void this.#claim(scheduled, limit).then((claims) => {
      scheduled.ready.push(...claims);
      scheduled.claiming = false;
      this.pump();
    });
  }

  /** The caller clears `claiming`, once it has put the claims somewhere. */
  async #claim(scheduled: ScheduledQueueState, limit: number): Promise<Claim[]> {
    const { store, leases, log } = this.#context;
    const destination = this.#destination;
    // Cleared first, so that mail which is stored meanwhile sets it again.
    scheduled.due = false;
    scheduled.claiming = true;
    const claims = await leases
      .acquire(limit, () => store.claim({ destination, stream: scheduled.stream }, limit))
      .catch((error: unknown) => {
        log.error({ destination, cause: causeOf(error) }, "cannot take mail from the queue");
        return [];
      });
    scheduled.behind = claims.length === limit;
    scheduled.due ||= scheduled.behind;
    return claims;
  }

  async #send(claim: Claim, { connections }: Shaping): Promise<void> {
    this.#recentStarts();
    this.#starts.now += 1;
    this.#sending += 1;
    this.#throttle.use();
    const attempt = await this.#runner.attempt(claim, connections);
    this.#sending -= 1;
    if (!attempt) {
      this.#throttle.giveBack();
      return this.pump();
    }
    this.#settling += 1;
    if (attempt.failure) this.#handBackReady();
    // The connection takes its next message while this outcome is synced.
    const recorded = this.#runner.record(claim, attempt, connections);
    this.pump();
    await recorded;
    this.#settling -= 1;
    this.pump();
  }

  #handBackReady(keep = 0): void {
    for (const claim of this.#scheduledQueues
      .all()
      .flatMap((scheduled) => scheduled.ready.splice(keep))) {
      void this.#context.settlement.handBack(claim, this.#destination);
    }
  }

  #close(): void {
    this.#cancelTimer?.();
    this.#throttle.close();
    this.#handBackReady();
  }
}
