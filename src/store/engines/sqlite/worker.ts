// The thread that owns the SQLite connection, so that no sync ever stalls a socket.
import {
  type MessagePort,
  parentPort,
  receiveMessageOnPort,
  workerData,
} from "node:worker_threads";
import { causeOf, errorCode } from "../../../base/problem.js";
import type { PackedBatch } from "../../commit.js";
import { LEASE_TIME } from "../../queue/records.js";
import { WRITE_CHECK_KEY } from "../../write-check.js";
import { commitGroup, LARGEST_GROUP } from "../group-commit.js";
import { isRead, perform, type Request } from "../operations.js";
import { Connection } from "./connection.js";
import { FileWatch } from "./file-watch.js";
import { explain, makeReady, openFile, refuseMoved } from "./file.js";
import { Presence } from "./presence.js";
import { isCorrupt, salvage } from "./salvage.js";

export interface Start {
  readonly file: string;
  /**
   * A `replacement` takes over from a worker that died. Its relay still runs, so it frees no
   * leases.
   */
  readonly role: "relay" | "replacement" | "visitor";
}

export type Task = Request | { readonly name: "open" | "compact" | "close" };

/** `now` comes only from a test's clock. */
export type Job = Task & { readonly id: number; readonly now: number | undefined };

export type Answer =
  | { readonly id: number; readonly value: unknown }
  | { readonly id: number; readonly error: string; readonly code: string | undefined };

const port = parentPort as MessagePort;
const { file, role } = workerData as Start;
const waiting: Job[] = [];
let testTime: number | undefined;
let working = false;
let opened: Opened | undefined;

interface Opened {
  readonly connection: Connection;
  readonly files: FileWatch;
  close(): void;
}

const now = (): number => testTime ?? Date.now();

async function open(): Promise<Opened> {
  const db = openFile(file, { create: role === "relay" });
  let presence: Presence | undefined;
  const close = (): void => {
    db.close();
    presence?.close();
  };
  try {
    presence = role === "visitor" ? undefined : new Presence(file);
    const alone = role === "relay" && presence?.exclude();
    // This waits while another relay sets the file up, or while `queue move` runs.
    if (!alone) presence?.join();
    try {
      makeReady(db);
    } catch (error) {
      // A migration moves pages to make room for an index, and may meet a damaged message there.
      if (!isCorrupt(error) || !(await salvage(db, now()))) throw error;
    }
    refuseMoved(db);
    if (alone) {
      // No other relay is running, so every lease belongs to a dead one and can be freed now.
      db.prepare(
        `UPDATE recipients INDEXED BY recipients_due SET lease = NULL, due_at = @now
         WHERE state = 'queued' AND due_at BETWEEN @now AND @latest AND lease IS NOT NULL`,
      ).run({ now: now(), latest: now() + LEASE_TIME });
      presence?.join();
    }
    return { connection: new Connection(db, now), files: new FileWatch(db), close };
  } catch (error) {
    close();
    throw explain(file, error);
  }
}

function answer({ id }: Job, result: PromiseSettledResult<unknown> | undefined): Answer {
  if (result?.status === "fulfilled") return { id, value: result.value };
  return { id, error: causeOf(result?.reason), code: errorCode(result?.reason) };
}

const isWrite = (job: Job): job is Job & Request => "args" in job && !isRead(job);

async function performAlone(job: Job): Promise<unknown> {
  if (job.name === "close") return opened?.close();
  const { connection } = (opened ??= await open());
  if ("args" in job) return connection.read((tx) => perform(tx, job));
  return job.name === "compact" && connection.compact();
}

/**
 * Whether delivery needs this write. Such writes are still allowed after the queue's files have
 * been removed or replaced, because only this process can then read the waiting mail.
 */
function servesDelivery({ name, args }: Request): boolean {
  if (name === "commit") return (args[0] as PackedBatch).settle !== undefined;
  if (name === "putState") return args[0] !== WRITE_CHECK_KEY;
  if (name === "writeKind") return args[0] === "outbox";
  return name !== "act";
}

async function performWrites(writes: Request[]): Promise<PromiseSettledResult<unknown>[]> {
  try {
    const { connection, files } = (opened ??= await open());
    // The files are checked before the commit, so that mail which we refuse is not stored and sent.
    // They are checked again after it, so that no 250 follows a commit to files removed meanwhile.
    const faultBefore = files.fault();
    const allowed = faultBefore ? writes.filter(servesDelivery) : writes;
    const results = allowed.length > 0 ? await commitGroup(connection, allowed) : [];
    const fault = faultBefore ?? files.fault();
    if (!fault) return results;
    const refusal = { status: "rejected", reason: new Error(fault) } as const;
    return writes.map(
      (write) => (servesDelivery(write) && results[allowed.indexOf(write)]) || refusal,
    );
  } catch (reason) {
    return writes.map(() => ({ status: "rejected", reason }));
  }
}

/**
 * Takes the requests that have arrived. It drains the port itself, because events come one at a
 * time.
 */
function nextJobs(): Job[] {
  while (waiting.length < LARGEST_GROUP) {
    const received = receiveMessageOnPort(port);
    if (!received) break;
    for (const job of received.message as Job[]) waiting.push(job);
  }
  return waiting.splice(0, LARGEST_GROUP);
}

async function work(): Promise<void> {
  working = true;
  for (let jobs = nextJobs(); jobs.length > 0; jobs = nextJobs()) {
    testTime = jobs.at(-1)?.now ?? testTime;
    const writes = jobs.filter(isWrite);
    if (writes.length > 0) {
      const results = await performWrites(writes);
      port.postMessage(writes.map((job, index) => answer(job, results[index])));
    }
    for (const job of jobs.filter((other) => !isWrite(other))) {
      const [result] = await Promise.allSettled([performAlone(job)]);
      port.postMessage([answer(job, result)]);
    }
  }
  working = false;
}

port.on("message", (jobs: Job[]) => {
  for (const job of jobs) waiting.push(job);
  if (!working) void work();
});
