import { MINUTE, SECOND, type Clock } from "../../base/clock.js";
import type { SharedState } from "../../store/state/records.js";
import type { ThrottleKey } from "../routing/destination.js";

/**
 * Enforces `messagesPerMinute` with a count that all relays on the queue share. The limit is
 * released in equal slices of the minute. If a newsletter uses up one slice, urgent mail then waits
 * for seconds and not for a whole minute.
 */
export class Throttle {
  readonly #key: ThrottleKey;
  readonly #state: SharedState;
  readonly #clock: Clock;
  readonly #onChange: () => void;
  #permits = 0;
  #validUntil = 0;
  #asking = false;
  #cancelWait: (() => void) | undefined;

  constructor(key: ThrottleKey, state: SharedState, clock: Clock, onChange: () => void) {
    this.#key = key;
    this.#state = state;
    this.#clock = clock;
    this.#onChange = onChange;
  }

  /** Whether a message may go now. If not, requests permits and calls `onChange` later. */
  permits(perMinute: number): boolean {
    if (this.#clock.monotonic() > this.#validUntil) this.#permits = 0;
    if (this.#permits === 0 && !this.#asking) void this.#ask(perMinute);
    return this.#permits > 0;
  }

  use(): void {
    this.#permits = Math.max(0, this.#permits - 1);
  }

  /** The message was not sent after all, so the next one may have its permit. */
  giveBack(): void {
    this.#permits += 1;
    this.#validUntil = this.#clock.monotonic() + SECOND;
  }

  close(): void {
    this.#cancelWait?.();
  }

  async #ask(perMinute: number): Promise<void> {
    const slices = [6, 5, 4, 3, 2].find((n) => perMinute % n === 0 || perMinute > 600) ?? 1;
    const slice = Math.floor(perMinute / slices);
    // Each request is a write to the store, so a high limit takes several permits at a time.
    const draw = Math.ceil(perMinute / 600);
    const answered = (): void => {
      this.#asking = false;
      this.#onChange();
    };
    this.#asking = true;
    // A store error counts as "not yet". The scheduler's poll already logs such errors.
    if (await this.#state.spend(this.#key, draw, slice, MINUTE / slices).catch(() => false)) {
      this.#permits = draw;
      this.#validUntil = this.#clock.monotonic() + SECOND;
      answered();
    } else {
      this.#cancelWait = this.#clock.after(SECOND / 4, answered);
    }
  }
}
