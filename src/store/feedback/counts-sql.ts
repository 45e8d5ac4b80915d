// Daily counts. A group of commits adds to each row once, however many deliveries it holds, and each
// process has rows of its own, so no relay ever waits for another's.
import { randomBytes } from "node:crypto";
import { DAY } from "../../base/clock.js";
import type { Transaction } from "../engines/transaction.js";
import { type Count, COUNTERS, type Totals } from "./records.js";

const writer = randomBytes(6).toString("base64url");

const ADDING = `ON CONFLICT (day, stream, domain, writer) DO UPDATE
  SET ${COUNTERS.map((name) => `${name} = counts.${name} + excluded.${name}`).join()}`;

const NONE = { sent: 0, bounced: 0, complained: 0, unsubscribed: 0, suppressed: 0 };

export const dayOf = (time: number): number => Math.floor(time / DAY);

export function addCounts(tx: Transaction, counts: readonly Count[]): Promise<void> {
  const rows = new Map<string, Totals & { day: number; writer: string }>();
  for (const { stream, domain, counter } of counts) {
    const key = `${stream} ${domain}`;
    const row = rows.get(key) ?? { day: dayOf(tx.now), stream, domain, writer, ...NONE };
    row[counter] += 1;
    rows.set(key, row);
  }
  const sorted = [...rows.keys()].sort().flatMap((key) => rows.get(key) ?? []);
  return tx.insert("counts", sorted, ADDING);
}

export function dayTotals(tx: Transaction, daysAgo: number): Promise<Totals[]> {
  return tx.all(
    `SELECT stream, domain, ${COUNTERS.map((name) => `sum(${name}) AS ${name}`).join()}
     FROM counts WHERE day = ? GROUP BY stream, domain`,
    dayOf(tx.now) - daysAgo,
  );
}
