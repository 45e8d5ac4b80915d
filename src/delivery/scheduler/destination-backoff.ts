// How fast one destination may be driven just now, going by how it has answered.
import { MINUTE, SECOND, type Clock } from "../../base/clock.js";
import { scheduledWait } from "../../base/retry-schedule.js";
import type { DestinationFailure } from "../agents/agent.js";
import type { Attempt } from "../attempt.js";

export interface DatedFailure extends DestinationFailure {
  readonly peer?: string;
  /** By the wall clock. */
  readonly at: number;
}

/** A run of attempts that all met trouble. */
interface Outage {
  readonly since: number;
  readonly failure: DatedFailure;
  /** Whether a probe has met it too, so that it is more than one message's experience. */
  readonly confirmed: boolean;
  readonly pausedUntil: number;
  /** Until when the trouble can be taken to hold, without trying again. */
  readonly knownUntil: number;
}

/** So long without being throttled undoes one step of slowing down. */
const RECOVERY_STEP = 30 * SECOND;
/** The gap between messages at the first step after the connections have come down to one. */
const FIRST_GAP = 250;
const MOST_GAP_STEPS = 8;

const halvings = (connections: number): number => Math.floor(Math.log2(connections));

export class DestinationBackoff {
  readonly #clock: Clock;
  #outage: Outage | undefined;
  #lastFailure: DatedFailure | undefined;
  /** Grows with each trouble, so that ten connections that fail together count as one failure. */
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
      // It serves the connections that it has and turns new ones away: we opened too many.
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

  /** The outage is over, even though the attempt that shows it began before the outage did. */
  endOutage(): void {
    this.#outage = undefined;
  }

  /** The operator wants another try now. One connection still goes first. */
  resume(): void {
    this.#slowdown = { steps: 0, since: 0 };
    if (this.#outage) this.#outage = { ...this.#outage, pausedUntil: 0, knownUntil: 0 };
  }

  /** Whether the outage is young enough that mail should just wait for it to end. */
  isBrief(retry: readonly number[]): boolean {
    const age = this.#clock.monotonic() - (this.#outage?.since ?? -Infinity);
    return age < Math.min(scheduledWait(retry, 0), MINUTE);
  }

  /** The trouble that any attempt would meet now, where it has lasted and was lately seen. */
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
    // A login that is tried every second gets the account locked.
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
