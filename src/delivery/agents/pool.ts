// Keeps idle SMTP connections open for a short time, so that the next message can reuse one.
import { SECOND, type Clock } from "../../base/clock.js";
import type { Connection } from "../../smtp/client/connection.js";

/**
 * Long enough to span the gaps in a burst of mail, and short enough not to tie up one of the few
 * connections that a server allows us.
 */
const IDLE_TIME = 5 * SECOND;

/** Limits idle connections overall. Mail to many domains would otherwise keep one for each. */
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

  /** Takes the most recently used connection, so that spare ones stay idle and time out. */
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
      return this.#quit(key, pooled);
    }
    const cancel = this.#clock.after(IDLE_TIME, () => {
      this.#remove(key, idle);
      this.#quit(key, pooled);
    });
    const idle = { pooled, cancel };
    const others = this.#idle.get(key);
    if (others) others.push(idle);
    else this.#idle.set(key, [idle]);
    this.#count++;
  }

  /**
   * Waits for a closing connection to this server, if there is one. The server counts it against
   * our limit until it has answered QUIT.
   */
  async whenClosed(key: string): Promise<void> {
    for (const [gone, from] of this.#leaving) if (from === key) return gone;
  }

  /** Sends QUIT on each idle connection now, and on each busy one when it is given back. */
  close(): void {
    this.#closed = true;
    for (const key of this.#idle.keys()) {
      for (let pooled; (pooled = this.take(key));) this.#quit(key, pooled);
    }
  }

  #remove(key: string, idle: Idle): void {
    const all = this.#idle.get(key) ?? [];
    all.splice(all.lastIndexOf(idle), 1);
    if (all.length === 0) this.#idle.delete(key);
    this.#count--;
    idle.cancel();
  }

  #quit(key: string, { connection }: Pooled): void {
    const gone: Promise<void> = connection.quit().finally(() => this.#leaving.delete(gone));
    this.#leaving.set(gone, key);
  }
}
