// Counts the mail that passed in each minute of the last day. The counts are kept in the queue's
// shared state, so they survive a restart and include every relay on that queue. A crash loses at
// most one minute of counts.
import { DAY, HOUR, MINUTE, type Clock } from "../base/clock.js";
import type { SharedState } from "../store/state/records.js";

/**
 * The first three count messages, and the rest count recipients. `bounced` includes failed. The
 * relay's own delivery reports are not counted.
 */
const KINDS = ["accepted", "unsigned", "refused", "delivered", "deferred", "bounced"] as const;

type FlowKind = (typeof KINDS)[number];
export type FlowCounts = Record<FlowKind, number>;

const SPANS = {
  hour: { length: HOUR, step: MINUTE },
  day: { length: DAY, step: 30 * MINUTE },
} as const;

export type FlowSpan = keyof typeof SPANS;

export interface Flow {
  /** The time that each point covers, from its `at`. */
  readonly stepSeconds: number;
  /** Oldest first, with no gaps. The last point is still being counted. */
  readonly points: readonly (FlowCounts & { readonly at: number })[];
  readonly totals: FlowCounts;
}

/** The counts for each minute, keyed by the time at which it starts. */
type Minutes = Map<number, FlowCounts>;

const PREFIX = "flow:";
const ATTEMPTS = 5;

const floorTo = (time: number, step: number): number => time - (time % step);

function none(): FlowCounts {
  return { accepted: 0, unsigned: 0, refused: 0, delivered: 0, deferred: 0, bounced: 0 };
}

function addTo(total: FlowCounts, more: Partial<FlowCounts>): void {
  for (const kind of KINDS) total[kind] += more[kind] ?? 0;
}

function countsAt(minutes: Minutes, at: number): FlowCounts {
  const counts = minutes.get(at) ?? none();
  minutes.set(at, counts);
  return counts;
}

function parseHour(stored: string | undefined): Minutes {
  return new Map(JSON.parse(stored ?? "[]") as [number, FlowCounts][]);
}

export class FlowRecord {
  readonly #state: SharedState;
  readonly #clock: Clock;
  readonly #unsaved: Minutes = new Map();
  #last: Promise<unknown> = Promise.resolve();

  constructor(state: SharedState, clock: Clock) {
    this.#state = state;
    this.#clock = clock;
  }

  count(kind: FlowKind): void {
    countsAt(this.#unsaved, floorTo(this.#clock.now(), MINUTE))[kind]++;
  }

  /**
   * Adds the unsaved counts to the shared state. Any that cannot be stored wait for the next call.
   */
  save(): Promise<void> {
    return this.#inTurn(() => this.#save());
  }

  read(span: FlowSpan): Promise<Flow> {
    return this.#inTurn(() => this.#read(span));
  }

  /** A read in the middle of a save would see the counts being moved twice, or not at all. */
  #inTurn<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(task);
    this.#last = result.catch(() => {});
    return result;
  }

  async #save(): Promise<void> {
    const oldest = this.#clock.now() - DAY;
    for (const at of this.#unsaved.keys()) if (at < oldest) this.#unsaved.delete(at);
    for (const [at, live] of new Map(this.#unsaved)) {
      const saving = { ...live };
      if (!(await this.#store(at, saving))) continue;
      for (const kind of KINDS) live[kind] -= saving[kind];
      if (KINDS.every((kind) => live[kind] === 0)) this.#unsaved.delete(at);
    }
  }

  async #read(span: FlowSpan): Promise<Flow> {
    const { length, step } = SPANS[span];
    const hours = (await this.#state.list(PREFIX)).map(({ value }) => parseHour(value));
    const start = floorTo(this.#clock.now(), step) + step - length;
    const points = Array.from({ length: length / step }, (_, index) => ({
      at: start + index * step,
      ...none(),
    }));
    const totals = none();
    for (const [at, counts] of [...hours, this.#unsaved].flatMap((minutes) => [...minutes])) {
      const point = points[Math.floor((at - start) / step)];
      if (!point) continue;
      addTo(point, counts);
      addTo(totals, counts);
    }
    return { stepSeconds: step / 1000, points, totals };
  }

  /** Another relay may be updating the same hour, so write only if the version has not changed. */
  async #store(at: number, counts: FlowCounts): Promise<boolean> {
    const key = `${PREFIX}${floorTo(at, HOUR)}`;
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const entry = await this.#state.get(key);
      const minutes = parseHour(entry?.value);
      addTo(countsAt(minutes, at), counts);
      const options = { ifVersion: entry?.version ?? 0, keepFor: DAY + HOUR };
      if (await this.#state.put(key, JSON.stringify([...minutes]), options)) return true;
    }
    return false;
  }
}
