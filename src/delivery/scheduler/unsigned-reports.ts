// Retries the signing of the reports that were queued as drafts (see dsn/drafts.ts). A draft that
// can now be signed is queued as ordinary mail, in the same commit that marks the draft delivered.
import { MINUTE } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { scheduledWait } from "../../base/retry-schedule.js";
import { gather } from "../../message/body.js";
import { reply } from "../../message/smtp-reply.js";
import type { Claim, MessageFacts, NewMessage, Outcome } from "../../store/queue/records.js";
import { UNSIGNED_REPORTS } from "../dsn/drafts.js";
import type { DeliveryContext } from "./context.js";

const DRAFTS_AT_ONCE = 20;
const LONGEST_WAIT = 15 * MINUTE;

export async function signReports(context: DeliveryContext): Promise<void> {
  const scheduled = { destination: UNSIGNED_REPORTS, stream: "" };
  const claim = (): Promise<Claim[]> => context.store.claim(scheduled, DRAFTS_AT_ONCE);
  const drafts = await context.leases.acquire(DRAFTS_AT_ONCE, claim);
  await Promise.all(drafts.map((draft) => signReport(draft, context)));
}

async function signReport(draft: Claim, context: DeliveryContext): Promise<void> {
  const { message, header, body, recipients } = draft;
  let messages: readonly NewMessage[] = [];
  let outcome: Outcome;
  try {
    const content = Buffer.concat([header, await gather(body.read())]);
    const envelope = {
      sender: "",
      recipients: recipients.map(({ address, notify }) => ({ address, notify })),
    };
    messages = await context.prepareReport({ reportOn: message.reportOn ?? "", envelope, content });
    const text = `Signed, and queued as ${messages.map(({ id }) => id).join(", ")}`;
    outcome = { kind: "delivered", position: 0, reply: reply(250, "2.0.0", text) };
  } catch (error) {
    context.log.error({ queueId: message.id, cause: causeOf(error) }, "still cannot sign a report");
    outcome = unsigned(message, causeOf(error), context);
  }
  await context.settlement.end(draft, UNSIGNED_REPORTS, [outcome], { messages });
}

/**
 * The outcome for a draft that still cannot be signed: deferred, or once it has expired, kept for
 * the operator as failed.
 */
function unsigned(
  draft: MessageFacts,
  cause: string,
  { clock, settings }: DeliveryContext,
): Outcome {
  const tried = { position: 0, reply: reply(451, "4.3.5", `Cannot be signed: ${cause}`) };
  const now = clock.now();
  if (now >= draft.expiresAt) return { kind: "failed", ...tried };
  const retryIn = Math.min(scheduledWait(settings().retry, now - draft.acceptedAt), LONGEST_WAIT);
  return { kind: "deferred", ...tried, retryIn, warned: false };
}
