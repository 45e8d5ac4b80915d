// The `SubmissionService` that stores mail in the queue. It checks the limits, prepares and commits
// each message, and logs each acceptance and refusal. It also signs DSNs and 7-bit copies for
// delivery/.
import { setImmediate } from "node:timers/promises";
import { HOUR, type Clock } from "../base/clock.js";
import type { Log, LogFields } from "../base/log/log.js";
import { RepeatLimiter } from "../base/log/repeats.js";
import { causeOf } from "../base/problem.js";
import { gather, memoryBody } from "../message/body.js";
import { domainOf } from "../message/domain.js";
import type { Dsn } from "../message/dsn.js";
import type { Routing } from "../message/routing.js";
import { formatReply, Refusal } from "../message/smtp-reply.js";
import { usesAnotherDomain } from "../signing/addresses/senders.js";
import type { GuardedSnapshot } from "../signing/guarded-snapshot.js";
import type { Personalise } from "../signing/personalisation.js";
import { GuardRefusal, type GuardVerdict } from "../signing/screening.js";
import { Spools } from "../signing/spool/spool.js";
import type { Submitter } from "../signing/submitter.js";
import type { Claim, NewMessage } from "../store/queue/records.js";
import type { SharedState } from "../store/state/records.js";
import type { Batch } from "../store/store.js";
import { DiskRoom } from "./disk-room.js";
import { historyOf } from "./history.js";
import { prepare, prepareDsn, type PrepareContext, type Prepared } from "./prepare.js";
import type { RefusalRecorder } from "./refusal-recorder.js";
import { noRoom, refusalFor } from "./refusals.js";
import { sevenBitCopy, type SevenBitCopy } from "./seven-bit.js";
import type {
  Acceptance,
  BatchTerms,
  Copies,
  SubmissionService,
  Submission,
} from "./submission.js";
import { refusedMailOf, type RefusedMail } from "./submission.js";

/** Is told of each acceptance and refusal, so that the metrics can count them. */
export interface SubmissionObserver {
  /** A message was stored. `commitTime` is in milliseconds. */
  accepted(prepared: Prepared, commitTime: number): void;
  /** Something was refused. `guard` is present if the content guard refused it. */
  refused(reason: string, guard?: GuardVerdict): void;
  /** One of the relay's own DSNs has been prepared. */
  reported(prepared: Prepared): void;
}

interface SubmissionContext {
  /**
   * Called once for each message, so that a reload cannot change the settings halfway through it.
   */
  readonly snapshot: () => GuardedSnapshot;
  readonly routing: Routing;
  readonly commit: (batch: Batch) => Promise<boolean>;
  readonly state: SharedState;
  /** Where large messages are spooled. */
  readonly folder: string;
  readonly clock: Clock;
  readonly log: Log;
  readonly personalise?: Personalise;
  readonly observer?: SubmissionObserver;
  readonly refusals?: Pick<RefusalRecorder, "record">;
}

export class QueueingSubmissionService implements SubmissionService {
  readonly #context: SubmissionContext;
  readonly #spools: Spools;
  readonly #disk: DiskRoom;
  readonly #repeats: RepeatLimiter;
  readonly #inFlight = new Set<Promise<unknown>>();

  constructor(context: SubmissionContext) {
    this.#context = context;
    this.#spools = new Spools(context.folder);
    this.#disk = new DiskRoom(context.folder, context.clock);
    this.#repeats = new RepeatLimiter(context.clock);
  }

