// Decides what follows when a recipient is delivered to, bounces, complains or unsubscribes: a
// suppression, webhooks and counts. These functions only build the records. The caller stores them
// in the same commit as their cause.
import { DAY } from "../../base/clock.js";
import type { WebhookEndpoint } from "../../config/webhooks.js";
import { domainOf } from "../../message/domain.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { Count, Counter } from "../../store/feedback/records.js";
import type { Claim, MessageFacts, NewMessage, Outcome } from "../../store/queue/records.js";
import type { Batch } from "../../store/store.js";
import type { NewSuppression } from "../../store/suppressions/records.js";
import { listensTo, payloadOf, webhooksFor } from "../webhooks/payload.js";
import { isDeadAddress } from "./dead-address.js";
import type { Fact } from "./fact.js";
import { quotedReply } from "./quoted-reply.js";

/** The settings that decide what follows. */
export interface FeedbackRules {
  readonly streams: readonly {
    readonly name: string;
    readonly suppress?: boolean;
  }[];
  readonly webhooks: readonly WebhookEndpoint[];
}

/**
 * A missing domain is suppressed only for a time. It may be renewed, or our resolver may have been
 * wrong.
 */
const NO_SUCH_DOMAIN = { status: "5.1.2", holdsFor: 30 * DAY };

type Consequences = Pick<Batch, "suppressions" | "webhooks" | "counts" | "tenantEvents">;

/** Whether a suppression list applies: always to a tenant's mail, and otherwise by its stream. */
export function suppresses(
  { streams }: FeedbackRules,
  { stream, tenant }: Pick<MessageFacts, "stream" | "tenant">,
): boolean {
  return tenant !== undefined || streams.some((one) => one.name === stream && one.suppress);
}

const concerns = (rules: FeedbackRules, message: MessageFacts): boolean =>
  message.reportOn === undefined &&
  (suppresses(rules, message) || rules.webhooks.some((one) => listensTo(one, message.stream)));

/**
 * A bounce or a complaint suppresses the address in every stream, because a dead address is dead
 * for all, and a complaint harms the reputation that they share. An unsubscribe applies to its own
 * stream only.
 */
function suppressionFor(fact: Fact, applies: boolean, now: number): NewSuppression | undefined {
  const { kind, tenant, address, source, queueId, status = "", detail = "" } = fact;
  const entry = { tenant, address, source, queueId, detail };
  // An unsubscribe link that we sent is honoured, even if its stream's settings have changed since.
  if (kind === "unsubscribed" && (fact.stream !== "" || tenant !== undefined)) {
    return { ...entry, reason: "unsubscribe", stream: fact.stream };
  }
  if (!applies) return undefined;
  if (kind === "complained") return { ...entry, reason: "complaint" };
  if (kind !== "bounced" || fact.unattributed) return undefined;
  if (!isDeadAddress({ status, text: detail, address, peer: fact.peer })) return undefined;
  const lapses = quotedReply(status, detail).status === NO_SUCH_DOMAIN.status;
  return {
    ...entry,
    reason: "bounce",
    ...(lapses && { expiresAt: now + NO_SUCH_DOMAIN.holdsFor }),
  };
}

function countsFor({ kind, source, stream, address }: Fact): Count[] {
  if (kind === "deferred") return [];
  // Only a delivery attempt counts as sent. Mail that bounces in a later report was counted
  // already.
  const counters: Counter[] = source === "delivery" && kind !== "suppressed" ? ["sent"] : [];
  if (kind !== "delivered") counters.push(kind);
  return counters.map((counter) => ({ stream, domain: domainOf(address) ?? "", counter }));
}

function follow(facts: readonly Fact[], rules: FeedbackRules, now: number): Consequences {
  const each = facts.map((fact) => {
    const applies = suppresses(rules, fact);
    const suppression = suppressionFor(fact, applies, now);
    const webhooks = webhooksFor(fact, suppression !== undefined, rules.webhooks, now);
    return { fact, suppression, webhooks, counts: applies ? countsFor(fact) : [] };
  });
  const tenantEvents = each.flatMap(({ fact, suppression, counts }) => {
    const { tenant, kind: event } = fact;
    if (tenant === undefined) return [];
    const payload = payloadOf(fact, suppression !== undefined, now);
    return { tenant, event, payload, counters: counts.map(({ counter }) => counter) };
  });
  return {
    suppressions: each.flatMap(({ suppression }) => suppression ?? []),
    webhooks: each.flatMap(({ webhooks }) => webhooks),
    counts: each.flatMap(({ counts }) => counts),
    ...(tenantEvents.length > 0 && { tenantEvents }),
  };
}

/**
 * The consequences of something that we learn after delivery, with a line for the message's
 * history.
 */
export function consequencesOf(
  fact: Fact,
  rules: FeedbackRules,
  now: number,
): Consequences & Pick<Batch, "events"> {
  const { queueId, position, kind, source, detail } = fact;
  const event = { position, kind, detail: detail ? `by ${source}: ${detail}` : `by ${source}` };
  return { ...follow([fact], rules, now), events: queueId ? [{ queueId, ...event }] : [] };
}

/** The consequences of one delivery attempt's outcomes. */
export function deliveryConsequences(
  { message, recipients }: Claim,
  outcomes: readonly Outcome[],
  rules: FeedbackRules,
  now: number,
): Consequences {
  if (!concerns(rules, message)) return {};
  const addresses = new Map(recipients.map(({ position, address }) => [position, address]));
  const facts = outcomes.flatMap((outcome): Fact[] => {
    const address = addresses.get(outcome.position);
    if (outcome.kind === "returned" || address === undefined) return [];
    const { stream, tenant, id: queueId } = message;
    const about = { address, stream, tenant, queueId, message };
    if (outcome.kind === "suppressed") {
      return [{ kind: outcome.kind, ...about, detail: outcome.reason, source: "delivery" }];
    }
    const { kind, reply, peer, stage } = outcome;
    // A refusal after DATA can be about a recipient, but with several we cannot tell which.
    const shared = (stage === "data" || stage === "dot") && recipients.length > 1;
    const unattributed = stage === "mail" || shared;
    const said = { status: reply.status, detail: formatReply(reply), source: "delivery" };
    return [{ kind: kind === "failed" ? "bounced" : kind, ...about, ...said, peer, unattributed }];
  });
  return follow(facts, rules, now);
}

/** The enqueue hook that makes webhooks and counts for recipients who are suppressed already. */
export function suppressedOnEnqueue(
  messages: readonly NewMessage[],
  rules: FeedbackRules,
  now: number,
): Consequences | undefined {
  const facts: Fact[] = [];
  for (const message of messages) {
    for (const { address, state, reason: detail } of message.recipients) {
      if (state !== "suppressed") continue;
      const { stream, tenant, id: queueId } = message;
      facts.push({
        kind: state,
        address,
        stream,
        tenant,
        queueId,
        message,
        detail,
        source: "submission",
      });
    }
  }
  return facts.length > 0 ? follow(facts, rules, now) : undefined;
}
