// Opens and closes listeners as steps of a reload. Binding a port can fail, so it is done while
// preparing, and the new listener keeps its clients waiting until the commit.
import type { Log } from "../base/log/log.js";
import { causeOf } from "../base/problem.js";
import type { PreparedReload } from "../base/reloading.js";

export interface Listener {
  readonly address: { readonly host: string; readonly port: number };
  /** Binds its address again after `stopListening`. */
  listen(): Promise<void>;
  /** Releases its address at once. Open connections continue. */
  stopListening(): void;
  stop(): Promise<void>;
}

/** `admission` resolves to true when the listener may serve, or to false if it never will. */
type Bind = (admission: Promise<boolean>) => Promise<Listener>;

/** One instance serves all of a relay's listeners, since a reload may move a port between them. */
export class Ports {
  readonly #log: Log;
  /** The listeners that the current reload removes, and that still hold their ports. */
  readonly #retiring = new Set<Listener>();

  constructor(log: Log) {
    this.#log = log;
  }

  /**
   * The listener serves until the commit, unless `open` needs its port. In that case an abort binds
   * it again, and calls `onLost` if another program has taken the port in the meantime.
   */
  retire(listener: Listener, onLost: () => void): PreparedReload {
    this.#retiring.add(listener);
    return {
      commit: () => {
        this.#retiring.delete(listener);
        listener.stopListening();
      },
      abort: async () => {
        if (this.#retiring.delete(listener)) return;
        await listener.listen().catch((error: unknown) => {
          this.#log.error({ cause: causeOf(error) }, "lost a listener; reload to open it again");
          onLost();
        });
      },
    };
  }

  /** Whether opening this port would close a retiring listener before the commit. */
  isRetiring(port: number): boolean {
    return [...this.#retiring].some(({ address }) => address.port === port);
  }

  async open(port: number, bind: Bind): Promise<PreparedReload> {
    // The system does not bind 0.0.0.0:25 while 127.0.0.1:25 is bound.
    for (const old of this.#retiring) {
      if (old.address.port !== port) continue;
      this.#retiring.delete(old);
      old.stopListening();
    }
    let admit: (admitted: boolean) => void;
    const listener = await bind(new Promise((resolve) => (admit = resolve)));
    return {
      commit: () => admit(true),
      abort() {
        admit(false);
        return listener.stop();
      },
    };
  }
}
