// Decides what to store for each recipient after an attempt, and which report the sender gets.
// These functions are pure.
import { formatDuration } from "../base/clock.js";
import type { Notify } from "../message/envelope.js";
import { formatReply, reply, type SmtpReply } from "../message/smtp-reply.js";
import type { Claim, MessageFacts, Outcome, QueuedRecipient } from "../store/queue/records.js";
import type { RecipientResult } from "./agents/agent.js";
import type { Attempt } from "./attempt.js";

type AttemptOutcome = Exclude<Outcome, { kind: "returned" | "suppressed" }>;

/** What a delivery report tells the sender about a recipient. */
export type ReportKind = "refused" | "expired" | "delayed" | "relayed";

export interface Decision {
  readonly recipient: QueuedRecipient;
  readonly result: RecipientResult;
  readonly outcome: AttemptOutcome;
  /** The report that the sender gets, if any. */
  readonly reportKind?: ReportKind;
  /** True if no attempt was made. The result then only says why the mail is waiting. */
  readonly untried?: boolean;
}

export interface DecisionContext {
  readonly now: number;
  readonly delayWarning: number;
  /** How long a deferred recipient waits. */
  readonly waitFor: (recipient: QueuedRecipient) => number;
  /** Whether we cut the attempt short. It then neither expires the message nor delays its retry. */
  readonly interrupted?: boolean;
}

/** What a recipient with no NOTIFY parameter gets. RFC 3461 §4.1 leaves the choice to us. */
const DEFAULT_NOTIFY: readonly Notify[] = ["FAILURE", "DELAY"];

const NO_RESULT: RecipientResult = {
  kind: "deferred",
  reply: reply(451, "4.3.0", "The attempt gave no result for this recipient"),
  remote: false,
};

/** Builds an attempt that defers every recipient with a reply of our own. */
export function deferAll(claim: Claim, reason: SmtpReply, peer?: string): Attempt {
  const result = { kind: "deferred", reply: reason, remote: false } as const;
  return { results: claim.recipients.map(() => result), peer, dsnPassedOn: false };
}

export function isOwedWarning(message: MessageFacts, recipient: QueuedRecipient): boolean {
  return !recipient.warned && isWanted("DELAY", message, recipient);
}

export function decideOutcomes(claim: Claim, attempt: Attempt, when: DecisionContext): Decision[] {
  const damage = claim.damage?.();
  return claim.recipients.map((recipient, index) => {
    const result = attempt.results[index] ?? NO_RESULT;
    if (damage && result.kind !== "accepted") return failDamaged(claim.message, recipient, damage);
    const { outcome, reportKind } = decide(claim.message, recipient, result, attempt, when);
    return { recipient, result, outcome, reportKind };
  });
}

/** RFC 5321 §6.1: nothing is reported to the null sender, so reports cannot loop. */
function isWanted(event: Notify, message: MessageFacts, recipient: QueuedRecipient): boolean {
  return message.sender !== "" && (recipient.notify ?? DEFAULT_NOTIFY).includes(event);
}

/** A damaged message is kept for the operator as `failed`, and its sender is told to send again. */
function failDamaged(message: MessageFacts, recipient: QueuedRecipient, damage: string): Decision {
  const text = `The stored copy of ${message.id} is damaged: ${damage}. It must be sent again`;
  const result = { kind: "refused", reply: reply(554, "5.3.0", text), remote: false } as const;
  const outcome = { kind: "failed", position: recipient.position, reply: result.reply } as const;
  const reportKind = isWanted("FAILURE", message, recipient) ? "refused" : undefined;
  return { recipient, result, outcome, reportKind };
}

function decide(
  message: MessageFacts,
  recipient: QueuedRecipient,
  result: RecipientResult,
  { peer, dsnPassedOn }: Attempt,
  when: DecisionContext,
): Pick<Decision, "outcome" | "reportKind"> {
  const tried = { position: recipient.position, reply: result.reply, peer };
  const wants = (event: Notify): boolean => isWanted(event, message, recipient);

  if (result.kind === "accepted") {
    // RFC 3461 §5.2.2: a next hop without DSN will never report success, so we report "relayed".
    const reportKind = wants("SUCCESS") && !dsnPassedOn ? "relayed" : undefined;
    return { outcome: { kind: "delivered", ...tried }, reportKind };
  }

  const kind = message.sender === "" ? "failed" : "bounced";
  if (result.kind === "refused") {
    const outcome = { kind, ...tried, stage: result.stage } as const;
    return { outcome, reportKind: wants("FAILURE") ? "refused" : undefined };
  }
  if (when.interrupted) {
    return { outcome: { kind: "deferred", ...tried, retryIn: 0, warned: recipient.warned } };
  }
  if (when.now >= message.expiresAt) {
    const outcome = { kind, ...tried, reply: expiry(message, result.reply, when.now) } as const;
    return { outcome, reportKind: wants("FAILURE") ? "expired" : undefined };
  }

  const owed = isOwedWarning(message, recipient);
  const warnIn = owed ? message.acceptedAt + when.delayWarning - when.now : Infinity;
  const warns = warnIn <= 0;
  // Retry no later than the delay warning or the expiry is due, so that neither comes late.
  const deadline = Math.min(message.expiresAt - when.now, warns ? Infinity : warnIn);
  const retryIn = Math.min(when.waitFor(recipient), deadline);
  const warned = recipient.warned || warns;
  const outcome = { kind: "deferred", ...tried, retryIn, warned } as const;
  return { outcome, reportKind: warns ? "delayed" : undefined };
}

/**
 * The reply for expired mail. Its status, 4.4.7 (RFC 3463 §3.5), does not mark the address as bad.
 */
function expiry(message: MessageFacts, last: SmtpReply, now: number): SmtpReply {
  const age = formatDuration(now - message.acceptedAt);
  return reply(451, "4.4.7", `Gave up after ${age}. The last attempt ended: ${formatReply(last)}`);
}
