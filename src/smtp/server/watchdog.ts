import { formatDuration, MINUTE, type Clock } from "../../base/clock.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { ServerLimits } from "./contract.js";

/** Half of what a client waits for the reply to a message (RFC 5321 §4.5.3.2.6). */
const HANDLER_TIMEOUT = 5 * MINUTE;

/**
 * Enforces a connection's time-outs. The deadline moves several times for each message, so moving
 * it only records the time. A single timer checks it now and then.
 */
export class Watchdog {
  readonly #clock: Clock;
  readonly #limits: () => ServerLimits;
  readonly #expire: (refusal: Refusal) => void;
  #party: "client" | "handler" = "client";
  #since: number;
  #contentSince = Infinity;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock, limits: () => ServerLimits, expire: (refusal: Refusal) => void) {
    this.#clock = clock;
    this.#limits = limits;
    this.#expire = expire;
    this.#since = clock.monotonic();
    this.#check();
  }

  waitFor(party: "client" | "handler"): void {
    this.#party = party;
    this.#since = this.#clock.monotonic();
  }

  contentBegins(): void {
    this.#contentSince = this.#clock.monotonic();
  }

  contentEnds(): void {
    this.#contentSince = Infinity;
  }

  stop(): void {
    this.#cancel?.();
  }

  #check(): void {
    const { idleTimeout, dataTimeout } = this.#limits();
    const now = this.#clock.monotonic();
    const partyLeft =
      this.#since + (this.#party === "client" ? idleTimeout : HANDLER_TIMEOUT) - now;
    const contentLeft = this.#contentSince + dataTimeout - now;
    if (contentLeft <= 0) {
      const text = `The message took over ${formatDuration(dataTimeout)} (limits.dataTimeout)`;
      this.#expire(new Refusal("timeout", 421, "4.4.2", text));
    } else if (partyLeft > 0) {
      // Check again within the shortest time-out, so that no deadline set meanwhile is missed.
      const delay = Math.min(partyLeft, contentLeft, idleTimeout, dataTimeout, HANDLER_TIMEOUT);
      this.#cancel = this.#clock.after(delay, () => this.#check());
    } else if (this.#party === "client") {
      const text = `Idle for ${formatDuration(idleTimeout)} (limits.idleTimeout)`;
      this.#expire(new Refusal("idle", 421, "4.4.2", text));
    } else {
      this.#expire(new Refusal("stalled", 421, "4.3.0", "The server is stalled; try again later"));
    }
  }
}
