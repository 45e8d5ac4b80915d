// Takes one claimed message to its destination, and records how that went.
import { formatDuration } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { jittered, scheduledWait } from "../../base/retry-schedule.js";
import { formatReply, reply } from "../../message/smtp-reply.js";
import type { Claim } from "../../store/queue/records.js";
import type { Attempt } from "../transport.js";
import type { Capacity } from "./capacity.js";
import type { DeliveryOptions } from "./delivery-options.js";
import type { DestinationBackoff, DatedTrouble } from "./destination-backoff.js";
import type { Leases } from "./leases.js";
import { deferAll, judge, type Circumstances } from "./outcomes.js";
import type { Recoveries } from "./recoveries.js";
import type { SenderRejectionCache } from "./sender-rejection-cache.js";
import type { Settlement } from "./settlement.js";
import { endIfSuppressed } from "./suppressed.js";
import { UnclearRefusals, type WeighedAttempt } from "./unclear-refusals.js";

/** What all destinations share. */
export interface DeliveryContext extends DeliveryOptions {
  readonly capacity: Capacity;
  readonly senderRejections: SenderRejectionCache;
  readonly leases: Leases;
  readonly recoveries: Recoveries;
  readonly settlement: Settlement;
  readonly stopping: AbortSignal;
}

/** A message that always meets trouble falls back to the schedule after so many quick retries. */
const QUICK_RETRIES = 10;

const ANNOUNCEMENTS = {
  down: ["warn", "destination is down; its mail waits"],
  throttled: ["warn", "destination asks us to slow down"],
  "refuses-us": ["error", "destination refuses this relay; its mail waits until that is mended"],
} as const;

export class DeliveryAttempt {
  readonly refusals: UnclearRefusals;
  readonly #destination: string;
  readonly #backoff: DestinationBackoff;
  readonly #shop: DeliveryContext;

  constructor(destination: string, backoff: DestinationBackoff, shop: DeliveryContext) {
    this.#destination = destination;
    this.#backoff = backoff;
    this.#shop = shop;
    this.refusals = new UnclearRefusals(shop.clock);
  }

  /** Mail goes no further where its lease is lost, or the routes now send it elsewhere. */
  handBackIfStale(claim: Claim): boolean {
    const { transport, leases, settlement } = this.#shop;
    const { from, stream, reportOn } = claim.message;
    const report = reportOn !== undefined;
    const places = claim.recipients.map(({ address }) => {
      return transport.place({ recipient: address, from, stream, report }).destination;
    });
    const stale = !leases.isHeld(claim) || places.some((place) => place !== this.#destination);
    if (stale) void settlement.handBack(claim, this.#destination, places);
    return stale;
  }

  /** Gives nothing where the suppression list ended the claim, so that there is nothing to record. */
  async attempt(claim: Claim, connections: number): Promise<WeighedAttempt | undefined> {
    // Mail that is known to be damaged needs no connection. `judge` sets it aside.
    if (claim.damage?.()) return { results: [], dsnPassedOn: false };
    const { transport, senderRejections, leases, stopping } = this.#shop;
    const { message, header, body, recipients } = claim;
    const { sender, ret, envid, eightBit, utf8Header } = message;
    const envelope = { sender, recipients, ret, envid };
    const mayFinish = (): boolean => leases.isHeld(claim);
    const toSevenBit = async () => this.#shop.toSevenBit?.(claim);
    const round = this.#backoff.begin();
    if (await endIfSuppressed(claim, this.#destination, this.#shop)) {
      this.#backoff.withdraw(round);
      return undefined;
    }
    const serial = this.refusals.begin();
    const sent = await transport
      .send(this.#destination, {
        envelope,
        header,
        body,
        eightBit,
        utf8Header,
        mayFinish,
        toSevenBit,
      })
      .catch((error: unknown) => deferAll(claim, reply(451, "4.3.0", causeOf(error))));
    const weighed = senderRejections.weigh(
      this.#destination,
      message,
      sent,
      this.#backoff.inOutage,
    );
    const wasPaused = this.refusals.paused;
    const attempt = this.refusals.weigh(serial, message, weighed);
    const resumes = wasPaused && !this.refusals.paused && !attempt.trouble;
    if (!stopping.aborted) this.#learn(round, attempt, connections, resumes);
    return attempt;
  }

  record(claim: Claim, attempt: WeighedAttempt, connections: number): Promise<void> {
    const { leases, stopping, settings } = this.#shop;
    // In a brief outage the message is due again with the next probe, and so goes as it ends.
    const brief = attempt.trouble?.kind === "down" && this.#backoff.isBrief(settings().retry);
    const answered = attempt.results.every(({ remote }) => remote);
    return this.#settle(claim, attempt, {
      interrupted: !answered && (stopping.aborted || !leases.isHeld(claim)),
      waitFor: ({ attempts }) =>
        brief && attempts < QUICK_RETRIES
          ? Math.floor(this.#backoff.wait(connections))
          : Math.min(this.#scheduledWait(claim, attempts), attempt.retryWithin ?? Infinity),
    });
  }

  /** Records the trouble that an attempt would meet, without making one. */
  async deferUntried(claim: Claim, trouble: DatedTrouble): Promise<void> {
    if (this.handBackIfStale(claim)) return;
    if (await endIfSuppressed(claim, this.#destination, this.#shop)) return;
    const wait = this.#scheduledWait(claim);
    await this.#settle(claim, deferAll(claim, trouble.reply, trouble.peer), {
      waitFor: () => wait,
    });
  }

  #scheduledWait({ message }: Claim, attempts?: number): number {
    const { clock, settings, random = Math.random } = this.#shop;
    const age = clock.now() - message.acceptedAt;
    return jittered(scheduledWait(settings().retry, age, attempts), random);
  }

  #settle(
    claim: Claim,
    attempt: Attempt,
    { waitFor, interrupted }: Pick<Circumstances, "waitFor" | "interrupted">,
  ): Promise<void> {
    const { clock, settings, settlement } = this.#shop;
    const { delayWarning } = settings().bounces;
    const judgements = judge(claim, attempt, {
      now: clock.now(),
      delayWarning,
      waitFor,
      interrupted,
    });
    return settlement.record(claim, this.#destination, judgements);
  }

  #learn(round: number, attempt: Attempt, connections: number, resumes: boolean): void {
    const { log, settings, recoveries } = this.#shop;
    const destination = this.#destination;
    const { inOutage, inLongOutage, lastTrouble } = this.#backoff;
    this.#backoff.end(round, attempt, connections, settings().retry);
    if (resumes) this.#backoff.endOutage();
    if (inOutage && !this.#backoff.inOutage) {
      log.info({ destination }, "destination takes mail again");
      // One that was throttling us is the last that should get all its mail at once.
      if (inLongOutage && lastTrouble?.kind !== "throttled") recoveries.note(destination);
    }
    const trouble = this.#backoff.lastTrouble;
    if (!trouble || trouble === lastTrouble) return;
    // A refusal is repeated at each probe, since only the operator can end it.
    if (inOutage && trouble.kind === lastTrouble?.kind && trouble.kind !== "refuses-us") return;
    const [level, message] = ANNOUNCEMENTS[trouble.kind];
    const retryIn = formatDuration(this.#backoff.wait(connections));
    const fields = { destination, peer: trouble.peer, reply: formatReply(trouble.reply), retryIn };
    log[level](fields, message);
  }
}
