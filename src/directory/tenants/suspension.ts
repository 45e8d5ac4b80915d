// A suspended tenant's mail is accepted and held, and resuming the tenant releases it.
//
// Submission holds new mail, and `reconcile` holds what was queued already. A relay may learn of
// the change a moment late, and a process may die half way through the queue. So the store keeps
// the tenant marked until some relay has reconciled it once more, a few seconds later.
import type { QueueAdmin } from "../../store/queue/queue-admin.js";
import type { Counts } from "../../store/tenants/records.js";

const suspensionOf = (tenant: string): string => `the suspension of tenant ${tenant}`;

/** The reason that the queue shows. It is the one that `QueueAdmin.act` writes for a hold. */
export function heldReason(tenant: string): string {
  return `Held by ${suspensionOf(tenant)}`;
}

/**
 * Holds or releases a tenant's mail, and returns the number of recipients. Mail that the guard or
 * the operator held has another reason, and stays held.
 */
export async function reconcile(
  queue: Pick<QueueAdmin, "act">,
  tenant: string,
  suspended: boolean,
): Promise<number> {
  const held = { tenant, state: "held", reason: heldReason(tenant) } as const;
  const { recipients } = await (suspended
    ? queue.act("hold", { tenant, state: "queued" }, suspensionOf(tenant))
    : queue.act("release", held, `the end of ${suspensionOf(tenant)}`));
  return recipients;
}

interface Limits {
  readonly bounceRate?: number;
  readonly complaintRate?: number;
}

const percent = (rate: number): string => `${Number((rate * 100).toFixed(2))}%`;

/** Says which rate has reached its limit, if one has. */
export function excessiveRate(
  { sent, bounced, complained }: Counts,
  { bounceRate = Infinity, complaintRate = Infinity }: Limits,
): string | undefined {
  if (bounced / sent >= bounceRate) {
    return `${bounced} of ${sent} recipients bounced, and the limit is ${percent(bounceRate)}`;
  }
  const arrived = sent - bounced;
  if (arrived <= 0 || complained / arrived < complaintRate) return undefined;
  return `${complained} of ${arrived} recipients complained, and the limit is ${percent(complaintRate)}`;
}
