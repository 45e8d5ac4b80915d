// A small pool of worker threads. Each serves one message at a time, and is ended if it overruns.
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { MINUTE, type Clock } from "../base/clock.js";
import { errorCode, Problem } from "../base/problem.js";
import type { GuardSettings } from "../config/guard.js";
import { Refusal } from "../message/smtp-reply.js";
import type { Policy } from "./policy.js";
import { Unreadable } from "./tally.js";
import type { Answer, Job, Sighting } from "./worker.js";

/** Tests run src/ as TypeScript, which a thread cannot load. This path is right from both. */
const WORKER = new URL("../../dist/guard/worker.js", import.meta.url);
/** At least two, so that one slow message holds up no other. */
const THREADS = Math.min(Math.max(availableParallelism(), 2), 4);
/** Well inside the ten minutes that a client waits for the reply to DATA (RFC 5321 §4.5.3.2.6). */
const LONGEST_WAIT = 2 * MINUTE;

type Limits = Pick<GuardSettings, "maxSize" | "timeout">;
type Run = <Result>(job: Job) => Promise<Result>;

/**
 * When the guard is overloaded, the client is told to retry. Mail is never let through unscanned.
 */
const unavailable = (): Refusal =>
  new Refusal("guard-busy", 451, "4.3.2", "The content guard is busy; try again later");

/** One thread, started when it is first needed and again after it has ended. */
class Thread {
  readonly #start: () => Worker;
  #worker: Worker | undefined;
  #sighted: string[] = [];
  #waiting: { resolve(answer: Answer): void; reject(error: Error): void } | undefined;

  constructor(start: () => Worker) {
    this.#start = start;
  }

  async ready(): Promise<void> {
    if (this.#worker) return;
    const worker = (this.#worker = this.#start());
    const fail = (error?: unknown): void => {
      if (this.#worker === worker) void this.end(faultOf(error));
    };
    worker.on("error", fail).on("exit", fail);
    worker.on("message", (message: Answer | Sighting) => {
      if (this.#worker !== worker) return;
      if ("sighted" in message) this.#sighted.push(message.sighted);
      else this.#waiting?.resolve(message);
    });
    await this.#answer();
  }

  async run(job: Job): Promise<unknown> {
    await this.ready();
    if (!this.#worker) throw unavailable();
    this.#worker.postMessage(job);
    const answer = await this.#answer();
    if ("problem" in answer) throw new Problem(answer.problem);
    return answer.result;
  }

  /** Ends the thread. Its current job, if any, fails with this error. */
  async end(error: Error): Promise<void> {
    const worker = this.#worker;
    this.#worker = undefined;
    this.#waiting?.reject(
      error instanceof Unreadable ? new Unreadable(error.reason, this.#sighted) : error,
    );
    await worker?.terminate();
  }

  #answer(): Promise<Answer> {
    this.#sighted = [];
    return new Promise((resolve, reject) => (this.#waiting = { resolve, reject }));
  }
}

/** Keeps only the kind of an error, because its message could quote the text being scanned. */
function faultOf(error: unknown): Error {
  const code = errorCode(error);
  if (code === "ERR_WORKER_OUT_OF_MEMORY") return new Unreadable("size");
  return new Error(
    `A thread of the content guard failed: ${code ?? (error instanceof Error ? error.name : "it exited")}`,
  );
}

export class Threads {
  readonly #all: Thread[];
  readonly #idle: Thread[];
  readonly #queue = new Set<(thread: Thread) => void>();
  readonly #timeout: number;
  readonly #clock: Clock;
  #stopped = false;

  constructor(policy: Policy, { maxSize, timeout }: Limits, clock: Clock) {
    const resourceLimits = { maxOldGenerationSizeMb: 256 + Math.ceil((32 * maxSize) / 2 ** 20) };
    const start = (): Worker =>
      new Worker(WORKER, { workerData: policy, resourceLimits, execArgv: [] });
    this.#all = Array.from({ length: THREADS }, () => new Thread(start));
    this.#idle = [...this.#all];
    this.#timeout = timeout;
    this.#clock = clock;
  }

  /** Lends a thread for a series of jobs. After the time limit, each job fails as `Unreadable`. */
  async lend<Result>(work: (run: Run) => Promise<Result>): Promise<Result> {
    const thread = this.#idle.pop() ?? (await this.#wait());
    let late = false;
    let cancel: (() => void) | undefined;
    try {
      if (this.#stopped) throw unavailable();
      await thread.ready();
      cancel = this.#clock.after(this.#timeout, () => {
        late = true;
        void thread.end(new Unreadable("time"));
      });
      return await work(async <Value>(job: Job) => {
        if (this.#stopped) throw unavailable();
        if (late) throw new Unreadable("time");
        return (await thread.run(job)) as Value;
      });
    } finally {
      cancel?.();
      const [next] = this.#queue;
      if (next) next(thread);
      else this.#idle.push(thread);
    }
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.#all.map((thread) => thread.end(unavailable())));
  }

  #wait(): Promise<Thread> {
    return new Promise((resolve, reject) => {
      const cancel = this.#clock.after(LONGEST_WAIT, () => {
        this.#queue.delete(take);
        reject(unavailable());
      });
      const take = (thread: Thread): void => {
        this.#queue.delete(take);
        cancel();
        resolve(thread);
      };
      this.#queue.add(take);
    });
  }
}
