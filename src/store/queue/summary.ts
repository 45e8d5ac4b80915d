// Adds up the tallies of a walk through the queue.
import type { DestinationSummary, QueueSummary, StateCounts } from "./queue-admin.js";
import { replyKey } from "./reply-key.js";
import { AGE_BANDS, type Tally } from "./sql/survey.js";

const REASONS_SHOWN = 10;

const total = ({ queued, held, failed }: StateCounts): number => queued + held + failed;

export class Summing {
  #messages = 0;
  readonly #states: StateCounts = { queued: 0, held: 0, failed: 0 };
  readonly #destinations = new Map<string, DestinationSummary>();
  readonly #lastReasonAt = new Map<string, number>();
  readonly #ages = new Map<string, number>(AGE_BANDS.map(([name]) => [name, 0]));
  readonly #reasons = new Map<string, { reason: string; recipients: number }>();

  add(messages: number, tallies: readonly Tally[]): void {
    this.#messages += messages;
    for (const tally of tallies) {
      this.#states[tally.state] += tally.recipients;
      this.#ages.set(tally.band, (this.#ages.get(tally.band) ?? 0) + tally.recipients);
      this.#addToDestination(tally);
      if (tally.reason !== "") this.#addToReason(tally);
    }
  }

  summary(): QueueSummary {
    const reasons = [...this.#reasons.values()].sort((a, b) => b.recipients - a.recipients);
    return {
      messages: this.#messages,
      ...this.#states,
      destinations: [...this.#destinations.values()].sort((a, b) => total(b) - total(a)),
      ages: [...this.#ages].map(([age, recipients]) => ({ age, recipients })),
      reasons: reasons.slice(0, REASONS_SHOWN),
    };
  }

  #addToDestination({ destination, state, recipients, reason, ...times }: Tally): void {
    const none = { destination, queued: 0, held: 0, failed: 0, oldestAt: Infinity, lastReason: "" };
    const line = this.#destinations.get(destination) ?? none;
    this.#destinations.set(destination, line);
    line[state] += recipients;
    line.oldestAt = Math.min(line.oldestAt, times.oldest_at);
    if (reason !== "" && times.changed_at >= (this.#lastReasonAt.get(destination) ?? 0)) {
      this.#lastReasonAt.set(destination, times.changed_at);
      line.lastReason = reason;
    }
  }

  #addToReason({ reason, recipients }: Tally): void {
    const key = replyKey(reason, this.#reasons);
    const line = this.#reasons.get(key) ?? { reason, recipients: 0 };
    this.#reasons.set(key, line);
    line.recipients += recipients;
  }
}
