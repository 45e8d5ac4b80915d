// Keeps refusals in history, so that `trace` can say what became of mail that never reached the
// queue. A reply to the client never waits for this. Refusals gather in memory while a write is in
// progress, so a flood of them has at most one transaction competing with mail.
import { SECOND, type Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import { printable } from "../base/log/printable.js";
import { causeOf } from "../base/problem.js";
import type { NewRefusal, RefusalHistory } from "../store/refusals/records.js";
import { remedyFor } from "./smtp/remedies.js";
import type { RefusedMail } from "./submission.js";

interface RecorderContext {
  readonly history: RefusalHistory;
  /** How long a refusal is kept, in milliseconds. */
  readonly keepFor: () => number;
  readonly clock: Clock;
  readonly log: Log;
}

export interface Refused extends RefusedMail {
  readonly client: string;
  readonly user?: string;
  readonly reason: string;
  readonly reply: string;
}

/** The most rows that wait in memory. Any more are only in the log. */
const MOST_WAITING = { strangers: 100, others: 2000 };
/** A stranger's refusal waits this long, so that strangers cause one write a second at most. */
const STRANGER_DELAY = SECOND;
const LONGEST = { name: 320, reply: 600 };

const clipped = (text: string, most: number): string =>
  printable(text.slice(0, most)).slice(0, most);

const clippedName = (text: string | undefined): string | undefined =>
  text && clipped(text, LONGEST.name);

export class RefusalRecorder {
  readonly #context: RecorderContext;
  readonly #waiting = {
    strangers: new Map<string, NewRefusal>(),
    others: new Map<string, NewRefusal>(),
  };
  #writing: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;
  #strangersAreDue = false;
  #stopped = false;

  constructor(context: RecorderContext) {
    this.#context = context;
  }

  record({ recipients = [], isStranger = false, ...refused }: Refused): void {
    // "storage" means that the store has just failed, so it could not keep this either.
    if (this.#stopped || refused.reason === "storage" || this.#context.keepFor() === 0) return;
    const group = isStranger ? "strangers" : "others";
    const waiting = this.#waiting[group];
    const common = {
      client: refused.client,
      user: clippedName(refused.user),
      tenant: refused.tenant,
      sender: clippedName(refused.sender),
      reason: refused.reason,
      reply: clipped(refused.reply, LONGEST.reply),
      remedy: remedyFor(refused.reason),
      isStranger,
    };
    for (const recipient of recipients.length > 0 ? new Set(recipients) : [undefined]) {
      const row = { ...common, recipient: clippedName(recipient) };
      const key = JSON.stringify(row);
      const earlier = waiting.get(key);
      if (!earlier && waiting.size >= MOST_WAITING[group]) break;
      waiting.set(key, { ...row, count: (earlier?.count ?? 0) + 1 });
    }
    if (!isStranger) return this.#write();
    this.#cancelTimer ??= this.#context.clock.after(STRANGER_DELAY, () => this.#writeStrangers());
  }

  /** Stores what is still waiting. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelTimer?.();
    this.#writeStrangers();
    while (this.#writing) await this.#writing;
  }

  #writeStrangers(): void {
    this.#cancelTimer = undefined;
    this.#strangersAreDue = true;
    this.#write();
  }

  #write(): void {
    if (this.#writing) return;
    const { history, keepFor, log } = this.#context;
    const { strangers, others } = this.#waiting;
    const due = this.#strangersAreDue ? [others, strangers] : [others];
    this.#strangersAreDue = false;
    const rows = due.flatMap((waiting) => [...waiting.values()]);
    if (rows.length === 0) return;
    for (const waiting of due) waiting.clear();
    this.#writing = history
      .add(rows, keepFor())
      .catch((error: unknown) => log.debug({ cause: causeOf(error) }, "cannot store refusals"))
      .then(() => {
        this.#writing = undefined;
        this.#write();
      });
  }
}
