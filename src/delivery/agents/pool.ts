// Connections that wait for their next message.
import { SECOND, type Clock } from "../../base/clock.js";
import type { Connection } from "../../smtp/client/connection.js";

/** Long enough to bridge a burst, and too short to hold a slot that a server has few of. */
const IDLE_TIME = 5 * SECOND;

/** Mail to many domains would otherwise keep a socket open for each. */
const MOST_IDLE = 1000;

export interface Pooled {
  readonly connection: Connection;
  transactions: number;
}

interface Idle {
  readonly pooled: Pooled;
  readonly cancel: () => void;
}

export class Pool {
  readonly #clock: Clock;
  readonly #idle = new Map<string, Idle[]>();
  readonly #leaving = new Map<Promise<void>, string>();
  #count = 0;
  #closed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** The connection that was used last, so that spare ones run out their time and close. */
  take(key: string): Pooled | undefined {
    for (let idle; (idle = this.#idle.get(key)?.at(-1));) {
      this.#remove(key, idle);
      if (!idle.pooled.connection.ending) return idle.pooled;
    }
    return undefined;
  }

  /** Keeps a connection for another message, unless it has carried `most` of them. */
  give(key: string, pooled: Pooled, most: number): void {
    if (pooled.connection.ending) return;
    if (this.#closed || pooled.transactions >= most || this.#count >= MOST_IDLE) {
      return this.#dismiss(key, pooled);
    }
    const cancel = this.#clock.after(IDLE_TIME, () => {
      this.#remove(key, idle);
      this.#dismiss(key, pooled);
    });
    const idle = { pooled, cancel };
    const others = this.#idle.get(key);
    if (others) others.push(idle);
    else this.#idle.set(key, [idle]);
    this.#count++;
  }

  /** A server counts a connection until it has answered QUIT, so its successor waits for that. */
  async vacated(key: string): Promise<void> {
    for (const [gone, from] of this.#leaving) if (from === key) return gone;
  }

  /** Says goodbye on each idle connection, and on each busy one as it comes back. */
  close(): void {
    this.#closed = true;
    for (const key of this.#idle.keys()) {
      for (let pooled; (pooled = this.take(key));) this.#dismiss(key, pooled);
    }
  }

  #remove(key: string, idle: Idle): void {
    const all = this.#idle.get(key) ?? [];
    all.splice(all.lastIndexOf(idle), 1);
    if (all.length === 0) this.#idle.delete(key);
    this.#count--;
    idle.cancel();
  }

  #dismiss(key: string, { connection }: Pooled): void {
    const gone: Promise<void> = connection.quit().finally(() => this.#leaving.delete(gone));
    this.#leaving.set(gone, key);
  }
}
