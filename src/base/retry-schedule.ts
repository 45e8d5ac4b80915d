/** A wait is cut by up to this share, so that mail deferred together does not return together. */
const JITTER = 0.2;

/**
 * The wait that `queue.retry` gives mail of some age. Going by age keeps the quick probes of a
 * short outage from using up the schedule. `attempts` starts mail that is old, but was never
 * tried, at the beginning.
 */
export function scheduledWait(retry: readonly number[], age: number, attempts = Infinity): number {
  let wait = 0;
  let elapsed = 0;
  for (const [step, next] of retry.entries()) {
    wait = next;
    elapsed += next * (1 - JITTER);
    if (step >= attempts || elapsed > age) break;
  }
  return wait;
}

/** Only ever shorter, so that the schedule stays a promise of when mail is tried at the latest. */
export function jittered(wait: number, random: () => number): number {
  return Math.ceil(wait * (1 - JITTER * random()));
}
