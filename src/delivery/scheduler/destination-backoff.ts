// Pauses or slows one destination according to its replies. A failure starts an outage, in which
// one attempt at a time, the probe, tests whether it is over. Throttling also reduces the
// connections in steps, which are undone over time.
import { MINUTE, SECOND, type Clock } from "../../base/clock.js";
import { scheduledWait } from "../../base/retry-schedule.js";
import type { DestinationFailure } from "../agents/agent.js";
import type { Attempt } from "../attempt.js";

export interface DatedFailure extends DestinationFailure {
  readonly peer?: string;
  /** When it happened, by the wall clock. */
  readonly at: number;
}

/** A run of attempts that all met a destination failure. */
interface Outage {
  readonly since: number;
  readonly failure: DatedFailure;
  /** Whether a probe has failed too, which shows that one message alone is not the cause. */
  readonly confirmed: boolean;
  readonly pausedUntil: number;
  /** Until this time the failure is assumed to continue, without another attempt. */
  readonly knownUntil: number;
}

/** Each period of this length without throttling undoes one step of slowing down. */
const RECOVERY_STEP = 30 * SECOND;
/** Once only one connection is left, the next step puts this many milliseconds between messages. */
const FIRST_GAP = 250;
const MOST_GAP_STEPS = 8;

const halvings = (connections: number): number => Math.floor(Math.log2(connections));

export class DestinationBackoff {
  readonly #clock: Clock;
  #outage: Outage | undefined;
  #lastFailure: DatedFailure | undefined;
  /**
   * Goes up with each failure. Attempts from an earlier round do not count as new failures, so ten
   * connections that fail together count once.
   */
  #round = 0;
  #probing = false;
  #slowdown = { steps: 0, since: 0 };
  #lastStart = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get lastFailure(): DatedFailure | undefined {
    return this.#lastFailure;
  }

  get inOutage(): boolean {
    return this.#outage !== undefined;
  }

  /** Whether the outage has gone on for so long that its mail is well into `queue.retry`. */
  get inLongOutage(): boolean {
    return this.#clock.monotonic() - (this.#outage?.since ?? Infinity) >= MINUTE;
  }

  get state(): "ok" | DestinationFailure["kind"] {
    return this.#outage?.failure.kind ?? (this.#steps() > 0 ? "throttled" : "ok");
  }

  /** How long until the next attempt may start. */
  wait(limit: number): number {
    const until = Math.max(this.#outage?.pausedUntil ?? 0, this.#lastStart + this.#gap(limit));
    return Math.max(0, until - this.#clock.monotonic());
  }

  /** How many of `limit` connections may be in use. */
  connections(limit: number): number {
    return this.#outage ? 1 : Math.max(1, limit >> this.#steps());
  }

  /** How many attempts may start now, beside those that are under way. */
  room(limit: number, underWay: number): number {
    if (this.wait(limit) > 0) return 0;
    // A connection that hangs from before the outage does not hold up the probe.
    if (this.#outage) return this.#probing || underWay >= limit ? 0 : 1;
    return Math.max(0, this.connections(limit) - underWay);
  }

  /** Notes that an attempt starts, and gives the round to pass to `end`. */
  begin(): number {
    this.#lastStart = this.#clock.monotonic();
    this.#probing = this.inOutage;
    return this.#round;
  }

  /** The attempt was not made after all, so the next one may be the probe. */
  withdraw(round: number): void {
    if (round === this.#round) this.#probing = false;
  }

  end(round: number, attempt: Attempt, limit: number, retry: readonly number[]): void {
    const { failure, peer } = attempt;
    if (round !== this.#round) {
      // An earlier attempt succeeded while new connections fail. The server is not down: we opened
      // too many connections, so slow down.
      if (!failure && this.#outage?.failure.kind === "down") {
        this.#outage = undefined;
        if (this.#steps() < halvings(limit)) this.#slowDown(limit, this.#clock.monotonic());
      }
      return;
    }
    this.#probing = false;
    if (failure) this.#backOff({ ...failure, peer, at: this.#clock.now() }, limit, retry);
    else this.#outage = undefined;
  }

  /** Ends the outage, even if the attempt that showed it to be over began before it did. */
  endOutage(): void {
    this.#outage = undefined;
  }

  /** Ends the pause at the operator's request. In an outage, a single probe still goes first. */
  resume(): void {
    this.#slowdown = { steps: 0, since: 0 };
    if (this.#outage) this.#outage = { ...this.#outage, pausedUntil: 0, knownUntil: 0 };
  }

  /** Whether the outage is so recent that mail should wait for its end, not for `queue.retry`. */
  isBrief(retry: readonly number[]): boolean {
    const age = this.#clock.monotonic() - (this.#outage?.since ?? -Infinity);
    return age < Math.min(scheduledWait(retry, 0), MINUTE);
  }

  /**
   * The failure that any attempt would meet now, if the outage is confirmed and no longer brief.
   */
  lastingFailure(retry: readonly number[]): DatedFailure | undefined {
    const outage = this.#outage;
    const known = outage?.confirmed && this.#clock.monotonic() < outage.knownUntil;
    return known && !this.isBrief(retry) ? outage.failure : undefined;
  }

  #backOff(failure: DatedFailure, limit: number, retry: readonly number[]): void {
    const now = this.#clock.monotonic();
    const since = this.#outage?.since ?? now;
    const pause = Math.min(
      this.#pauseFor(failure.kind, now - since),
      scheduledWait(retry, now - since),
    );
    const pausedUntil = now + pause;
    if (failure.kind === "throttled") this.#slowDown(limit, pausedUntil);
    const confirmed = this.inOutage;
    this.#outage = { since, failure, confirmed, pausedUntil, knownUntil: pausedUntil + SECOND };
    this.#lastFailure = failure;
    this.#round += 1;
  }

  #pauseFor(kind: DestinationFailure["kind"], age: number): number {
    // Pause for at least a minute, because frequent failed logins get an account locked.
    if (kind === "refuses-us") return Math.min(Math.max(age, MINUTE), 5 * MINUTE);
    if (kind === "throttled") return Math.min(SECOND * 2 ** this.#steps(), MINUTE);
    return Math.min(Math.max(age / 2, SECOND), MINUTE);
  }

  /** Each step halves the connections, and once they are down to one, doubles the gap. */
  #slowDown(limit: number, since: number): void {
    const steps = Math.min(this.#steps() + 1, halvings(limit) + MOST_GAP_STEPS);
    this.#slowdown = { steps, since };
  }

  #steps(): number {
    const { steps, since } = this.#slowdown;
    if (steps === 0) return 0;
    const calm = Math.max(0, this.#clock.monotonic() - since);
    return Math.max(0, steps - Math.floor(calm / RECOVERY_STEP));
  }

  #gap(limit: number): number {
    const steps = this.#steps() - halvings(limit);
    return steps > 0 && !this.#outage ? FIRST_GAP * 2 ** (steps - 1) : 0;
  }
}
