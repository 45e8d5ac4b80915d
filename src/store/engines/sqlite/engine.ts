// The SQLite engine as the main thread sees it: orders go to a worker, and answers come back.
import { Worker } from "node:worker_threads";
import type { Clock } from "../../../base/clock.js";
import { causeOf, errorCode, Problem } from "../../../base/problem.js";
import type { Engine } from "../operations.js";
import type { Answer, Order, Start, Task } from "./worker.js";

/** A worker needs JavaScript. This names the built file from src/ and from dist/ alike. */
const WORKER = new URL("../../../../dist/store/engines/sqlite/worker.js", import.meta.url);

interface Promised {
  resolve(value: unknown): void;
  reject(error: Error): void;
}

/** One worker, and the orders that it has yet to answer. */
class Thread {
  alive = true;
  readonly #worker: Worker;
  readonly #promised = new Map<number, Promised>();
  readonly #unsent: Order[] = [];
  #nextId = 0;

  constructor(start: Start) {
    let cause = "it exited";
    this.#worker = new Worker(WORKER, {
      workerData: start,
      execArgv: [],
      // Nothing here lives long, and the default would let garbage take 48 MiB.
      resourceLimits: { maxYoungGenerationSizeMb: 6 },
    });
    this.#worker.on("message", (answers: Answer[]) => answers.forEach((one) => this.#hear(one)));
    this.#worker.on("error", (error) => (cause = causeOf(error)));
    this.#worker.on("exit", () => {
      this.alive = false;
      const error = new Error(`The queue's worker thread stopped: ${cause}`);
      for (const promised of this.#promised.values()) promised.reject(error);
    });
  }

  send(task: Task, now: number | undefined): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      this.#promised.set(id, { resolve, reject });
      // The orders of one turn of the event loop go together, so the worker wakes and syncs once.
      if (this.#unsent.push({ id, now, ...task }) === 1) {
        setImmediate(() => this.#post(this.#unsent.splice(0)));
      }
    });
  }

  async stop(): Promise<void> {
    // A worker that dies first has nothing left to close.
    if (this.alive) await this.send({ name: "close" }, undefined).catch(() => {});
    await this.#worker.terminate();
  }

  #post(orders: readonly Order[]): void {
    try {
      this.#worker.postMessage(orders);
    } catch (error) {
      // An order that cannot be copied fails alone.
      for (const order of orders) {
        if (orders.length > 1) this.#post([order]);
        else this.#hear({ id: order.id, error: causeOf(error), code: errorCode(error) });
      }
    }
  }

  #hear(answer: Answer): void {
    const promised = this.#promised.get(answer.id);
    this.#promised.delete(answer.id);
    if ("value" in answer) promised?.resolve(answer.value);
    else promised?.reject(Object.assign(new Error(answer.error), { code: answer.code }));
  }
}

export async function openSqlite(file: string, visitor: boolean, clock?: Clock): Promise<Engine> {
  let thread = new Thread({ file, role: visitor ? "visitor" : "relay" });

  function send(task: Task): Promise<unknown> {
    if (!thread.alive) thread = new Thread({ file, role: visitor ? "visitor" : "replacement" });
    return thread.send(task, clock?.now());
  }

  try {
    await send({ name: "open" });
  } catch (error) {
    await thread.stop();
    throw new Problem(causeOf(error));
  }
  return {
    request: send,
    compact: async () => (await send({ name: "compact" })) === true,
    close: () => thread.stop(),
  };
}
