// A delay warning normally follows an attempt that fails. Mail that waits behind a rate limit, a
// higher priority or busy connections has no attempt, so its warning is sent from here.
import { HOUR, MINUTE } from "../../base/clock.js";
import { reply, type SmtpReply } from "../../message/smtp-reply.js";
import type { Claim } from "../../store/queue/records.js";
import type { QueueCursor } from "../../store/queue/search.js";
import { isOwedWarning, type Decision } from "../outcomes.js";
import type { DeliveryContext } from "./context.js";
import type { ScheduledQueueState } from "./scheduled-queues.js";
import { endIfSuppressed } from "./suppressed.js";

const MOST_URGENT_AN_HOUR = 100;

interface Sweep {
  /** When the scheduled queue is next searched from its start, by the monotonic clock. */
  readonly startsAt: number;
  readonly after?: QueueCursor;
}

/** Warns the senders of one destination's waiting mail. */
export class DelayWarnings {
  readonly #destination: string;
  readonly #context: DeliveryContext;
  readonly #sweeps = new WeakMap<ScheduledQueueState, Sweep>();
  /** The senders who have had an urgent warning in the hour that ends at `until`. */
  #urgent = { senders: new Set<string>(), until: 0 };

  constructor(destination: string, context: DeliveryContext) {
    this.#destination = destination;
    this.#context = context;
  }

  /** Sends warnings for up to `most` messages in a scheduled queue. Returns how many it took. */
  async sweep(scheduled: ScheduledQueueState, most: number): Promise<number> {
    const { clock, settings, settlement } = this.#context;
    const { delayWarning } = settings().bounces;
    if (!scheduled.hasWork || !Number.isFinite(delayWarning)) {
      this.#sweeps.delete(scheduled);
      return 0;
    }
    // The first sweep is delayed too, so that old mail that goes at once after a restart causes no
    // warning.
    const later: Sweep = { startsAt: clock.monotonic() + Math.min(delayWarning / 4, MINUTE) };
    const { startsAt, after } = this.#sweeps.get(scheduled) ?? later;
    this.#sweeps.set(scheduled, { startsAt, after });
    if (clock.monotonic() < startsAt) return 0;

    const acceptedBy = clock.now() - delayWarning;
    const { claims, next } = await this.#context.leases.claimMatching(
      { destination: this.#destination, stream: scheduled.stream },
      { wanted: { kind: "unwarned", acceptedBy }, limit: most, after },
    );
    this.#sweeps.set(scheduled, next ? { startsAt, after: next } : later);
    // The search cannot see mail that is leased and waits for a connection, so check that here.
    for (const claim of scheduled.ready.splice(0)) {
      const overdue = claim.message.acceptedAt <= acceptedBy && this.#warningsFor(claim).length > 0;
      (overdue ? claims : scheduled.ready).push(claim);
    }
    claims.sort((a, b) => a.message.acceptedAt - b.message.acceptedAt);
    await Promise.all(
      claims.map(async (claim) => {
        if (await endIfSuppressed(claim, this.#destination, this.#context)) return;
        const urgent = this.#isUrgent(claim.message.sender);
        await settlement.warnUntried(claim, this.#destination, this.#warningsFor(claim), urgent);
      }),
    );
    return claims.length;
  }

  /**
   * A warning may take the congested route itself. At the back of the queue it would come after
   * the mail has gone, and at the front a newsletter's warnings would hold the newsletter up. So
   * one warning an hour for each sender goes to the front.
   */
  #isUrgent(sender: string): boolean {
    const now = this.#context.clock.monotonic();
    if (now >= this.#urgent.until) this.#urgent = { senders: new Set(), until: now + HOUR };
    const { senders } = this.#urgent;
    if (senders.has(sender) || senders.size >= MOST_URGENT_AN_HOUR) return false;
    senders.add(sender);
    return true;
  }

  /** Builds a "delayed" decision for each recipient that is owed a warning. */
  #warningsFor({ message, recipients }: Claim): Decision[] {
    const result = { kind: "deferred", reply: this.#reason(), remote: false } as const;
    const outcome = { kind: "deferred", reply: result.reply, retryIn: 0, warned: true } as const;
    return recipients
      .filter((recipient) => isOwedWarning(message, recipient))
      .map((recipient) => ({
        recipient,
        result,
        outcome: { ...outcome, position: recipient.position },
        reportKind: "delayed",
        untried: true,
      }));
  }

  /** RFC 3463 §3.5: 4.4.5 is congestion. */
  #reason(): SmtpReply {
    const perMinute = this.#context.transport.shaping(this.#destination)?.messagesPerMinute;
    const limit = perMinute === undefined ? "" : `, which is limited to ${perMinute} a minute`;
    return reply(451, "4.4.5", `The message is waiting behind other mail for its next hop${limit}`);
  }
}
