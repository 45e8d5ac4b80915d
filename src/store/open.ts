import { randomBytes } from "node:crypto";
import { type Clock, systemClock } from "../base/clock.js";
import type { QueueLocation } from "../config/queue.js";
import { Closing } from "./engines/closing.js";
import { type Call, caller, type Engine } from "./engines/operations.js";
import { openFeedbackStore } from "./feedback/view.js";
import { type Access, type KindName, KINDS } from "./kinds.js";
import { commitBatch, unpackClaim } from "./queue/packing.js";
import { openQueueAdmin } from "./queue/walks.js";
import { openSharedState } from "./state/view.js";
import type { Retention, Store } from "./store.js";
import { openSuppressions } from "./suppressions/view.js";
import { WriteCheck } from "./write-check.js";

export interface StoreOptions {
  /** A test's clock. With the system clock, or none, the database's own time is used. */
  readonly clock?: Clock;
  /** Set by commands that run beside the relay. A visitor creates no queue and frees no leases. */
  readonly visitor?: boolean;
}

async function openEngine(location: QueueLocation, options: StoreOptions): Promise<Engine> {
  const clock = options.clock === systemClock ? undefined : options.clock;
  const visitor = options.visitor ?? false;
  if (location.engine === "postgres") {
    const { openPostgres } = await import("./engines/postgres/engine.js");
    return openPostgres(location.url, visitor, clock);
  }
  const { openSqlite } = await import("./engines/sqlite/engine.js");
  return openSqlite(location.file, visitor, clock);
}

async function sweep(
  call: Call,
  compact: () => Promise<boolean>,
  keep: Retention,
  stopping?: AbortSignal,
): Promise<void> {
  let after: string | undefined = "";
  const steps = [
    () => call("expireStaged"),
    () => call("expireState"),
    ...(Object.keys(KINDS) as KindName[]).map((kind) => () => call("expireKind", kind)),
    () => call("expireFailed", keep.keepFailed),
    async () => (after = await call("expireHistory", keep.history, after ?? "")) !== undefined,
    compact,
  ];
  for (const step of steps) {
    for (let more = true; more && !stopping?.aborted;) more = await step();
  }
}

/** Opens the queue, making it or bringing its schema up to date where that is needed. */
export async function openStore(
  location: QueueLocation,
  options: StoreOptions = {},
): Promise<Store> {
  const engine = await openEngine(location, options);
  const closing = new Closing();
  const direct = caller((request) => engine.request(request));
  const call = caller((request) => closing.admit(() => engine.request(request)));
  const compact = (): Promise<boolean> => closing.admit(() => engine.compact());
  const writeCheck = new WriteCheck(call);
  const access = ((kind: KindName) => ({
    read: (name: string, ...args: unknown[]) => call("readKind", kind, name, args),
    write: (name: string, ...args: unknown[]) => call("writeKind", kind, name, args),
  })) as Access;
  const holder = randomBytes(9).toString("base64url");
  let tokens = 0;
  const leaseToken = (): string => `${holder}${(tokens++).toString(36)}.`;

  return {
    ...openQueueAdmin(call, writeCheck),
    ...openFeedbackStore(access),
    // The whole commit counts as one piece of work, so that closing waits for all chunks of a large
    // body.
    commit: (batch) => writeCheck.watch(closing.admit(() => commitBatch(direct, batch))),
    scheduledQueues: () => call("scheduledQueues"),
    searchQueue: ({ destination, stream }, search) =>
      call("searchQueue", { destination, stream }, search),
    async claim({ destination, stream }, limit, only) {
      const claimed = await call("claim", { destination, stream }, limit, leaseToken(), only);
      return claimed.map((rows) => unpackClaim(call, rows));
    },
    leaseToken,
    async renew(leases) {
      const held = leases.length > 0 ? await call("renew", leases) : [];
      return leases.filter((_, index) => !held[index]);
    },
    state: openSharedState(call),
    suppressions: openSuppressions(access),
    access,
    sweep: (keep, stopping) => sweep(call, compact, keep, stopping),
    close: () => closing.close(() => engine.close()),
  };
}
