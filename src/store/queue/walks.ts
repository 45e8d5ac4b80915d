// Implements `QueueAdmin` as a series of short operations, so that mail is committed between any
// two.
import { setTimeout as sleep } from "node:timers/promises";
import type { Call } from "../engines/operations.js";
import { type PageRequest, windows } from "../paging.js";
import type { WriteCheck } from "../write-check.js";
import { CheckedContent } from "./checksums.js";
import type { QueueFilter } from "./filter.js";
import {
  type Changed,
  type QueueAdmin,
  type Page,
  type QueueAction,
  type QueueEntry,
  type QueueSummary,
  RETRY_REQUESTED,
  type ShownRecipients,
} from "./queue-admin.js";
import type { SignatureRef } from "./records.js";
import type { Match } from "./sql/selection.js";
import { Summing } from "./summary.js";

/** One write of an action ends once it has this many recipients, or bytes of mail. */
const STEP = { recipients: 500, size: 16 * 2 ** 20 };

/**
 * The pause between an action's steps, in ms. SQLite's writers do not queue, so without it a relay
 * could starve.
 */
const STEP_PAUSE = 3;

function* steps(matches: readonly Match[]): Generator<string[]> {
  let step = { ids: [] as string[], recipients: 0, size: 0 };
  for (const match of matches) {
    step.ids.push(match.id);
    step.recipients += match.recipients;
    step.size += match.size;
    if (step.recipients < STEP.recipients && step.size < STEP.size) continue;
    yield step.ids;
    step = { ids: [], recipients: 0, size: 0 };
  }
  if (step.ids.length > 0) yield step.ids;
}

async function summary(call: Call, filter: QueueFilter): Promise<QueueSummary> {
  const summing = new Summing();
  for await (const { messages, tallies } of windows((at) => call("tallyWindow", filter, at))) {
    summing.add(messages, tallies);
  }
  return summing.summary();
}

async function list(call: Call, filter: QueueFilter, page: PageRequest): Promise<Page<QueueEntry>> {
  const found: Match[] = [];
  for await (const { matches } of windows((at) => call("matchWindow", filter, at), page.after)) {
    found.push(...matches);
    if (found.length > page.limit) break;
  }
  const messages: QueueEntry[] = [];
  for (const ids of steps(found.slice(0, page.limit))) {
    messages.push(...(await call("listEntries", { ...filter, ids })));
  }
  return found.length > page.limit ? { messages, next: found[page.limit - 1]?.id } : { messages };
}

async function act(
  call: Call,
  action: QueueAction,
  asked: QueueFilter,
  by: string,
  shown: ShownRecipients | undefined,
): Promise<Changed> {
  // A general retry skips failed mail. The operator must ask for that by id or by state.
  const sparesFailed = action === "retry" && !asked.ids && !asked.state;
  const filter: QueueFilter = sparesFailed ? { ...asked, state: "queued" } : asked;
  const changed = { messages: 0, recipients: 0 };
  const destinations = new Set<string>();
  for await (const { matches } of windows((at) => call("matchWindow", filter, at))) {
    for (const ids of steps(matches.filter(({ id }) => shown?.has(id) ?? true))) {
      const positions = shown && Object.fromEntries(ids.map((id) => [id, shown.get(id) ?? []]));
      const rows = await call("act", action, { ...filter, ids }, by, positions);
      changed.messages += new Set(rows.map((row) => row.queue_id)).size;
      changed.recipients += rows.length;
      for (const row of rows) destinations.add(row.destination);
      await sleep(STEP_PAUSE);
    }
  }
  if (action === "retry") {
    await call("putState", RETRY_REQUESTED, JSON.stringify([...destinations]));
  }
  return changed;
}

async function oldestUse(
  call: Call,
  { domain, selector }: SignatureRef,
): Promise<number | undefined> {
  for await (const { at } of windows((after) =>
    call("oldestUseInWindow", { domain, selector }, after),
  )) {
    if (at !== undefined) return at;
  }
  return undefined;
}

export function openQueueAdmin(call: Call, writeCheck: WriteCheck): QueueAdmin {
  return {
    checkWritable: () => writeCheck.run(),
    depth: () => call("depth"),
    summary: (filter) => summary(call, filter),
    list: (filter, page) => list(call, filter, page),
    act: (action, filter, by, shown) => act(call, action, filter, by, shown),
    trace: (query, page, tenant) => call("trace", query, page, tenant),
    stats: async (period) => (await import("./count-history.js")).countHistory(call, period),
    async content(queueId) {
      const row = await call("readContent", queueId);
      return row && new CheckedContent(call, row);
    },
    oldestUse: (signature) => oldestUse(call, signature),
  };
}
