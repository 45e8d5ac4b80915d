// Tries a list of next hops in turn, and remembers which have failed so that they are tried last.
import { hash } from "node:crypto";
import { MINUTE, type Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import {
  REFUSALS_TO_PAUSE,
  type DestinationFailure,
  type FailingUpstream,
  type RecipientResult,
} from "./agent.js";
import type { NextHop } from "./next-hop.js";
import { sendToHop, type TrackedRecipient, type SendContext } from "./send-to-hop.js";

/** How long a server that failed is tried last. */
const REST = MINUTE;
const MOST_REMEMBERED = 10_000;

export class Failover {
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #restingUntil = new Map<string, number>();
  readonly #upstreamFailures = new Map<string, DestinationFailure>();
  /** For each upstream, the messages that got an unclear refusal since it last accepted one. */
  readonly #refusedInARow = new Map<string, Set<string>>();

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  /** If all of a list fail, none is given, since that is a failure of their destination. */
  failingAmong(hops: readonly NextHop[]): FailingUpstream[] {
    const failing = hops.flatMap(({ key, name }) => {
      const failure = this.#upstreamFailures.get(key);
      return failure ? { ...failure, peer: name } : [];
    });
    return failing.length < hops.length ? failing : [];
  }

  /** Tries each hop until no recipient is left to try. Each keeps its most informative result. */
  async deliver(
    hops: readonly NextHop[],
    tracked: TrackedRecipient[],
    sending: SendContext,
  ): Promise<void> {
    const [only] = hops;
    if (only && hops.length === 1) return sendToHop(only, tracked, sending);
    let waiting = tracked;
    for (const hop of this.#inOrder(hops)) {
      const before = waiting.map(({ result }) => result);
      await sendToHop(hop, waiting, sending);
      const refusal = this.#refusalOfAllMail(hop, waiting, sending.message);
      const failure = waiting.find(({ result }) => result?.failure)?.result?.failure;
      this.#remember(hop, refusal ?? failure);
      if (hop.relay && hop !== hops[0]) waiting.forEach(deferIfUnsent);
      const onward = waiting.filter(
        ({ result }) => result?.tryElsewhere || (refusal && result?.unclear),
      );
      for (const [at, each] of waiting.entries()) {
        const earlier = before[at];
        if (isMoreInformative(earlier, each.result)) each.result = earlier;
      }
      waiting = onward;
      if (waiting.length === 0) return;
    }
  }

  /**
   * Yields healthy hops first, then those that failed lately. It is a generator, so that a hop's
   * state changes only if this message gets as far as trying it.
   */
  *#inOrder(hops: readonly NextHop[]): Generator<NextHop> {
    const resting: NextHop[] = [];
    for (const hop of hops) {
      const until = this.#restingUntil.get(hop.key);
      const now = this.#clock.monotonic();
      if (until !== undefined && now < until) {
        resting.push(hop);
        continue;
      }
      // This message tests whether the server is back. Meanwhile other messages still try it last.
      if (until !== undefined) this.#restingUntil.set(hop.key, now + REST);
      yield hop;
    }
    yield* resting;
  }

  /**
   * Gives a failure if this upstream seems to refuse all our mail. One unclear refusal may be its
   * policy on that message, and we must not evade that by using the next upstream. Several messages
   * in a row point to our account, so mail then fails over.
   */
  #refusalOfAllMail(
    hop: NextHop,
    tracked: readonly TrackedRecipient[],
    message: OutgoingMessage,
  ): DestinationFailure | undefined {
    const results = tracked.flatMap(({ result }) => result ?? []);
    if (results.some(({ kind }) => kind === "accepted")) {
      this.#refusedInARow.delete(hop.key);
      return undefined;
    }
    const unclear = results.find((result) => result.unclear);
    if (!unclear) return undefined;
    const messages = this.#refusedInARow.get(hop.key) ?? new Set();
    this.#refusedInARow.set(hop.key, messages);
    // The signed header identifies a message from one attempt to the next.
    if (messages.size < REFUSALS_TO_PAUSE) messages.add(hash("sha256", message.header));
    if (messages.size < REFUSALS_TO_PAUSE) return undefined;
    return { kind: "refuses-us", reply: unclear.reply };
  }

  #remember(hop: NextHop, failure: DestinationFailure | undefined): void {
    const wasResting = this.#restingUntil.delete(hop.key);
    if (!failure) {
      this.#upstreamFailures.delete(hop.key);
      if (wasResting && hop.relay) this.#log.info({ peer: hop.name }, "upstream is back in use");
      return;
    }
    if (this.#restingUntil.size >= MOST_REMEMBERED) this.#restingUntil.clear();
    this.#restingUntil.set(hop.key, this.#clock.monotonic() + REST);
    const fields = { peer: hop.name, reply: formatReply(failure.reply) };
    if (hop.relay) this.#upstreamFailures.set(hop.key, failure);
    if (!hop.relay) this.#log.debug(fields, "mail server failed, so others go first");
    else if (failure.kind === "refuses-us") this.#log.error(fields, "upstream refuses us");
    else if (!wasResting) this.#log.warn(fields, "upstream failed, so others go first");
  }
}

/**
 * If a backup upstream cannot carry a message, for example because of its SIZE limit, the message
 * is deferred and not bounced. The first upstream may take it later.
 */
function deferIfUnsent(each: TrackedRecipient): void {
  const result = each.result;
  if (result?.kind !== "refused" || result.stage !== "unsent") return;
  const { reply, remote, peer } = result;
  each.result = { kind: "deferred", reply, remote, peer, tryElsewhere: true };
}

/**
 * Whether to keep an earlier server's result over a later server's failure. A destination has
 * failed only if all its servers have, and any answer tells more than a server that is down.
 */
function isMoreInformative(
  earlier: RecipientResult | undefined,
  later: RecipientResult | undefined,
): boolean {
  if (!earlier || !later?.failure || later.failure.kind === "throttled") return false;
  return !earlier.failure || later.failure.kind === "down";
}
