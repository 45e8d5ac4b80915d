// Has scheduled mail signed when it is due. The unsigned message is leased like any other, and the
// commit that stores its signed copies removes it, but only if that lease still holds. So however many
// relays try, and wherever one crashes, exactly one set of copies is ever stored. Cancelling or
// rescheduling revokes the lease, and so either comes wholly before that commit or finds nothing to do.
import { MINUTE } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { scheduledWait } from "../../base/retry-schedule.js";
import { Refusal, reply } from "../../message/smtp-reply.js";
import { SCHEDULED, type Claim, type Outcome } from "../../store/queue/records.js";
import type { DeliveryContext } from "./context.js";

const AT_ONCE = 10;
const LONGEST_WAIT = 5 * MINUTE;

/**
 * Signs a few due messages of each stream. Each tenant's streams have names of their own, so one
 * tenant's campaign does not delay another's reminder. Returns whether more may be due.
 */
export async function signDueMail(context: DeliveryContext): Promise<boolean> {
  const { store, leases, stopping, settlement } = context;
  let more = false;
  for (const queue of await store.scheduledQueues()) {
    if (stopping.aborted || settlement.stalled) return false;
    if (queue.destination !== SCHEDULED || queue.dueIn > 0) continue;
    const claims = await leases.acquire(AT_ONCE, () => store.claim(queue, AT_ONCE));
    await Promise.all(claims.map((claim) => sign(claim, context)));
    more ||= claims.length === AT_ONCE;
  }
  return more;
}

async function sign(claim: Claim, context: DeliveryContext): Promise<void> {
  const { signScheduled, leases, settlement, consequences, log } = context;
  try {
    if (!signScheduled) throw new Error("This relay cannot sign scheduled mail");
    await signScheduled(claim);
    leases.release(claim);
  } catch (error) {
    const cause = causeOf(error instanceof Refusal ? (error.cause ?? error) : error);
    const outcomes = unsigned(claim, error, context);
    const fate = outcomes[0]?.kind === "failed" ? "it has failed" : "it waits";
    log.error({ queueId: claim.message.id, cause }, `cannot sign scheduled mail; ${fate}`);
    await settlement.end(claim, SCHEDULED, outcomes, consequences?.(claim, outcomes));
  }
}

/** The mail is deferred until its lifetime is over, and is then kept for the operator as failed. */
function unsigned(claim: Claim, error: unknown, { clock, settings }: DeliveryContext): Outcome[] {
  const { sendAt = 0, expiresAt } = claim.message;
  const damage = claim.damage?.();
  // A tenant reads this reply, and only a refusal's text is written for clients.
  const why = damage ?? (error instanceof Refusal ? error.reply.text : "the relay's log says why");
  // The stage keeps the failure from being taken for one of the recipient's address.
  const tried = { reply: reply(451, "4.3.5", `Cannot be signed: ${why}`), stage: "mail" } as const;
  const now = clock.now();
  const wait = scheduledWait(settings().retry, Math.max(now - sendAt, 0));
  const retryIn = Math.min(wait, LONGEST_WAIT);
  return claim.recipients.map(({ position }) =>
    damage !== undefined || now >= expiresAt
      ? { kind: "failed", position, ...tried }
      : { kind: "deferred", position, ...tried, retryIn, warned: false },
  );
}
