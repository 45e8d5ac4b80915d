// Stores a change to claims, together with the events that it causes.
import { isDeepStrictEqual } from "node:util";
import type { DomainEvent } from "../../config/webhooks.js";
import { hasFault } from "../../dns/finding.js";
import type { DomainClaim, SaveResult } from "../../store/domains/records.js";
import { newQueueId } from "../../store/queue/queue-id.js";
import { isWaiting, mainKey } from "./claim-keys.js";
import type { DomainsContext } from "./context.js";
import { recordsToPublish } from "./describe.js";

export interface Change {
  /** Absent for a new claim. */
  readonly before?: DomainClaim;
  readonly after: DomainClaim;
}

export async function save(
  context: DomainsContext,
  changes: readonly Change[],
  most?: number,
): Promise<SaveResult> {
  const { store, clock, log } = context;
  const now = clock.now();
  const events = changes.flatMap((change) =>
    eventsOf(change).map((event) => {
      const claim = event === "domain.deleted" ? (change.before ?? change.after) : change.after;
      return { event, claim, payload: payloadOf(event, claim, now) };
    }),
  );
  const webhooks = events.flatMap(({ event, payload }) =>
    context
      .current()
      .settings.webhooks.filter((endpoint) => endpoint.events.includes(event))
      .map(({ name }) => ({ id: `msg_${newQueueId(now)}`, endpoint: name, payload })),
  );
  const tenantEvents = events.flatMap(({ event, payload, claim: { tenant } }) =>
    tenant === "" ? [] : { tenant, event, payload },
  );
  const isRoutine = !changes.some(affectsSigning);
  const claims = changes.map(({ after }) => after);
  const result = await store.save({ claims, webhooks, tenantEvents, most, isRoutine });
  if (result !== "saved") return result;
  if (!isRoutine) context.onChange?.();
  for (const { event, claim } of events) {
    const fields = { event, domain: claim.name, tenant: claim.tenant || undefined };
    log[event === "domain.failing" ? "warn" : "info"](fields, "stored domain changed");
  }
  return result;
}

function eventsOf({ before, after }: Change): DomainEvent[] {
  if (!before) return ["domain.created"];
  if (after.status === "deleted") return before.status === "deleted" ? [] : ["domain.deleted"];
  if (before.status !== after.status) {
    return [after.status === "verified" ? "domain.verified" : "domain.lost"];
  }
  if (after.status !== "verified") return [];
  const events: DomainEvent[] = [];
  if (before.flaggedAt !== after.flaggedAt) {
    events.push(after.flaggedAt === undefined ? "domain.recovered" : "domain.failing");
  }
  if (!before.keys.some(isWaiting) && after.keys.some(isWaiting)) events.push("domain.rotating");
  if (mainKey(before).selector !== mainKey(after).selector) events.push("domain.rotated");
  return events;
}

function payloadOf(type: DomainEvent, claim: DomainClaim, now: number): string {
  const faults = claim.dns?.findings.filter((finding) => hasFault([finding])) ?? [];
  const data = {
    id: claim.id,
    domain: claim.name,
    tenant: claim.tenant || null,
    status: type === "domain.deleted" ? "deleted" : claim.status,
    createdAt: new Date(claim.createdAt).toISOString(),
    flaggedAt: claim.flaggedAt === undefined ? null : new Date(claim.flaggedAt).toISOString(),
    detail: faults[0]?.message ?? null,
    records: recordsToPublish(claim),
  };
  return JSON.stringify({ type, timestamp: new Date(now).toISOString(), data });
}

/** The return path of a claim, if its record has been seen. */
export function usableReturnPath({ returnPath, dns }: DomainClaim): string | undefined {
  return returnPath && dns?.seen.includes(returnPath.name) ? returnPath.name : undefined;
}

function affectsSigning({ before, after }: Change): boolean {
  if (before?.status !== after.status) return true;
  if (after.status !== "verified") return false;
  const cached = (claim: DomainClaim): unknown => [
    mainKey(claim).encrypted,
    usableReturnPath(claim),
  ];
  return !isDeepStrictEqual(cached(before), cached(after));
}
