import { z } from "zod";
import { DAY } from "../../base/clock.js";
import { Problem } from "../../base/problem.js";

const MOST_DAYS_AHEAD = 90;

const withZone = z.iso.datetime({ offset: true });

export const sendAtSchema = z
  .string()
  .max(64)
  .describe(`A time with its zone, such as 2027-03-01T09:00:00Z, within ${MOST_DAYS_AHEAD} days`);

/** A time with no zone is refused, because the client's zone and the relay's may differ. */
export function readSendAt(text: string, now: number): number {
  if (!withZone.safeParse(text).success) {
    throw new Problem(
      `sendAt must be a time with its zone, such as 2027-03-01T09:00:00Z, and ${JSON.stringify(text)} is not.`,
    );
  }
  const at = Date.parse(text);
  if (at <= now + MOST_DAYS_AHEAD * DAY) return at;
  throw new Problem(`sendAt may be at most ${MOST_DAYS_AHEAD} days ahead.`);
}
