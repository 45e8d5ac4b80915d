// An upstream's 5xx may be about one message or about our account, in words that we cannot know in
// advance. Bouncing mail for a fault of the account would bounce the whole queue. So the decision
// depends on what happens to other mail at the same destination:
// - If three different messages in a row get the same refusal, the destination is paused and
//   nothing bounces.
// - Otherwise the message is tried again. It bounces when it is refused after other mail has gone
//   through, or an hour after it was first refused.
//
// This is kept in memory. After a restart the count and the hour begin again, which loses no mail.
import { HOUR, type Clock } from "../../base/clock.js";
import type { SmtpReply } from "../../message/smtp-reply.js";
import type { MessageFacts } from "../../store/queue/records.js";
import type { Senders } from "../../store/queue/search.js";
import { REFUSALS_TO_PAUSE, type RecipientResult } from "../agents/agent.js";
import type { Attempt } from "../attempt.js";

const BOUNCE_AFTER = HOUR;
const MOST_MESSAGES = 10_000;
const MOST_REPLIES = 100;
const MOST_AUTHORS = 100;
/** Past this many, envelope senders are taken to differ for each message, as with VERP. */
const MOST_ENVELOPE_SENDERS = 10;

interface Refusal {
  readonly fingerprint: string;
  /** When the message was first refused, by the monotonic clock. */
  readonly since: number;
  /** Only an attempt with a higher serial number began after this refusal. */
  readonly serial: number;
}

/** The unclear refusals of one destination. */
export class UnclearRefusals {
  readonly #clock: Clock;
  /** The latest refusal of each message, by queue id, oldest first. */
  readonly #refusals = new Map<string, Refusal>();
  /** For each reply, the queue ids that got it since mail last went through. */
  readonly #inARow = new Map<string, Set<string>>();
  readonly #authors = new Set<string>();
  readonly #envelopeSenders = new Set<string>();
  #paused = false;
  #serial = 0;
  #lastAcceptedSerial = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Whether the refusals are taken to be about our account, until some mail goes through. */
  get paused(): boolean {
    return this.#paused;
  }

  get isEmpty(): boolean {
    return this.#refusals.size === 0;
  }

  /** Whose mail has been refused since mail last went through. */
  get refusedSenders(): Senders {
    const few = this.#envelopeSenders.size <= MOST_ENVELOPE_SENDERS;
    return { authors: [...this.#authors], envelope: few ? [...this.#envelopeSenders] : undefined };
  }

  /** Notes that an attempt starts, and gives the serial number to pass to `weigh`. */
  begin(): number {
    return ++this.#serial;
  }

  /** Gives the attempt with its unclear refusals deferred, unless it is time to bounce them. */
  weigh(serial: number, message: MessageFacts, attempt: Attempt): Attempt {
    const accepted = attempt.results.some(({ kind }) => kind === "accepted");
    const unclear = attempt.results.find((result) => result.unclear);
    if (accepted) this.#noteAccepted(serial);
    if (!unclear) {
      if (accepted) this.#forgetIfAccepted(message);
      // Record that this sender has been tried during the pause, whatever the reply was.
      else if (this.#paused) this.#noteSender(message);
      return attempt;
    }

    const earlier = this.#refusals.get(message.id);
    const refusal = this.#noteRefusal(message, fingerprint(unclear.reply), accepted);
    // Only an attempt that began after the refusal counts. An earlier one may have used up a quota.
    const othersWent = refusal === earlier && refusal.serial < this.#lastAcceptedSerial;
    if (!othersWent && !accepted) this.#count(message, refusal);
    const left = refusal.since + BOUNCE_AFTER - this.#clock.monotonic();
    if (!this.#paused && (othersWent || left <= 0)) return attempt;

    const results = attempt.results.map(deferIfUnclear);
    if (!this.#paused) return { ...attempt, results, retryWithin: Math.ceil(left) };
    this.#noteSender(message);
    return { ...attempt, results, failure: { kind: "refuses-us", reply: unclear.reply } };
  }

  #noteAccepted(serial: number): void {
    this.#lastAcceptedSerial = Math.max(this.#lastAcceptedSerial, serial);
    if (this.#inARow.size === 0) return;
    this.#paused = false;
    this.#inARow.clear();
    this.#authors.clear();
    this.#envelopeSenders.clear();
  }

  /**
   * If a refused message is accepted after all, its refusal was about the account. Forget the other
   * messages that got the same reply, so that they do not bounce if the quota soon runs out again.
   */
  #forgetIfAccepted({ id }: MessageFacts): void {
    const passed = this.#refusals.get(id)?.fingerprint;
    if (passed === undefined) return;
    for (const [other, refusal] of this.#refusals) {
      if (refusal.fingerprint === passed) this.#refusals.delete(other);
    }
  }

  #noteRefusal({ id }: MessageFacts, reply: string, partlyAccepted: boolean): Refusal {
    const earlier = this.#refusals.get(id);
    if (earlier?.fingerprint === reply) return earlier;
    const since = earlier?.since ?? this.#clock.monotonic();
    // The copy for the other recipients was accepted at the final dot, and so after this refusal.
    const refusal = { fingerprint: reply, since, serial: partlyAccepted ? 0 : this.#serial };
    this.#refusals.set(id, refusal);
    dropOldest(this.#refusals, MOST_MESSAGES);
    return refusal;
  }

  #count(message: MessageFacts, refusal: Refusal): void {
    const ids = this.#inARow.get(refusal.fingerprint) ?? new Set();
    this.#inARow.set(refusal.fingerprint, ids);
    dropOldest(this.#inARow, MOST_REPLIES);
    if (ids.size < REFUSALS_TO_PAUSE) ids.add(message.id);
    this.#paused ||= ids.size === REFUSALS_TO_PAUSE;
    this.#noteSender(message);
  }

  #noteSender({ from, sender }: MessageFacts): void {
    dropOldest(this.#authors.add(from), MOST_AUTHORS);
    dropOldest(this.#envelopeSenders.add(sender), MOST_ENVELOPE_SENDERS + 1);
  }
}

/**
 * Identifies a reply across messages by its codes and its first plain words. The addresses, times
 * and ids that a server quotes differ each time, so they are left out.
 */
function fingerprint({ code, status, text }: SmtpReply): string {
  const words = text.split(/\s+/).filter((word) => /^\p{L}+[.,:;!]?$/u.test(word));
  return [code, status, ...words.slice(0, 5)].join(" ");
}

function deferIfUnclear(result: RecipientResult): RecipientResult {
  return result.unclear ? { kind: "deferred", reply: result.reply, remote: result.remote } : result;
}

function dropOldest(kept: Set<string> | Map<string, unknown>, most: number): void {
  for (const oldest of kept.keys()) {
    if (kept.size <= most) return;
    kept.delete(oldest);
  }
}
