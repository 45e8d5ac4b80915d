import type { Access, KindAccess } from "../kinds.js";
import { pageOf } from "../paging.js";
import { COUNTERS, FEEDBACK_DAYS, type FeedbackStore, type Totals } from "./records.js";

async function totals({ read }: KindAccess<"feedback">, days: number): Promise<Totals[]> {
  const sums = new Map<string, Totals>();
  for (let daysAgo = 0; daysAgo < Math.min(days, FEEDBACK_DAYS); daysAgo++) {
    for (const row of await read("dayTotals", daysAgo)) {
      const key = `${row.stream} ${row.domain}`;
      const sum = sums.get(key);
      if (sum) for (const name of COUNTERS) sum[name] += row[name];
      else sums.set(key, row);
    }
  }
  return [...sums.values()];
}

export function openFeedbackStore(access: Access): FeedbackStore {
  const feedback = access("feedback");
  return {
    reports: (filter, page) =>
      pageOf((after, limit) => feedback.read("reportWindow", filter, after, limit), page),
    totals: (days) => totals(feedback, days),
  };
}
