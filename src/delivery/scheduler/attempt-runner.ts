// Runs the attempts of one destination. It gives a claimed message to the delivery agent, updates
// the destination's back-off from the results, and has the outcomes stored.
import { formatDuration } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { jittered, scheduledWait } from "../../base/retry-schedule.js";
import { formatReply, reply } from "../../message/smtp-reply.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import type { Claim } from "../../store/queue/records.js";
import { attemptOf, type Attempt } from "../attempt.js";
import { deferAll, decideOutcomes, type DecisionContext } from "../outcomes.js";
import type { DeliveryContext } from "./context.js";
import type { DestinationBackoff, DatedFailure } from "./destination-backoff.js";
import { endIfSuppressed } from "./suppressed.js";
import { UnclearRefusals } from "./unclear-refusals.js";

/** After this many quick retries in brief outages, a message follows `queue.retry` again. */
const QUICK_RETRIES = 10;

const ANNOUNCEMENTS = {
  down: ["warn", "destination is down; its mail waits"],
  throttled: ["warn", "destination asks us to slow down"],
  "refuses-us": ["error", "destination refuses this relay; its mail waits until that is mended"],
} as const;

export class AttemptRunner {
  readonly refusals: UnclearRefusals;
  readonly #destination: string;
  readonly #backoff: DestinationBackoff;
  readonly #context: DeliveryContext;

  constructor(destination: string, backoff: DestinationBackoff, context: DeliveryContext) {
    this.#destination = destination;
    this.#backoff = backoff;
    this.#context = context;
    this.refusals = new UnclearRefusals(context.clock);
  }

  /**
   * Returns a claim to the queue if its lease is lost, or its route has changed. True if it did.
   */
  handBackIfStale(claim: Claim): boolean {
    const { transport, leases, settlement } = this.#context;
    const { from, stream, reportOn } = claim.message;
    const report = reportOn !== undefined;
    const places = claim.recipients.map(({ address }) => {
      return transport.place({ recipient: address, from, stream, report }).destination;
    });
    const stale = !leases.isHeld(claim) || places.some((place) => place !== this.#destination);
    if (stale) void settlement.handBack(claim, this.#destination, places);
    return stale;
  }

  /** Makes one attempt. Gives undefined if the suppression check has already ended the claim. */
  async attempt(claim: Claim, connections: number): Promise<Attempt | undefined> {
    // Mail that is known to be damaged is not sent. `decideOutcomes` marks it as failed.
    if (claim.damage?.()) return { results: [], dsnPassedOn: false };
    const { transport, senderRejections, leases, stopping } = this.#context;
    const { message, header, body, recipients } = claim;
    const { sender, ret, envid, eightBit, utf8Header } = message;
    const envelope = { sender, recipients, ret, envid };
    const mayFinish = (): boolean => leases.isHeld(claim);
    const toSevenBit: OutgoingMessage["toSevenBit"] = async () => this.#context.toSevenBit?.(claim);
    const round = this.#backoff.begin();
    if (await endIfSuppressed(claim, this.#destination, this.#context)) {
      this.#backoff.withdraw(round);
      return undefined;
    }
    const serial = this.refusals.begin();
    const outgoing = { envelope, header, body, eightBit, utf8Header, mayFinish, toSevenBit };
    const sent = await transport
      .agentFor(this.#destination)
      .deliver(outgoing, recipients)
      .then(attemptOf)
      .catch((error: unknown) => deferAll(claim, reply(451, "4.3.0", causeOf(error))));
    const { inOutage } = this.#backoff;
    const weighed = senderRejections.weigh(this.#destination, message, sent, inOutage);
    const wasPaused = this.refusals.paused;
    const attempt = this.refusals.weigh(serial, message, weighed);
    const resumes = wasPaused && !this.refusals.paused && !attempt.failure;
    if (!stopping.aborted) this.#updateBackoff(round, attempt, connections, resumes);
    return attempt;
  }

  record(claim: Claim, attempt: Attempt, connections: number): Promise<void> {
    const { leases, stopping, settings } = this.#context;
    // In a brief outage the message is due again at the next probe, so that it goes out as soon as
    // the outage ends.
    const brief = attempt.failure?.kind === "down" && this.#backoff.isBrief(settings().retry);
    const answered = attempt.results.every(({ remote }) => remote);
    return this.#settle(claim, attempt, {
      interrupted: !answered && (stopping.aborted || !leases.isHeld(claim)),
      waitFor: ({ attempts }) =>
        brief && attempts < QUICK_RETRIES
          ? Math.floor(this.#backoff.wait(connections))
          : Math.min(this.#scheduledWait(claim, attempts), attempt.retryWithin ?? Infinity),
    });
  }

  /** Defers a claim with the destination's current failure, without making an attempt. */
  async deferUntried(claim: Claim, failure: DatedFailure): Promise<void> {
    if (this.handBackIfStale(claim)) return;
    if (await endIfSuppressed(claim, this.#destination, this.#context)) return;
    const wait = this.#scheduledWait(claim);
    const attempt = deferAll(claim, failure.reply, failure.peer);
    await this.#settle(claim, attempt, { waitFor: () => wait });
  }

  #scheduledWait({ message }: Claim, attempts?: number): number {
    const { clock, settings, random = Math.random } = this.#context;
    const age = clock.now() - message.acceptedAt;
    return jittered(scheduledWait(settings().retry, age, attempts), random);
  }

  #settle(
    claim: Claim,
    attempt: Attempt,
    { waitFor, interrupted }: Pick<DecisionContext, "waitFor" | "interrupted">,
  ): Promise<void> {
    const { clock, settings, settlement } = this.#context;
    const { delayWarning } = settings().bounces;
    const when = { now: clock.now(), delayWarning, waitFor, interrupted };
    const decisions = decideOutcomes(claim, attempt, when);
    return settlement.record(claim, this.#destination, decisions);
  }

  #updateBackoff(round: number, attempt: Attempt, connections: number, resumes: boolean): void {
    const { log, settings, recoveries } = this.#context;
    const destination = this.#destination;
    const { inOutage, inLongOutage, lastFailure } = this.#backoff;
    this.#backoff.end(round, attempt, connections, settings().retry);
    if (resumes) this.#backoff.endOutage();
    if (inOutage && !this.#backoff.inOutage) {
      log.info({ destination }, "destination takes mail again");
      // Retry the whole backlog now, unless the destination was throttling us.
      if (inLongOutage && lastFailure?.kind !== "throttled") recoveries.note(destination);
    }
    const failure = this.#backoff.lastFailure;
    if (!failure || failure === lastFailure) return;
    // Log each kind of failure once in an outage. `refuses-us` is logged at every probe, because
    // only the operator can end it.
    if (inOutage && failure.kind === lastFailure?.kind && failure.kind !== "refuses-us") return;
    const [level, message] = ANNOUNCEMENTS[failure.kind];
    const retryIn = formatDuration(this.#backoff.wait(connections));
    const fields = { destination, peer: failure.peer, reply: formatReply(failure.reply), retryIn };
    log[level](fields, message);
  }
}
