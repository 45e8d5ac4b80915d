// Which of a destination's streams goes next: the highest priority, and equals by turns.
import type { Claim } from "../../store/queue/records.js";

/** What a relay knows of one stream's mail for one destination. */
export class ScheduledQueueState {
  readonly stream: string;
  /** Leased, and waiting for a connection. */
  readonly ready: Claim[] = [];
  /** Whether the store may hold due mail. */
  due = false;
  /** Whether that is a backlog, and not just what came in during the last moments. */
  behind = false;
  claiming = false;
  /** Fresh messages on their way through the store, already leased. */
  arriving = 0;
  lastTurn = 0;

  constructor(stream: string) {
    this.stream = stream;
  }

  get hasWork(): boolean {
    return this.due || this.claiming || this.ready.length > 0;
  }

  /** Whether fresh mail that skipped the claim would overtake mail that has been waiting. */
  get hasOlderMail(): boolean {
    return this.behind || (this.due && !this.claiming);
  }
}

export class ScheduledQueues {
  readonly #byStream = new Map<string, ScheduledQueueState>();
  #turns = 0;

  of(stream: string): ScheduledQueueState {
    const scheduled = this.#byStream.get(stream) ?? new ScheduledQueueState(stream);
    this.#byStream.set(stream, scheduled);
    return scheduled;
  }

  all(): ScheduledQueueState[] {
    return [...this.#byStream.values()];
  }

  /** The lanes with work that no other lane with work outranks, the longest unserved first. */
  foremost(priorityOf: (stream: string) => number): ScheduledQueueState[] {
    const working = this.all().filter((scheduled) => scheduled.hasWork);
    if (working.length < 2) return working;
    const top = Math.max(...working.map(({ stream }) => priorityOf(stream)));
    return working
      .filter(({ stream }) => priorityOf(stream) === top)
      .toSorted((a, b) => a.lastTurn - b.lastTurn);
  }

  /** The next message to send. There is none while a lane that outranks it is being fetched. */
  next(priorityOf: (stream: string) => number): Claim | undefined {
    const scheduled = this.foremost(priorityOf).find(({ ready }) => ready.length > 0);
    if (scheduled) scheduled.lastTurn = ++this.#turns;
    return scheduled?.ready.shift();
  }
}
