// Builds a webhook's body. It is built once, when the event is stored, so every attempt sends the
// same bytes.
import type { WebhookEndpoint } from "../../config/webhooks.js";
import type { NewWebhook } from "../../store/outbox/records.js";
import { newQueueId } from "../../store/queue/queue-id.js";
import type { Fact } from "../suppression/fact.js";

type MessageEvent = Omit<Fact, "kind"> & { readonly kind: Fact["kind"] | "accepted" };

const LONGEST_DETAIL = 1000;

export function listensTo({ streams }: WebhookEndpoint, stream: string): boolean {
  return streams?.includes(stream) ?? true;
}

/** Every event has every field, as null where it is not known. Only a tenant's has `tenant`. */
export function payloadOf(fact: MessageEvent, suppresses: boolean, now: number): string {
  const data = {
    tenant: fact.tenant,
    recipient: fact.address,
    stream: fact.stream || null,
    queueId: fact.queueId ?? null,
    submissionId: fact.message ? (fact.message.submissionId ?? fact.queueId) : null,
    messageId: fact.message?.messageId ?? null,
    envelopeId: fact.message?.envid ?? null,
    from: fact.message?.from ?? null,
    subject: fact.message?.subject ?? null,
    tags: fact.message ? (fact.message.tags ?? {}) : null,
    source: fact.source,
    status: fact.status ?? null,
    detail: fact.detail?.slice(0, LONGEST_DETAIL) ?? null,
    peer: fact.peer ?? null,
    suppresses,
  };
  return JSON.stringify({
    type: `message.${fact.kind}`,
    timestamp: new Date(now).toISOString(),
    data,
  });
}

/** Makes one webhook for each endpoint that subscribes to this event. */
export function webhooksFor(
  fact: MessageEvent,
  suppresses: boolean,
  endpoints: readonly WebhookEndpoint[],
  now: number,
): NewWebhook[] {
  const asking = endpoints.filter(
    (one) => one.events.includes(fact.kind) && listensTo(one, fact.stream),
  );
  if (asking.length === 0) return [];
  const payload = payloadOf(fact, suppresses, now);
  return asking.map(({ name }) => ({ id: `msg_${newQueueId(now)}`, endpoint: name, payload }));
}
