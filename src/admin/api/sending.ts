// What an application can do with its mail: send it singly or in batches, read it back, and move or
// cancel what is scheduled. Each operation confines itself to what the caller's token may see.
import { setImmediate } from "node:timers/promises";
import { Problem } from "../../base/problem.js";
import { Refusal } from "../../message/smtp-reply.js";
import { parseQueueId } from "../../store/queue/queue-id.js";
import { SCHEDULED, type NewMessage } from "../../store/queue/records.js";
import type { SubmissionSearch } from "../../store/sending/sql.js";
import type { Submission } from "../../submission/submission.js";
import { compose, type Composition } from "./compose.js";
import { Failure, failureFor } from "./failure.js";
import { idempotencyOf } from "./idempotency.js";
import { callerName, tenantOf, type Call } from "./route.js";
import { readSendAt } from "./send-at.js";
import { sentMessage, type SentMessage } from "./sent-message.js";
import { receiptFor, refusalsNoted, submitterOf } from "./submit-route.js";
import type { Receipt, SubmitParts } from "./submit-route.js";

export const MOST_IN_BATCH = 100;

export interface Refused {
  readonly error: string;
  readonly reason: string;
}

export interface BatchReceipt {
  readonly messages: readonly (Receipt | Refused)[];
}

interface SendOptions {
  /** What an Idempotency-Key is held to, in place of the compositions that were made from it. */
  readonly request?: Buffer;
}

interface BatchOptions extends SendOptions {
  /** Stores the other messages when some are refused for good. */
  readonly partial?: boolean;
}

export class Sending {
  readonly #parts: SubmitParts;

  constructor(parts: SubmitParts) {
    this.#parts = parts;
  }

