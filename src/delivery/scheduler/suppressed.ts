// A recipient may complain or unsubscribe while mail for them waits. So the suppression list is
// read again just before each attempt. That also finds what a command or another relay added.
import { causeOf } from "../../base/problem.js";
import { scheduledWait } from "../../base/retry-schedule.js";
import { reply } from "../../message/smtp-reply.js";
import type { Claim, Outcome } from "../../store/queue/records.js";
import { deferAll, decideOutcomes } from "../outcomes.js";
import type { DeliveryContext } from "./context.js";

/**
 * Ends the claim if any recipient is suppressed: those get their outcome, and the others return to
 * the queue. Returns true if the claim was ended and must not be tried. It never rejects.
 */
export async function endIfSuppressed(
  claim: Claim,
  destination: string,
  context: DeliveryContext,
): Promise<boolean> {
  let reasons: ReadonlyMap<number, string> | undefined;
  try {
    reasons = await context.suppressed?.(claim);
  } catch (error) {
    await deferUnchecked(claim, destination, context, error);
    return true;
  }
  if (!reasons?.size) return false;

  const { message, recipients } = claim;
  const outcomes = recipients.map(({ position }): Outcome => {
    const reason = reasons.get(position);
    return reason === undefined
      ? { kind: "returned", position, dueSince: message.acceptedAt }
      : { kind: "suppressed", position, reason };
  });
  await context.settlement.suppress(claim, destination, outcomes);
  return true;
}

/**
 * Defers mail when the suppression list cannot be read. A delay does less harm than mail to someone
 * who has complained.
 */
function deferUnchecked(
  claim: Claim,
  destination: string,
  { clock, settings, settlement }: DeliveryContext,
  error: unknown,
): Promise<void> {
  const { retry, bounces } = settings();
  const why = reply(451, "4.3.0", `Cannot read the suppression list: ${causeOf(error)}`);
  const decisions = decideOutcomes(claim, deferAll(claim, why), {
    now: clock.now(),
    delayWarning: bounces.delayWarning,
    waitFor: () => scheduledWait(retry, 0),
  });
  return settlement.record(claim, destination, decisions);
}
