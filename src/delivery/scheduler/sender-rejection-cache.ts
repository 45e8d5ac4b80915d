// Some refusals sound as if they were about our account, and are about one message or one author:
// a From that the account may not use, say. The first pauses the route. If other mail then goes
// through, the same mail must not pause it again, or a few such messages would starve all the rest.
import type { MessageFacts } from "../../store/queue/records.js";
import type { Attempt } from "../attempt.js";

const MOST_REMEMBERED = 10_000;

export class SenderRejectionCache {
  /** Queue ids and authors, each with its destination. The oldest first. */
  readonly #refused = new Set<string>();

  /** The attempt, without its trouble where that is known to follow this mail around. */
  weigh(destination: string, message: MessageFacts, attempt: Attempt, inOutage: boolean): Attempt {
    const { failure, results } = attempt;
    if (!failure && this.#refused.size === 0) return attempt;
    const keys = [message.id, message.from].map((name) => `${destination} ${name}`);
    if (!failure) for (const key of keys) this.#refused.delete(key);
    // A refusal with no stage came before the mail was named, as at the login.
    if (failure?.kind !== "refuses-us" || !results.some(({ stage }) => stage)) return attempt;
    // A known message adds nothing, or it would cast suspicion on its author's other mail.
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
