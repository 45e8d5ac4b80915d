import { clientKey } from "../../config/network.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { ServerLimits } from "./contract.js";

/** Counts open connections. Listeners that share an instance share their connection limits. */
export class ConnectionCounter {
  #total = 0;
  readonly #byClient = new Map<string, number>();

  /**
   * Counts a new connection, and returns the function to call when it closes. Returns a refusal if
   * a limit is reached.
   */
  enter(address: string, limits: ServerLimits): (() => void) | Refusal {
    const key = clientKey(address);
    if (this.#total >= limits.connections) {
      return refusal(`All ${limits.connections} connections are in use (limits.connections)`);
    }
    if ((this.#byClient.get(key) ?? 0) >= limits.connectionsPerAddress) {
      return refusal(`Too many connections from ${address} (limits.connectionsPerAddress)`);
    }
    this.#add(key, 1);
    return () => this.#add(key, -1);
  }

  #add(key: string, change: number): void {
    const count = (this.#byClient.get(key) ?? 0) + change;
    this.#total += change;
    if (count === 0) this.#byClient.delete(key);
    else this.#byClient.set(key, count);
  }
}

function refusal(cause: string): Refusal {
  return new Refusal("connections", 421, "4.7.0", `${cause}; try again later`);
}