  async checkRoom(declaredSize = 0, submitter?: Submitter, mail?: RefusedMail): Promise<void> {
    try {
      if (!this.#holds(declaredSize)) throw noRoom();
    } catch (error) {
      throw this.#kept(this.#refusal({}, error), submitter, mail);
    }
  }

  /** Whether `checkRoom` would pass. No refusal is logged or counted. */
  hasRoom(): boolean {
    try {
      return this.#holds(0);
    } catch {
      return false;
    }
  }

  async admitRecipients(submitter: Submitter, count: number, mail?: RefusedMail): Promise<void> {
    const { tenant, quota } = submitter;
    const { state, snapshot } = this.#context;
    try {
      if (tenant !== undefined) await snapshot().directory.tenants?.admitRecipients(tenant, count);
      if (!quota) return;
      const { account, recipientsPerHour } = quota;
      if (await state.spend(`recipients:${account}`, count, recipientsPerHour, HOUR)) return;
      const text = `Over the limit of ${recipientsPerHour} recipients an hour for ${account}. Try again later`;
      throw new Refusal("recipient-rate", 451, "4.7.1", text);
    } catch (error) {
      throw this.#kept(this.#refusal(who(submitter), error), submitter, mail);
    }
  }

  async submit(submission: Submission): Promise<Acceptance> {
    const { once } = submission;
    let queueId = "";
    const copies = await this.submitAll([submission], {
      refused(refusal) {
        throw refusal;
      },
      once([messages = []]) {
        queueId = messages[0]?.id ?? "";
        return once?.(messages);
      },
    });
    return { queueId, messages: copies?.[0] ?? [] };
  }

  submitAll(submissions: readonly Submission[], terms: BatchTerms): Promise<Copies | undefined> {
    return this.#tracked(this.#accept(submissions, terms));
  }

  /** Signs scheduled mail that is due. Its copies are stored only if the claim's lease still holds. */
  signScheduled(claim: Claim): Promise<void> {
    return this.#tracked(this.#signScheduled(claim));
  }

  /** Resolves once every submission that has begun is over, and with it the use of its snapshot. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#inFlight);
  }

  /**
   * Signs one of the relay's own DSNs. Delivery commits it together with the outcome that it
   * reports.
   */
  async prepareReport(report: Dsn): Promise<readonly NewMessage[]> {
    const { stream = "" } = report;
    const routing: Routing = (mail) => this.#context.routing({ ...mail, stream });
    const prepared = await prepareDsn(report, { ...this.#prepareContext(), routing });
    try {
      const { unsigned, messages } = prepared;
      this.#context.observer?.reported(prepared);
      if (unsigned) {
        this.#context.log.warn(
          { queueId: messages[0]?.id, unsigned: unsigned.reason, cause: unsigned.cause },
          "report not signed",
        );
      }
      // The body is copied to memory. A DSN is small, and if the store is failing it may wait a
      // long time, which would tie up the spool.
      return await Promise.all(
        messages.map(async (it) => ({
          ...it,
          stream,
          body: memoryBody(await gather(it.body.read())),
        })),
      );
    } finally {
      prepared.dispose();
    }
  }

  /** Converts stored foreign mail and signs it afresh, for a next hop that offers no 8BITMIME. */
  async toSevenBit(claim: Claim): Promise<SevenBitCopy | undefined> {
    const { log } = this.#context;
    const queueId = claim.message.id;
    const copy = await sevenBitCopy(claim, this.#prepareContext()).catch((error: unknown) => {
      const cause = causeOf(error instanceof Refusal ? (error.cause ?? error) : error);
      log.error({ queueId, cause }, "cannot convert to 7 bits");
      throw error;
    });
    if (!copy) return undefined;
    log.warn(
      { queueId, unsigned: copy.unsigned?.reason, cause: copy.unsigned?.cause },
      "converted to 7 bits, which breaks its author's signature: the next hop offers no 8BITMIME",
    );
    return copy;
  }

  noteRefusal(reason: string, fields: LogFields, mail?: RefusedMail): void {
    const { client, user, reply = WRONG_LOGIN } = fields as Record<string, string | undefined>;
    if (mail && client) this.#context.refusals?.record({ ...mail, client, user, reason, reply });
    // Every wrong password is logged, because a tool such as fail2ban counts the lines. They cannot
    // flood the log, since failed logins are slowed down.
    const wrongPassword = reason === "login" && fields["reply"] === undefined;
    this.#record(reason, fields, wrongPassword ? "always" : "limited");
  }

  #record(reason: string, fields: LogFields, logging: Logging, guard?: GuardVerdict): void {
    this.#context.observer?.refused(reason, guard);
    const whole = { reason, ...fields, guard };
    const line =
      logging === "always" ? whole : this.#repeats.admit(String(fields["client"]), whole);
    if (line) this.#context.log[OUR_FAULTS.has(reason) ? "error" : "warn"](line, "refused");
  }

