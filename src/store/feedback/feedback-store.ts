// The feedback loop's side of the store, made of short operations. Mail is committed between any two.
import type { Call } from "../engines/operations.js";
import type { PageRequest } from "../queue/queue-admin.js";
import { windows } from "../queue/walks.js";
import {
  COUNTERS,
  FEEDBACK_DAYS,
  type FeedbackStore,
  type Listing,
  suppressionKey,
  type Totals,
} from "./records.js";

interface Window<Entry> {
  readonly matches: readonly (readonly [place: string, Entry])[];
  readonly next: string | undefined;
}

async function pageOf<Entry>(
  read: (after: string, limit: number) => Promise<Window<Entry>>,
  { limit, after }: PageRequest,
): Promise<Listing<Entry>> {
  const found: (readonly [string, Entry])[] = [];
  for await (const { matches } of windows((at) => read(at, limit + 1), after)) {
    found.push(...matches);
    if (found.length > limit) break;
  }
  const entries = found.slice(0, limit).map(([, entry]) => entry);
  return found.length > limit ? { entries, next: found[limit - 1]?.[0] } : { entries };
}

async function totals(call: Call, days: number): Promise<Totals[]> {
  const sums = new Map<string, Totals>();
  for (let daysAgo = 0; daysAgo < Math.min(days, FEEDBACK_DAYS); daysAgo++) {
    for (const row of await call("dayTotals", daysAgo)) {
      const key = `${row.stream} ${row.domain}`;
      const sum = sums.get(key);
      if (sum) for (const name of COUNTERS) sum[name] += row[name];
      else sums.set(key, row);
    }
  }
  return [...sums.values()];
}

async function trim(
  call: Call,
  age: number,
  most: number,
  stopping?: AbortSignal,
): Promise<Map<string, number>> {
  const lost = new Map<string, number>();
  const upTo = await call("webhookBeyond", most);
  while (!stopping?.aborted) {
    const endpoints = await call("dropWebhooks", age, upTo);
    if (endpoints.length === 0) break;
    for (const name of endpoints) lost.set(name, (lost.get(name) ?? 0) + 1);
  }
  return lost;
}

export function openFeedbackStore(call: Call): FeedbackStore {
  return {
    suppressions: {
      find: (addresses, stream) => call("findSuppressions", addresses, stream),
      list({ search = "", ...filter }, page) {
        // A part of an address is no domain name, unless it has a whole one.
        const whole = /@.*\.[^.]/.test(search);
        const folded = { ...filter, search: whole ? suppressionKey(search) : search.toLowerCase() };
        return pageOf((after, limit) => call("suppressionWindow", folded, after, limit), page);
      },
      add: (entries) => call("addSuppressions", entries),
      remove: (address, only) => call("removeSuppressions", address, only),
    },
    outbox: {
      claim: (endpoint, limit, leaseTime) => call("claimWebhooks", endpoint, limit, leaseTime),
      settle: (results) => call("settleWebhooks", results),
      trim: (age, most, stopping) => trim(call, age, most, stopping),
    },
    reports: (filter, page) =>
      pageOf((after, limit) => call("reportWindow", filter, after, limit), page),
    totals: (days) => totals(call, days),
  };
}
