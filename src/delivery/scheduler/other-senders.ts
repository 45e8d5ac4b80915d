// While unclear refusals have paused a destination, mail from other senders is tried at once, one
// message for each sender. If any goes through, the refusals were not about our account.
import { SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { Claim, MessageFacts } from "../../store/queue/records.js";
import { isAmong, type QueueCursor } from "../../store/queue/search.js";
import type { DeliveryContext } from "./context.js";
import type { UnclearRefusals } from "./unclear-refusals.js";

/** After this many authors are refused, the account is the likely cause and trials slow down. */
const QUICK_TRIALS = 10;
const SLOW_TRIAL_GAP = 10 * SECOND;
/**
 * After a search finds nothing, wait this long for each step that it took. A long backlog is then
 * seldom read.
 */
const REST_PER_STEP = 100;

export class OtherSenderTrials {
  readonly #destination: string;
  readonly #refusals: UnclearRefusals;
  readonly #context: DeliveryContext;
  #busy = false;
  #restUntil = 0;

  constructor(destination: string, refusals: UnclearRefusals, context: DeliveryContext) {
    this.#destination = destination;
    this.#refusals = refusals;
    this.#context = context;
  }

  /** Whether a trial may start now. */
  get due(): boolean {
    if (!this.#refusals.paused || this.#busy) return false;
    return this.#context.clock.monotonic() >= this.#restUntil;
  }

  /** Whether this message's sender is about to get a trial, so that it should stay due. */
  awaits({ from, sender }: MessageFacts): boolean {
    if (!this.#refusals.paused || this.#slowed) return false;
    return !isAmong(this.#refusals.refusedSenders, from, sender);
  }

  /** Finds one message from another sender in these streams, and sends it. It never rejects. */
  async run(streams: readonly string[], send: (claim: Claim) => Promise<void>): Promise<void> {
    const { clock, log } = this.#context;
    this.#busy = true;
    let rest = SECOND;
    try {
      const { claim, steps } = await this.#find(streams);
      if (claim) await send(claim);
      rest = claim ? 0 : Math.max(1, steps) * REST_PER_STEP;
    } catch (error) {
      const fields = { destination: this.#destination, cause: causeOf(error) };
      log.error(fields, "cannot take mail from the queue");
    }
    this.#restUntil = clock.monotonic() + Math.max(rest, this.#slowed ? SLOW_TRIAL_GAP : 0);
    this.#busy = false;
  }

  get #slowed(): boolean {
    return this.#refusals.refusedSenders.authors.length > QUICK_TRIALS;
  }

  async #find(streams: readonly string[]): Promise<{ claim?: Claim; steps: number }> {
    const wanted = { kind: "other-senders", refused: this.#refusals.refusedSenders } as const;
    let steps = 0;
    for (const stream of streams) {
      const scheduled = { destination: this.#destination, stream };
      let after: QueueCursor | undefined;
      do {
        if (this.#context.stopping.aborted || !this.#refusals.paused) return { steps };
        const search = { wanted, limit: 1, after };
        const { claims, next } = await this.#context.leases.claimMatching(scheduled, search);
        steps += 1;
        if (claims[0]) return { claim: claims[0], steps };
        after = next;
      } while (after);
    }
    return { steps };
  }
}
