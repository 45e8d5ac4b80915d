// The event `accepted`: a recipient's signed copy has been queued. It is sent only to endpoints
// that list it, and is neither counted nor added to history, which record acceptance already.
import type { WebhookEndpoint } from "../../config/webhooks.js";
import type { NewMessage } from "../../store/queue/records.js";
import type { Records } from "../../store/records.js";
import { payloadOf, webhooksFor } from "./payload.js";

const kind = "accepted";

/** The enqueue hook. A tenant's endpoints are known only to the commit, so it is always told. */
export function acceptedOnEnqueue(
  messages: readonly NewMessage[],
  endpoints: readonly WebhookEndpoint[],
  now: number,
): Records | undefined {
  const isListed = endpoints.some(({ events }) => events.includes(kind));
  const facts = messages.flatMap((message) => {
    const { stream, tenant, id: queueId, reportOn, recipients } = message;
    if (reportOn !== undefined || (!isListed && tenant === undefined)) return [];
    const about = { kind, stream, tenant, queueId, message, source: "submission" } as const;
    return recipients.flatMap(({ address, state }) =>
      state === "suppressed" ? [] : { ...about, address },
    );
  });
  if (facts.length === 0) return undefined;
  return {
    webhooks: facts.flatMap((fact) => webhooksFor(fact, false, endpoints, now)),
    tenantEvents: facts.flatMap(({ tenant, ...fact }) =>
      tenant === undefined
        ? []
        : { tenant, event: kind, payload: payloadOf({ tenant, ...fact }, false, now) },
    ),
  };
}
