// A scheduled queue is one stream's mail for one destination, and each tenant has its own. This file
// chooses which of a destination's queues goes next: the highest priority first, and equal
// priorities in turn.
import type { Claim } from "../../store/queue/records.js";

/** What a relay knows of one stream's mail for one destination. */
export class ScheduledQueueState {
  readonly stream: string;
  /** Messages that are leased, and wait for a connection. */
  readonly ready: Claim[] = [];
  /** Whether the store may hold due mail. */
  due = false;
  /** Whether the due mail is a backlog, and not just mail that arrived a moment ago. */
  behind = false;
  claiming = false;
  /** The number of new messages that are already leased, and are still being stored. */
  arriving = 0;
  lastTurn = 0;

  constructor(stream: string) {
    this.stream = stream;
  }

  get hasWork(): boolean {
    return this.due || this.claiming || this.ready.length > 0;
  }

  /** Whether a new message would overtake waiting mail if it were sent at once. */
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

  /** Forgets the queues that have no mail, so that idle tenants add nothing to each choice. */
  dropIdle(): void {
    for (const [stream, scheduled] of this.#byStream) {
      if (!scheduled.hasWork && scheduled.arriving === 0) this.#byStream.delete(stream);
    }
  }

  /** The queues of the highest priority that has work, with the least recently served first. */
  highestPriority(priorityOf: (stream: string) => number): ScheduledQueueState[] {
    const working = this.all().filter((scheduled) => scheduled.hasWork);
    if (working.length < 2) return working;
    const top = Math.max(...working.map(({ stream }) => priorityOf(stream)));
    return working
      .filter(({ stream }) => priorityOf(stream) === top)
      .toSorted((a, b) => a.lastTurn - b.lastTurn);
  }

  /** The next message to send. Gives none while mail of a higher priority is being claimed. */
  next(priorityOf: (stream: string) => number): Claim | undefined {
    const scheduled = this.highestPriority(priorityOf).find(({ ready }) => ready.length > 0);
    if (scheduled) scheduled.lastTurn = ++this.#turns;
    return scheduled?.ready.shift();
  }
}