  async send(call: Call, composition: Composition, options: SendOptions = {}): Promise<Receipt> {
    const { messages } = await this.#submit(call, [composition], options, (error) => {
      throw error;
    });
    return messages[0] as Receipt;
  }

  /** Stores the messages in one commit. Unless `partial` is set, one refusal stores none. */
  async batch(
    call: Call,
    compositions: readonly Composition[],
    { partial = false, request }: BatchOptions = {},
  ): Promise<BatchReceipt> {
    if (compositions.length === 0 || compositions.length > MOST_IN_BATCH) {
      throw new Problem(`A batch must have 1 to ${MOST_IN_BATCH} messages.`);
    }
    return this.#submit(call, compositions, { request }, (error, index) => {
      const failure = failureFor(error);
      if (!failure || failure.status >= 500) throw error;
      const { status, reason, message } = failure;
      if (partial) return { error: message, reason };
      const text = `messages[${index}]: ${message.replace(/\.$/, "")}. None of the batch was stored.`;
      throw new Failure(
        status,
        reason,
        text,
        error instanceof Refusal ? { reply: error.reply } : {},
      );
    });
  }

  async get(call: Call, id: string): Promise<SentMessage> {
    const queueId = parseQueueId(id);
    const message = queueId === undefined ? undefined : await this.#read(queueId);
    if (message && maySee(call, message)) return message;
    throw new Failure(404, "not-found", `There is no message ${id} in the queue or its history.`);
  }

  /** Lists submissions, the newest first. `next` goes on in the direction that was asked for. */
  async list(
    call: Call,
    search: SubmissionSearch,
  ): Promise<{ messages: SentMessage[]; next?: string }> {
    if (!call.holder || call.holder.role === "submit") {
      throw new Failure(
        403,
        "role",
        "Listing mail needs a token with role tenant, viewer or admin.",
      );
    }
    const { tag, limit } = search;
    if (tag?.includes("=") === false) throw new Problem("tag must be written as name=value.");
    const [after, before] = [cursor(search.after), cursor(search.before)];
    const tenant = tenantOf(call) ?? search.tenant;
    const ids = await this.#parts.store
      .access("sending")
      .read("submissionIds", { tenant, tag, after, before, limit: limit + 1 });
    const messages: SentMessage[] = [];
    for (const id of ids.slice(0, limit).sort().reverse()) {
      const message = await this.#read(id);
      if (message) messages.push(message);
    }
    return { messages, next: ids.length > limit ? ids[limit - 1] : undefined };
  }

  async reschedule(call: Call, id: string, sendAt: string): Promise<SentMessage> {
    const { store, clock } = this.#parts;
    const message = await this.get(call, id);
    const at = Math.max(readSendAt(sendAt, clock.now()), clock.now());
    const { write } = store.access("sending");
    const moved = await write("reschedule", message.id, Math.round(at), callerName(call));
    const after = await this.get(call, id);
    if (!moved) throw notScheduled(after);
    return after;
  }

  /** Cancelling twice is no error, so that a client which lost the first answer can ask again. */
  async cancel(call: Call, id: string): Promise<SentMessage> {
    const ids = [(await this.get(call, id)).id];
    const filter = { ids, destination: SCHEDULED };
    const { recipients } = await this.#parts.store.act("delete", filter, callerName(call));
    const after = await this.get(call, id);
    if (recipients === 0 && after.status !== "cancelled") throw notScheduled(after);
    return after;
  }

  async #read(queueId: string): Promise<SentMessage | undefined> {
    return sentMessage(await this.#parts.store.access("sending").read("copiesOf", queueId));
  }

  /** `onRefusal` gives what to report for a refused message, or throws to store nothing. */
  async #submit(
    call: Call,
    compositions: readonly Composition[],
    { request }: SendOptions,
    onRefusal: (error: unknown, index: number) => Refused,
  ): Promise<BatchReceipt> {
    const { submissions, snapshot, store, clock } = this.#parts;
    const submitter = submitterOf(call);
    const noting = refusalsNoted(submissions, submitter);
    const once = idempotencyOf(call, store.state, request?.toString("latin1") ?? compositions);
    const replay = async (): Promise<BatchReceipt | undefined> =>
      (await noting(() => once?.earlierAnswer())) as BatchReceipt | undefined;
    // A request that was stored before must not be refused now by a limit.
    const earlier = await replay();
    if (earlier) return earlier;

    await submissions.checkRoom(call.body.declaredSize, submitter);
    const refused = new Map<number, Refused>();
    const composed: { index: number; submission: Submission }[] = [];
    for (const [index, composition] of compositions.entries()) {
      if (index > 0) await setImmediate();
      try {
        const most = snapshot().settings.limits.recipients;
        const mail = await noting(() => compose(composition, most, clock.now()));
        composed.push({ index, submission: { ...mail, submitter } });
      } catch (error) {
        refused.set(index, onRefusal(error, index));
      }
    }
    const all = composed.map(({ submission }) => submission);
    const recipients = all.flatMap(({ envelope }) => envelope.recipients.map((it) => it.address));
    const senders = new Set(all.map(({ envelope }) => envelope.sender));
    const [sender] = senders.size === 1 ? senders : [];
    await submissions.admitRecipients(submitter, recipients.length, { sender, recipients });

    const receiptOf = (copies: readonly (readonly NewMessage[])[]): BatchReceipt => {
      const stored = new Map(composed.map(({ index }, at) => [index, copies[at] ?? []]));
      const one = (index: number): Receipt | Refused =>
        refused.get(index) ?? receiptFor(stored.get(index) ?? []);
      return { messages: compositions.map((_, index) => one(index)) };
    };
    const copies = await submissions.submitAll(all, {
      refused(refusal, at) {
        const index = composed[at]?.index ?? at;
        refused.set(index, onRefusal(refusal, index));
      },
      once: once && ((made) => once.once(receiptOf(made))),
    });
    // If nothing was stored, a concurrent request with the same key was committed first.
    const answer = copies ? receiptOf(copies) : await replay();
    if (!answer) throw new Error("The Idempotency-Key was taken, and has since expired");
    return answer;
  }
}

/** A token that may only submit sees the mail that it submitted itself. */
function maySee({ holder }: Call, { tenant, submitter }: SentMessage): boolean {
  if (!holder) return false;
  if (holder.role === "admin" || holder.role === "viewer") return true;
  if (tenant !== holder.tenant) return false;
  // A submitter is written as "USER at ADDRESS", and a token's name may itself hold " at ".
  const user = /^(.*) at \S+$/.exec(submitter)?.[1];
  return holder.role === "tenant" || (user !== undefined && user === holder.rights.user);
}

function cursor(given: string | undefined): string | undefined {
  const id = given === undefined ? undefined : parseQueueId(given);
  if (id !== undefined || given === undefined) return id;
  throw new Problem(`${JSON.stringify(given.slice(0, 40))} is not the id of a message.`);
}

function notScheduled({ id, status, sendAt }: SentMessage): Failure {
  const signed = sendAt === undefined ? "was never scheduled" : "has been signed for sending";
  const state = { sent: signed, cancelled: "was cancelled", scheduled: "has failed" }[status];
  return new Failure(409, "not-scheduled", `Message ${id} ${state}, so it cannot be changed.`);
}
