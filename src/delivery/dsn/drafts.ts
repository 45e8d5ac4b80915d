// A report that cannot be signed, because of a bad key, must neither leave unsigned nor hold up
// the outcome that it tells of. So it is queued as a draft, for a destination that no transport is
// ever given. "Delivering" a draft means taking it through the one way in again.
import { MINUTE } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { scheduledWait } from "../../base/retry-schedule.js";
import { gather, memoryBody } from "../../message/body.js";
import type { Dsn } from "../../message/dsn.js";
import { headerValue, parseHeader } from "../../message/header.js";
import { reply } from "../../message/smtp-reply.js";
import { newQueueId } from "../../store/queue/queue-id.js";
import type { Claim, MessageFacts, NewMessage, Outcome } from "../../store/queue/records.js";
import type { Batch } from "../../store/store.js";
import type { DeliveryOptions } from "../scheduler/delivery-options.js";
import type { Leases } from "../scheduler/leases.js";

/** No route can have this name. */
export const UNSIGNED_REPORTS = "(unsigned reports)";

const DRAFTS_AT_ONCE = 20;
const LONGEST_WAIT = 15 * MINUTE;

interface DsnContext extends DeliveryOptions {
  readonly leases: Leases;
  readonly settlement: {
    end(
      claim: Claim,
      destination: string,
      outcomes: readonly Outcome[],
      more: Batch,
    ): Promise<unknown>;
  };
}

export function draftOf(report: Dsn, about: MessageFacts, from: string, now: number): NewMessage {
  const { content, envelope, reportOn } = report;
  const header = content.subarray(0, content.indexOf("\r\n\r\n") + 4);
  return {
    id: newQueueId(now),
    sender: envelope.sender,
    submitter: "the relay",
    reportOn,
    from,
    messageId: headerValue(parseHeader(header), "message-id") ?? "",
    subject: `Report on ${reportOn}, to be signed`,
    stream: "",
    signatures: [],
    size: content.length,
    eightBit: false,
    utf8Header: false,
    acceptedAt: now,
    expiresAt: now + about.expiresAt - about.acceptedAt,
    header,
    body: memoryBody(content.subarray(header.length)),
    recipients: envelope.recipients.map((recipient) => {
      return { ...recipient, destination: UNSIGNED_REPORTS, state: "queued" };
    }),
  };
}

export async function signDrafts(shop: DsnContext): Promise<void> {
  const scheduled = { destination: UNSIGNED_REPORTS, stream: "" };
  const claim = (): Promise<Claim[]> => shop.store.claim(scheduled, DRAFTS_AT_ONCE);
  const drafts = await shop.leases.acquire(DRAFTS_AT_ONCE, claim);
  await Promise.all(drafts.map((draft) => signDraft(draft, shop)));
}

async function signDraft(draft: Claim, shop: DsnContext): Promise<void> {
  const { message, header, body, recipients } = draft;
  let messages: readonly NewMessage[] = [];
  let outcome: Outcome;
  try {
    const content = Buffer.concat([header, await gather(body.read())]);
    const envelope = {
      sender: "",
      recipients: recipients.map(({ address, notify }) => ({ address, notify })),
    };
    messages = await shop.prepareReport({ reportOn: message.reportOn ?? "", envelope, content });
    const text = `Signed, and queued as ${messages.map(({ id }) => id).join(", ")}`;
    outcome = { kind: "delivered", position: 0, reply: reply(250, "2.0.0", text) };
  } catch (error) {
    shop.log.error({ queueId: message.id, cause: causeOf(error) }, "still cannot sign a report");
    outcome = unsigned(message, causeOf(error), shop);
  }
  await shop.settlement.end(draft, UNSIGNED_REPORTS, [outcome], { messages });
}

/** A report has one recipient. At the end of its lifetime it is kept for the operator. */
function unsigned(draft: MessageFacts, cause: string, { clock, settings }: DsnContext): Outcome {
  const tried = { position: 0, reply: reply(451, "4.3.5", `Cannot be signed: ${cause}`) };
  const now = clock.now();
  if (now >= draft.expiresAt) return { kind: "failed", ...tried };
  const retryIn = Math.min(scheduledWait(settings().retry, now - draft.acceptedAt), LONGEST_WAIT);
  return { kind: "deferred", ...tried, retryIn, warned: false };
}
