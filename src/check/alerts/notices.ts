// Turns notices into queued mail and webhooks. Each is committed with a key that can be used only
// once, so a notice is sent once even if two relays try, or one dies before it has struck the notice off.
import { DAY } from "../../base/clock.js";
import { newQueueId } from "../../store/queue/queue-id.js";
import type { Batch } from "../../store/store.js";
import type { AlertContext } from "./context.js";
import { composeMail, letterAbout } from "./mail.js";
import { updateRegister, type Alert, type Notice } from "./register.js";

const KEEP_KEYS = 30 * DAY;

export function onceFor(name: string): Batch["once"] {
  return { key: `alert-sent/${name}`, value: "", keepFor: KEEP_KEYS };
}

/** Rejects if mail cannot be signed or stored. Those notices then wait, and keep their order. */
export async function sendNotices(
  context: AlertContext,
  kind: Alert["kind"],
  notices: readonly Notice[],
): Promise<void> {
  const { snapshot, store, send, clock } = context;
  // An older notice may have been sent under a key that has since expired.
  const isDue = ({ at }: Notice): boolean => clock.now() - at < KEEP_KEYS;
  // Webhooks go first and apart, because the alert may be that no mail can be signed.
  for (const notice of notices.filter(isDue)) await queueWebhooks(context, notice);
  for (const notice of notices) {
    if (isDue(notice) && snapshot().settings.alerts?.to.length) {
      await send(composeMail(context, letterAbout(notice.alerts)), onceFor(`${notice.id}/mail`));
    }
    await updateRegister(store.state, kind, (register) => ({
      ...register,
      unsent: register.unsent.filter(({ id }) => id !== notice.id),
    }));
  }
}

async function queueWebhooks(context: AlertContext, { id, at, alerts }: Notice): Promise<void> {
  const { snapshot, store, clock, log } = context;
  const webhooks = alerts.flatMap((alert) => {
    const type = alert.clearedAt === undefined ? "alert.raised" : "alert.cleared";
    const payload = JSON.stringify({ type, timestamp: iso(at), data: dataOf(alert) });
    return snapshot()
      .settings.webhooks.filter(({ events }) => events.includes(type))
      .map(({ name }) => ({ id: `msg_${newQueueId(clock.now())}`, endpoint: name, payload }));
  });
  if (!(await store.commit({ webhooks, once: onceFor(`${id}/webhooks`) }))) return;
  for (const { kind, subject, title, clearedAt } of alerts) {
    if (clearedAt === undefined) log.warn({ kind, subject, cause: title }, "alert raised");
    else log.info({ kind, subject }, "alert cleared");
  }
}

const iso = (at: number): string => new Date(at).toISOString();

/** Every event has every field, as null where it does not apply. */
function dataOf({ domain, raisedAt, clearedAt, ...rest }: Alert): object {
  return {
    ...rest,
    domain: domain ?? null,
    raisedAt: iso(raisedAt),
    clearedAt: clearedAt === undefined ? null : iso(clearedAt),
  };
}
