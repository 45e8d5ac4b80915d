import { MINUTE, type Clock } from "../clock.js";
import type { LogFields } from "./log.js";

const WINDOW = MINUTE;
/** Different lines about one client in a window. A client can vary its mistakes without end. */
const MOST_LINES = 20;
/** Clients with a record of their own. Any more share one, so memory and the log stay bounded. */
const MOST_CLIENTS = 1000;

interface Window {
  readonly began: number;
  readonly lines: Set<string>;
  omitted: number;
}

/** Limits the lines that a client can cause, so that a device that retries cannot fill the log. */
export class RepeatLimiter {
  readonly #clock: Clock;
  /** By client, the oldest first. */
  readonly #windows = new Map<string, Window>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /**
   * The fields to log, or undefined where the line is to be left out. The client's first line of a
   * new minute gains `omitted`: how many were left out in its last one.
   */
  admit(client: string, fields: LogFields): LogFields | undefined {
    const now = this.#clock.monotonic();
    const key = this.#windows.has(client) || this.#makeRoom(now) ? client : "";
    const line = JSON.stringify(fields);
    const window = this.#windows.get(key);
    if (!window || now - window.began >= WINDOW) {
      this.#windows.delete(key);
      this.#windows.set(key, { began: now, lines: new Set([line]), omitted: 0 });
      return window?.omitted ? { ...fields, omitted: window.omitted } : fields;
    }
    if (window.lines.has(line) || window.lines.size >= MOST_LINES) {
      window.omitted += 1;
      return undefined;
    }
    window.lines.add(line);
    return fields;
  }

  #makeRoom(now: number): boolean {
    for (const [client, { began }] of this.#windows) {
      if (this.#windows.size < MOST_CLIENTS || now - began < WINDOW) break;
      this.#windows.delete(client);
    }
    return this.#windows.size < MOST_CLIENTS;
  }
}
