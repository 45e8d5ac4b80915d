// Trying one server after another, and remembering which of them are in trouble.
import { hash } from "node:crypto";
import { MINUTE, type Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import { REFUSALS_TO_PAUSE, type DestinationFailure, type RecipientResult } from "./agent.js";
import type { NextHop } from "./next-hop.js";
import { sendToHop, type TrackedRecipient, type SendContext } from "./send-to-hop.js";

/** How long a server that failed goes to the back of the line. */
const REST = MINUTE;
const MOST_REMEMBERED = 10_000;

export class Failover {
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #restingUntil = new Map<string, number>();
  /** For each upstream, the messages that it has refused unclearly since it last took one. */
  readonly #refusedInARow = new Map<string, Set<string>>();

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  /** Leaves on each addressee the most telling reading that any of the hops gave. */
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
      this.#remember(
        hop,
        refusal ?? waiting.find(({ result }) => result?.failure)?.result?.failure,
      );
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

  /** Lazy, so that a rest is not renewed for a server that this message never comes to. */
  *#inOrder(hops: readonly NextHop[]): Generator<NextHop> {
    const resting: NextHop[] = [];
    for (const hop of hops) {
      const until = this.#restingUntil.get(hop.key);
      const now = this.#clock.monotonic();
      if (until !== undefined && now < until) {
        resting.push(hop);
        continue;
      }
      // One message finds out whether it is back, while the others still go round it.
      if (until !== undefined) this.#restingUntil.set(hop.key, now + REST);
      yield hop;
    }
    yield* resting;
  }

  /**
   * One unclear refusal may be the upstream's policy on that message, which the next upstream must
   * not be used to get round. Several messages in a row suggest our account, so mail fails over.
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
      if (wasResting && hop.relay) this.#log.info({ peer: hop.name }, "upstream is back in use");
      return;
    }
    if (this.#restingUntil.size >= MOST_REMEMBERED) this.#restingUntil.clear();
    this.#restingUntil.set(hop.key, this.#clock.monotonic() + REST);
    const fields = { peer: hop.name, reply: formatReply(failure.reply) };
    // While another upstream takes the mail, this line is all that the operator will see.
    if (!hop.relay) this.#log.debug(fields, "mail server failed, so others go first");
    else if (failure.kind === "refuses-us") this.#log.error(fields, "upstream refuses us");
    else if (!wasResting) this.#log.warn(fields, "upstream failed, so others go first");
  }
}

/** What a stand-in cannot carry, for its SIZE say, can wait for the first upstream. */
function deferIfUnsent(each: TrackedRecipient): void {
  const result = each.result;
  if (result?.kind !== "refused" || result.stage !== "unsent") return;
  const { reply, remote, peer } = result;
  each.result = { kind: "deferred", reply, remote, peer, tryElsewhere: true };
}

/** A destination is only as troubled as its best server, and any answer says more than none. */
function isMoreInformative(
  earlier: RecipientResult | undefined,
  later: RecipientResult | undefined,
): boolean {
  if (!earlier || !later?.failure || later.failure.kind === "throttled") return false;
  return !earlier.failure || later.failure.kind === "down";
}
