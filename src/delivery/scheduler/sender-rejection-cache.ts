// Some refusals look as if they were about our account, but are about one message or one author,
// such as a From address that the account may not use. The first such refusal pauses the
// destination. If other mail then goes through, the same mail must not pause it again, or a few
// such messages would hold up all the rest.
import type { MessageFacts } from "../../store/queue/records.js";
import type { Attempt } from "../attempt.js";

const MOST_REMEMBERED = 10_000;

export class SenderRejectionCache {
  /** The queue ids and authors that were refused, each with its destination, oldest first. */
  readonly #refused = new Set<string>();

  /**
   * If this message or author was refused before and the destination now works, removes the
   * attempt's `failure`. The message is then deferred without pausing the destination.
   */
  weigh(destination: string, message: MessageFacts, attempt: Attempt, inOutage: boolean): Attempt {
    const { failure, results } = attempt;
    if (!failure && this.#refused.size === 0) return attempt;
    const keys = [message.id, message.from].map((name) => `${destination} ${name}`);
    if (!failure) for (const key of keys) this.#refused.delete(key);
    // A refusal with no stage came before MAIL, as at the login, so it is not about this mail.
    if (failure?.kind !== "refuses-us" || !results.some(({ stage }) => stage)) return attempt;
    // Add no key for a message that is already known, or its author's other mail would be blamed.
    const known = keys.some((key) => this.#refused.has(key));
    if (known && !inOutage) return { ...attempt, failure: undefined };
    for (const key of keys) this.#refused.add(key);
    for (const oldest of this.#refused) {
      if (this.#refused.size <= MOST_REMEMBERED) break;
      this.#refused.delete(oldest);
    }
    return attempt;
  }
}