  async #tracked<T>(work: Promise<T>): Promise<T> {
    this.#inFlight.add(work);
    try {
      return await work;
    } finally {
      this.#inFlight.delete(work);
    }
  }

  async #accept(
    submissions: readonly Submission[],
    terms: BatchTerms,
  ): Promise<Copies | undefined> {
    const context = this.#prepareContext();
    const { clock, observer } = this.#context;
    const ready = new Map<Submission, Prepared & { readonly isBorrowed: boolean }>();
    try {
      for (const [index, submission] of submissions.entries()) {
        if (index > 0) await setImmediate();
        try {
          const { envelope, submitter } = submission;
          // Asked before the commit: once the message is stored, nothing may turn the 250 into an error.
          const isBorrowed = await usesAnotherDomain(envelope.sender, submitter, context.snapshot);
          ready.set(submission, { ...(await prepare(submission, context)), isBorrowed });
        } catch (error) {
          // Each refused message is logged, since history keeps only a limited number.
          const refusal = this.#refusal(about(submission), error, "always");
          terms.refused(
            this.#kept(refusal, submission.submitter, refusedMailOf(submission.envelope)),
            index,
          );
        }
      }
      const copies = submissions.map((submission) => ready.get(submission)?.messages ?? []);
      const began = clock.monotonic();
      const once = terms.once?.(copies);
      const events = [...ready.values()].flatMap(historyOf);
      // The listener answers 250 only after this commit, so an accepted message is always stored.
      const stored = await this.#context
        .commit({ messages: copies.flat(), events, once })
        .catch((error: unknown) => {
          throw this.#refusal(submissions[0] ? about(submissions[0]) : {}, error, "always");
        });
      if (once && !stored) return undefined;
      for (const [submission, prepared] of ready) {
        const [first] = prepared.messages;
        // Scheduled mail is counted when it is signed.
        if (!first?.signingTerms) observer?.accepted(prepared, clock.monotonic() - began);
        this.#noteAcceptance(
          prepared,
          about(submission),
          first?.signingTerms ? "scheduled" : "accepted",
        );
        if (prepared.isBorrowed) this.#warnOfSender(submission, first?.sender ?? "");
      }
      return copies;
    } finally {
      for (const prepared of ready.values()) prepared.dispose();
    }
  }

  async #signScheduled(claim: Claim): Promise<void> {
    const { commit, clock, observer } = this.#context;
    const { prepareDue } = await import("./sign-due.js");
    const prepared = await prepareDue(claim, this.#prepareContext());
    try {
      const began = clock.monotonic();
      const settle = { lease: claim.lease, outcomes: [] };
      const { messages } = prepared;
      const events = historyOf(prepared);
      if (!(await commit({ messages, events, settle, replaces: true }))) return;
      observer?.accepted(prepared, clock.monotonic() - began);
      this.#noteAcceptance(prepared, { sender: claim.message.sender }, "accepted");
    } finally {
      prepared.dispose();
    }
  }

  /**
   * Warns if the client's envelope sender is outside its domains. There is no warning if a stream
   * or forwarding set the sender, because the operator chose that.
   */
  #warnOfSender({ envelope, submitter }: Submission, sender: string): void {
    const { log } = this.#context;
    if (sender !== envelope.sender) return;
    const remedy = "Give this client a senders list, with any bounce address that it may share";
    const fields = { ...who(submitter), domain: domainOf(sender), remedy };
    const line = this.#repeats.admit(submitter.address, fields);
    if (line) log.warn(line, "envelope sender is outside the client's domains");
  }

  #holds(size: number): boolean {
    const { freeDisk } = this.#context.snapshot().settings.limits;
    return this.#disk.holds(this.#spools.bytesInFlight + size, freeDisk);
  }

  #prepareContext(): PrepareContext {
    const { snapshot, routing, clock, personalise } = this.#context;
    return { snapshot: snapshot(), spools: this.#spools, routing, clock, personalise };
  }

  /** Puts a refusal in history, and returns it. */
  #kept(refusal: Refusal, submitter: Submitter | undefined, mail?: RefusedMail): Refusal {
    if (!submitter) return refusal;
    const { address: client, user, tenant } = submitter;
    const [reason, reply] = [refusal.reason, formatReply(refusal.reply)];
    this.#context.refusals?.record({ ...mail, client, user, tenant, reason, reply });
    return refusal;
  }

  /** Turns an error into a refusal, and logs and counts it. */
  #refusal(fields: LogFields, error: unknown, logging: Logging = "limited"): Refusal {
    const refusal = refusalFor(error);
    const cause = refusal.cause === undefined ? undefined : causeOf(refusal.cause);
    const guard = refusal instanceof GuardRefusal ? refusal.verdict : undefined;
    const reply = formatReply(refusal.reply);
    this.#record(refusal.reason, { ...fields, reply, cause }, logging, guard);
    return refusal;
  }

  #noteAcceptance(prepared: Prepared, fields: LogFields, what: "accepted" | "scheduled"): void {
    const { messages, unsigned, repairs, guard } = prepared;
    const { log } = this.#context;
    for (const message of messages) {
      const line = {
        queueId: message.id,
        ...fields,
        from: message.from,
        recipients: message.recipients.length,
        size: message.size,
        messageId: message.messageId,
        stream: message.stream || undefined,
        sendAt: message.sendAt && new Date(message.sendAt).toISOString(),
        signed: unsigned
          ? undefined
          : message.signatures.map((it) => `${it.domain}/${it.selector}`),
        unsigned: unsigned?.reason,
        cause: unsigned?.cause,
        repairs: repairs.length > 0 ? repairs : undefined,
        guard,
      };
      log[unsigned ? "warn" : "info"](line, what);
    }
  }
}

/** A wrong password is logged with no reply, so history is given this one. */
const WRONG_LOGIN = "535 5.7.8 The user name or password is wrong";

/** Whether a line is always logged, or is left out when one client causes it again and again. */
type Logging = "always" | "limited";

/**
 * Refusals that the operator must act on, which are logged as errors. The others are the client's
 * fault.
 */
const OUR_FAULTS = new Set(["sign-error", "disk-space", "storage"]);

function about({ envelope, submitter }: Submission): LogFields {
  return { sender: envelope.sender, ...who(submitter) };
}

function who({ address, user }: Submitter): LogFields {
  return { client: address, user };
}
