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
  /** A replacement takes over from a worker that died, in a relay whose leases are still good. */
  readonly role: "relay" | "replacement" | "visitor";
}

export type Task = Request | { readonly name: "open" | "compact" | "close" };

/** `now` comes only from a test's clock. */
export type Order = Task & { readonly id: number; readonly now: number | undefined };

export type Answer =
  | { readonly id: number; readonly value: unknown }
  | { readonly id: number; readonly error: string; readonly code: string | undefined };

const port = parentPort as MessagePort;
const { file, role } = workerData as Start;
const waiting: Order[] = [];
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
    // This waits for a relay that is setting the file up, or for a move.
    if (!alone) presence?.join();
    try {
      makeReady(db);
    } catch (error) {
      // A migration moves pages to make room for an index, and may meet a damaged message there.
      if (!isCorrupt(error) || !(await salvage(db, now()))) throw error;
    }
    refuseMoved(db);
    if (alone) {
      // With no other relay alive, every lease is a dead one's, and nobody need wait it out.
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

function answer({ id }: Order, result: PromiseSettledResult<unknown> | undefined): Answer {
  if (result?.status === "fulfilled") return { id, value: result.value };
  return { id, error: causeOf(result?.reason), code: errorCode(result?.reason) };
}

const isWrite = (order: Order): order is Order & Request => "args" in order && !isRead(order);

async function performAlone(order: Order): Promise<unknown> {
  if (order.name === "close") return opened?.close();
  const { connection } = (opened ??= await open());
  if ("args" in order) return connection.read((tx) => perform(tx, order));
  return order.name === "compact" && connection.compact();
}

/**
 * Whether a write is one that delivering mail needs. These go on when the files have lost their
 * names, because this process is then the last that can read the mail that is waiting.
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
    // Checked before the commit, so that refused mail is not delivered all the same, and after it,
    // so that no 250 follows a commit to files that went meanwhile.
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

/** What has arrived so far. The port is drained by hand, since its events come one at a time. */
function nextOrders(): Order[] {
  while (waiting.length < LARGEST_GROUP) {
    const received = receiveMessageOnPort(port);
    if (!received) break;
    for (const order of received.message as Order[]) waiting.push(order);
  }
  return waiting.splice(0, LARGEST_GROUP);
}

async function work(): Promise<void> {
  working = true;
  for (let orders = nextOrders(); orders.length > 0; orders = nextOrders()) {
    testTime = orders.at(-1)?.now ?? testTime;
    const writes = orders.filter(isWrite);
    if (writes.length > 0) {
      const results = await performWrites(writes);
      port.postMessage(writes.map((order, index) => answer(order, results[index])));
    }
    for (const order of orders.filter((other) => !isWrite(other))) {
      const [result] = await Promise.allSettled([performAlone(order)]);
      port.postMessage([answer(order, result)]);
    }
  }
  working = false;
}

port.on("message", (orders: Order[]) => {
  for (const order of orders) waiting.push(order);
  if (!working) void work();
});
