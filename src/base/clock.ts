// base/ holds what every other folder may use, and knows nothing of the rest: the `Clock`,
// `Problem` for errors that a user can mend, the `Log`, private files, and the two phases of a
// reload. Code that waits or reads the time is given a `Clock`, so that no test has to sleep.
/** Time, passed in so that tests can move it. All values are milliseconds. */
export interface Clock {
  /** The time since the Unix epoch. It can jump, so use it for dates and never for durations. */
  now(): number;
  /** The time since an arbitrary moment. It never jumps, so use it for durations. */
  monotonic(): number;
  /** Calls back once after a delay, unless the returned function is called first. */
  after(delay: number, callback: () => void): () => void;
}

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** `setTimeout` fires at once when given more than this. */
const LONGEST_TIMER = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(delay, callback) {
    let timer: NodeJS.Timeout;
    const wait = (left: number): void => {
      const next = left > LONGEST_TIMER ? () => wait(left - LONGEST_TIMER) : callback;
      timer = setTimeout(next, Math.min(left, LONGEST_TIMER));
    };
    wait(delay);
    return () => clearTimeout(timer);
  },
};

/** Resolves after a delay, or as soon as the signal aborts. */
export function pause(clock: Clock, delay: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      cancel();
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const cancel = clock.after(delay, finish);
    signal?.addEventListener("abort", finish);
  });
}

/** Waits for some work, but no longer than a limit. */
export function within(clock: Clock, limit: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(limit, resolve);
    void work.then(() => {
      cancel();
      resolve();
    });
  });
}

/** Work that goes on in the background until it is stopped. */
export interface Service {
  /** Resolves once the work in hand is finished. */
  stop(): Promise<void>;
}

/**
 * Runs a task now, and again `interval` after each run ends, so that runs never overlap. A run
 * that throws is reported, and the next one still comes.
 */
export function repeat(
  clock: Clock,
  interval: number,
  task: (stopping: AbortSignal) => Promise<void>,
  onError: (error: unknown) => void,
): Service {
  const stopping = new AbortController();
  const loop = async (): Promise<void> => {
    while (!stopping.signal.aborted) {
      await task(stopping.signal).catch(onError);
      await pause(clock, interval, stopping.signal);
    }
  };
  const done = loop();
  return {
    stop() {
      stopping.abort();
      return done;
    },
  };
}

/** A span of time as people say it: `45s`, `12m`, `3h`, `5d`. */
export function formatDuration(span: number): string {
  if (span < 2 * MINUTE) return `${Math.round(span / SECOND)}s`;
  if (span < 2 * HOUR) return `${Math.round(span / MINUTE)}m`;
  if (span < 2 * DAY) return `${Math.round(span / HOUR)}h`;
  return `${Math.round(span / DAY)}d`;
}
