import { MINUTE, type Clock } from "../clock.js";
import type { LogFields } from "./log.js";

const WINDOW = MINUTE;
/** The most distinct lines about one client in a window, since a client can vary its mistakes. */
const MOST_LINES = 20;
/** The most clients that are tracked separately. Any more share one record, to bound memory. */
const MOST_CLIENTS = 1000;

interface Window {
  readonly began: number;
  readonly lines: Set<string>;
  omitted: number;
}

/** Limits the lines that a client can cause, so that a device that retries cannot fill the log. */
export class RepeatLimiter {
  readonly #clock: Clock;
  /** Each client's current window, the oldest first. */
  readonly #windows = new Map<string, Window>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /**
   * Returns the fields to log, or undefined if the line is to be left out. A client's first line in
   * a new minute gains `omitted`, the number of lines left out in its previous minute.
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
