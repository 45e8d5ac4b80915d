// Bounce and complaint rates, compared with the limits that Gmail and Yahoo publish for bulk
// senders.
import { type Counter, COUNTERS, type Totals } from "../../store/feedback/records.js";

/** Senders are told to stay under the first rate, and never to reach the second. */
export const COMPLAINT_MARKS = { warning: 0.001, critical: 0.003 };

type Counts = Record<Counter, number>;

export interface Rates extends Readonly<Counts> {
  /** A fraction of the mail that was sent. Null if none was. */
  readonly bounceRate: number | null;
  /** A fraction of the mail that was sent and did not bounce. */
  readonly complaintRate: number | null;
  readonly level: "ok" | keyof typeof COMPLAINT_MARKS;
}

export interface StreamRates extends Rates {
  readonly stream: string;
  /** The domain that was sent the most mail comes first. */
  readonly domains: readonly (Rates & { readonly domain: string })[];
}

function levelOf(complaintRate: number): Rates["level"] {
  if (complaintRate >= COMPLAINT_MARKS.critical) return "critical";
  return complaintRate >= COMPLAINT_MARKS.warning ? "warning" : "ok";
}

export function rated(rows: readonly Counts[]): Rates {
  const sum = { sent: 0, bounced: 0, complained: 0, unsubscribed: 0, suppressed: 0 };
  for (const row of rows) for (const name of COUNTERS) sum[name] += row[name];
  const arrived = sum.sent - sum.bounced;
  const complaintRate = arrived > 0 ? sum.complained / arrived : null;
  const bounceRate = sum.sent > 0 ? sum.bounced / sum.sent : null;
  return { ...sum, bounceRate, complaintRate, level: levelOf(complaintRate ?? 0) };
}

export function ratesOf(totals: readonly Totals[]): { streams: StreamRates[] } {
  const sorted = totals.toSorted((a, b) => b.sent - a.sent || (a.domain < b.domain ? -1 : 1));
  const names = [...new Set(totals.map(({ stream }) => stream))].sort();
  const streams = names.map((stream) => {
    const rows = sorted.filter((row) => row.stream === stream);
    const domains = rows.map((row) => ({ domain: row.domain, ...rated([row]) }));
    return { stream, ...rated(rows), domains };
  });
  return { streams };
}
