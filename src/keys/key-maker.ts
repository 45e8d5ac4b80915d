// Makes many RSA keys, in worker threads. Node's own thread pool would not do: it has four threads
// whatever the machine, and signing and file access would wait behind the keys.
import type { KeyObject } from "node:crypto";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { RSA_BITS } from "./strength.js";

const WORKER = `
  const { generateKeyPairSync } = process.getBuiltinModule("node:crypto");
  const { parentPort } = process.getBuiltinModule("node:worker_threads");
  parentPort.on("message", (modulusLength) =>
    parentPort.postMessage(generateKeyPairSync("rsa", { modulusLength }).privateKey));`;

/** How many keys to ask for at once, in order to keep every core busy. */
export const KEYS_AT_ONCE = Math.min(2 * availableParallelism(), 256);

interface Order {
  resolve(key: KeyObject): void;
  reject(error: unknown): void;
}

export class KeyMaker {
  readonly #orders = new Map<string, Order[]>();
  #freeThreads: number;

  /** A thread runs only while keys are wanted. */
  constructor(threads = availableParallelism()) {
    this.#freeThreads = threads;
  }

  /** Owners take turns, so one that asks for a thousand keys does not hold up another's one. */
  make(owner = ""): Promise<KeyObject> {
    return new Promise((resolve, reject) => {
      const orders = this.#orders.get(owner) ?? [];
      orders.push({ resolve, reject });
      this.#orders.set(owner, orders);
      if (this.#freeThreads > 0) void this.#work();
    });
  }

  waiting(owner: string): number {
    return this.#orders.get(owner)?.length ?? 0;
  }

  async #work(): Promise<void> {
    this.#freeThreads--;
    let worker: Worker | undefined;
    for (let order = this.#next(); order; order = this.#next()) {
      try {
        worker ??= new Worker(WORKER, { eval: true, execArgv: [] });
        worker.postMessage(RSA_BITS.advised, []);
        const [key] = (await once(worker, "message")) as [KeyObject];
        order.resolve(key);
      } catch (error) {
        worker = undefined;
        order.reject(error);
      }
    }
    this.#freeThreads++;
    await worker?.terminate();
  }

  #next(): Order | undefined {
    const [first] = this.#orders;
    if (!first) return undefined;
    const [owner, orders] = first;
    this.#orders.delete(owner);
    if (orders.length > 1) this.#orders.set(owner, orders);
    return orders.shift();
  }
}
