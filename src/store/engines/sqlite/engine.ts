// The main thread's side of the SQLite engine. It sends requests to a worker thread, which answers
// each.
import { Worker } from "node:worker_threads";
import type { Clock } from "../../../base/clock.js";
import { causeOf, errorCode, Problem } from "../../../base/problem.js";
import type { Engine } from "../operations.js";
import type { Answer, Job, Start, Task } from "./worker.js";

/**
 * A worker cannot run TypeScript, so this path leads to the built file from both src/ and dist/.
 */
const WORKER = new URL("../../../../dist/store/engines/sqlite/worker.js", import.meta.url);

interface Pending {
  resolve(value: unknown): void;
  reject(error: Error): void;
}

/** One worker thread, and the requests that it has not answered yet. */
class Thread {
  alive = true;
  readonly #worker: Worker;
  readonly #pending = new Map<number, Pending>();
  readonly #unsent: Job[] = [];
  #nextId = 0;

  constructor(start: Start) {
    let cause = "it exited";
    this.#worker = new Worker(WORKER, {
      workerData: start,
      execArgv: [],
      // The worker's objects are short-lived, and the default would let garbage grow to 48 MiB.
      resourceLimits: { maxYoungGenerationSizeMb: 6 },
    });
    this.#worker.on("message", (answers: Answer[]) => answers.forEach((one) => this.#receive(one)));
    this.#worker.on("error", (error) => (cause = causeOf(error)));
    this.#worker.on("exit", () => {
      this.alive = false;
      const error = new Error(`The queue's worker thread stopped: ${cause}`);
      for (const pending of this.#pending.values()) pending.reject(error);
    });
  }

  send(task: Task, now: number | undefined): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      this.#pending.set(id, { resolve, reject });
      // Requests made in one turn of the event loop are sent together, so the worker wakes and
      // syncs once.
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

  #post(jobs: readonly Job[]): void {
    try {
      this.#worker.postMessage(jobs);
    } catch (error) {
      // Some request cannot be copied to the worker. Send them one by one, so that only that one
      // fails.
      for (const job of jobs) {
        if (jobs.length > 1) this.#post([job]);
        else this.#receive({ id: job.id, error: causeOf(error), code: errorCode(error) });
      }
    }
  }

  #receive(answer: Answer): void {
    const pending = this.#pending.get(answer.id);
    this.#pending.delete(answer.id);
    if ("value" in answer) pending?.resolve(answer.value);
    else pending?.reject(Object.assign(new Error(answer.error), { code: answer.code }));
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
