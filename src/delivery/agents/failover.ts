// Trying one server after another, and remembering which of them are in trouble.
import { hash } from "node:crypto";
import { MINUTE, type Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import { REFUSALS_TO_PAUSE } from "../scheduler/unclear-refusals.js";
import type { ClassifiedReply, DestinationFailure } from "./classify-reply.js";
import type { NextHop } from "./next-hop.js";
import { visit, type Addressee, type Errand } from "./visit.js";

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
  async deliver(hops: readonly NextHop[], everyone: Addressee[], errand: Errand): Promise<void> {
    const [only] = hops;
    if (only && hops.length === 1) return visit(only, everyone, errand);
    let waiting = everyone;
    for (const hop of this.#inOrder(hops)) {
      const before = waiting.map((addressee) => ({ ...addressee }));
      await visit(hop, waiting, errand);
      const refusal = this.#refusalOfAllMail(hop, waiting, errand.parcel);
      this.#remember(
        hop,
        refusal ?? waiting.find(({ reading }) => reading?.trouble)?.reading?.trouble,
      );
      if (hop.relay && hop !== hops[0]) waiting.forEach(spareIfUnsent);
      const onward = waiting.filter(
        ({ reading }) => reading?.tryElsewhere || (refusal && reading?.result.unclear),
      );
      for (const [at, addressee] of waiting.entries()) {
        const earlier = before[at];
        if (saysMore(earlier?.reading, addressee.reading)) Object.assign(addressee, earlier);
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
    visitors: readonly Addressee[],
    parcel: OutgoingMessage,
  ): DestinationFailure | undefined {
    const results = visitors.flatMap(({ reading }) => reading?.result ?? []);
    if (results.some(({ kind }) => kind === "accepted")) {
      this.#refusedInARow.delete(hop.key);
      return undefined;
    }
    const unclear = results.find((result) => result.unclear);
    if (!unclear) return undefined;
    const messages = this.#refusedInARow.get(hop.key) ?? new Set();
    this.#refusedInARow.set(hop.key, messages);
    // The signed header identifies a message from one attempt to the next.
    if (messages.size < REFUSALS_TO_PAUSE) messages.add(hash("sha256", parcel.header));
    if (messages.size < REFUSALS_TO_PAUSE) return undefined;
    return { kind: "refuses-us", reply: unclear.reply };
  }

  #remember(hop: NextHop, trouble: DestinationFailure | undefined): void {
    const wasResting = this.#restingUntil.delete(hop.key);
    if (!trouble) {
      if (wasResting && hop.relay) this.#log.info({ peer: hop.name }, "upstream is back in use");
      return;
    }
    if (this.#restingUntil.size >= MOST_REMEMBERED) this.#restingUntil.clear();
    this.#restingUntil.set(hop.key, this.#clock.monotonic() + REST);
    const fields = { peer: hop.name, reply: formatReply(trouble.reply) };
    // While another upstream takes the mail, this line is all that the operator will see.
    if (!hop.relay) this.#log.debug(fields, "mail server failed, so others go first");
    else if (trouble.kind === "refuses-us") this.#log.error(fields, "upstream refuses us");
    else if (!wasResting) this.#log.warn(fields, "upstream failed, so others go first");
  }
}

/** What a stand-in cannot carry, for its SIZE say, can wait for the first upstream. */
function spareIfUnsent(addressee: Addressee): void {
  const result = addressee.reading?.result;
  if (result?.kind !== "refused" || result.stage !== "unsent") return;
  const { reply, remote } = result;
  addressee.reading = { result: { kind: "deferred", reply, remote }, tryElsewhere: true };
}

/** A destination is only as troubled as its best server, and any answer says more than none. */
function saysMore(
  earlier: ClassifiedReply | undefined,
  later: ClassifiedReply | undefined,
): boolean {
  if (!earlier || !later?.trouble || later.trouble.kind === "throttled") return false;
  return !earlier.trouble || later.trouble.kind === "down";
}
