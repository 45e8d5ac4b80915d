// The ready queue of one destination: it leases due mail from the store and starts attempts, as
// fast as the destination's shaping and back-off allow.
//
// A message passes through three stages, each limited in size: ready (leased, and waiting for a
// connection), sending, and settling (its outcome is being stored). If the process is killed, only
// messages in the last two stages can be delivered twice.
import { HOUR, SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { Claim } from "../../store/queue/records.js";
import type { DestinationFailure } from "../agents/agent.js";
import type { Shaping } from "../presets.js";
import { throttleKeyOf, type Destination } from "../routing/destination.js";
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
  /** How many attempts may run at once, after any back-off. */
  readonly connections: number;
  /** If the destination is paused, the time at which the next attempt may start. */
  readonly pausedUntil?: number;
  /** The latest failure. This name is part of the public JSON. */
  readonly lastTrouble?: DatedFailure;
}

/** For each connection, at most this many messages are ready, and this many are settling. */
const DEPTH = 4;
const LARGEST_CLAIM = 64;
/**
 * The shaping for a destination that the settings no longer have. Its mail is claimed only to move
 * it to its new destination.
 */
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
  /** The number of attempts started in the current second, and in the one before. */
  #starts = { second: 0, now: 0, before: 0 };
  #cancelTimer: (() => void) | undefined;

  constructor(destination: Destination, context: DeliveryContext) {
    this.#destination = destination;
    this.#context = context;
    this.#backoff = new DestinationBackoff(context.clock);
    this.#runner = new AttemptRunner(destination, this.#backoff, context);
    const { store, clock } = context;
    this.#throttle = new Throttle(throttleKeyOf(destination), store.state, clock, this.pump);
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

  /** Whether this queue can be dropped: it has no work, and no recent failure or refusal. */
  get canBeDropped(): boolean {
    if (!this.#runner.refusals.isEmpty) return false;
    if (this.#sending + this.#settling + this.#recentStarts() > 0) return false;
    if (this.#scheduledQueues.all().some((each) => each.hasWork || each.arriving > 0)) return false;
    return this.#context.clock.now() - (this.#backoff.lastFailure?.at ?? -Infinity) > HOUR;
  }

  wake(stream: string, behind: boolean): void {
    const scheduled = this.#scheduledQueues.of(stream);
    scheduled.due = true;
    scheduled.behind ||= behind;
    this.pump();
  }

  /**
   * Reserves a place for a new message, if it could be sent at once. After a true result, the
   * caller must call `arrive`.
   */
  expect(stream: string): boolean {
    const scheduled = this.#scheduledQueues.of(stream);
    const { connections, messagesPerMinute } = this.#shaping();
    if (this.#halted || scheduled.hasOlderMail) return false;
    const unthrottled = this.#backoff.state === "ok" && messagesPerMinute === undefined;
    const inHand = this.#sending + scheduled.ready.length + scheduled.arriving;
    const fits = inHand < connections + this.#lookahead(connections);
    const goes = unthrottled && fits && this.#context.capacity.room(this.#need(scheduled)) > 0;
    scheduled.behind = !goes;
    if (goes) scheduled.arriving += 1;
    return goes;
  }

  /** Fills the place that `expect` reserved. There is no claim if the message was not stored. */
  arrive(stream: string, claim: Claim | undefined): void {
    const scheduled = this.#scheduledQueues.of(stream);
    scheduled.arriving -= 1;
    if (claim) scheduled.ready.push(claim);
    // Sending waits one turn of the event loop, so that clients get their 250 replies first.
    setImmediate(this.pump);
  }

  /**
   * Forgets idle queues. If no attempt has started lately, it also releases spare leases, so that
   * other relays can take the mail.
   */
  tidy(): void {
    this.#scheduledQueues.dropIdle();
    if (this.#recentStarts() === 0) this.#handBackReady(this.#shaping().connections);
  }

  resume(): void {
    this.#backoff.resume();
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.pump();
  }

  /** Starts every attempt and claim that can start now. It is cheap, and runs after each change. */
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
    for (const scheduled of this.#scheduledQueues.highestPriority(priorityOf)) {
      if (!scheduled.due || scheduled.claiming || scheduled.ready.length > ahead / 2) continue;
      this.#refill(scheduled, room + ahead - scheduled.ready.length);
    }
  };

  /**
   * In a lasting outage, defers up to `most` due messages with the last probe's reply, without
   * trying them. That gives each a recorded reason, its delay warning and its expiry. Returns how
   * many messages it took.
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

  /** Sends delay warnings for up to `most` messages that wait their turn. Returns how many. */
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
    // The search cannot see leased mail, so release what is waiting for a connection.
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

  /** How many attempts may start now. If a pause must end first, sets a timer to pump then. */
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

  /**
   * Whether the rate limit allows a message now. A permit is requested only when a message is
   * ready, so that none is wasted.
   */
  #withinRate({ messagesPerMinute }: Shaping): boolean {
    if (messagesPerMinute === undefined) return true;
    const inHand = this.#scheduledQueues.all().some(({ ready }) => ready.length > 0);
    return inHand && this.#throttle.permits(messagesPerMinute);
  }

  /**
   * How many messages to lease ahead: about one second's worth, so that a slow destination does not
   * keep mail from other relays.
   */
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

  /** Leases due mail. The caller must clear `claiming` once it has dealt with the claims. */
  async #claim(scheduled: ScheduledQueueState, limit: number): Promise<Claim[]> {
    const { store, leases, log } = this.#context;
    const destination = this.#destination;
    // Clear `due` before the query, so that mail stored during the query sets it again.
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
    // The connection can take its next message while this outcome is being stored.
    const recorded = this.#runner.record(claim, attempt, connections);
    this.pump();
    await recorded;
    this.#settling -= 1;
    this.pump();
  }

  #handBackReady(keep = 0): void {
    const claims = this.#scheduledQueues.all().flatMap(({ ready }) => ready.splice(keep));
    for (const claim of claims) void this.#context.settlement.handBack(claim, this.#destination);
  }

  #close(): void {
    this.#cancelTimer?.();
    this.#throttle.close();
    this.#handBackReady();
  }
}
