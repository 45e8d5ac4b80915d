/**
 * A wait is shortened by up to this share, so that mail deferred together is not retried together.
 */
const JITTER = 0.2;

/**
 * Picks the wait from `queue.retry` by the message's age, so that quick probes during a short
 * outage do not use up the schedule. `attempts` makes an old message that was never tried start at
 * the first wait.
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

/** Shortens a wait at random. It never lengthens one, so the schedule gives the latest retry. */
export function jittered(wait: number, random: () => number): number {
  return Math.ceil(wait * (1 - JITTER * random()));
}
