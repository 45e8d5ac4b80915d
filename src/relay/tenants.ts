// Wires tenants, if `directory` is set: their tokens, their webhooks and their suspension.
import type { TenantServices } from "../admin/tenant-services.js";
import { repeat, SECOND, type Clock } from "../base/clock.js";
import { causeOf } from "../base/problem.js";
import type { Settings } from "../config/schema.js";
import type { GuardedSnapshot } from "../signing/guarded-snapshot.js";
import type { Store } from "../store/store.js";
import type { RelayContext } from "./context.js";

/** Adds the tenants and their tokens to the directory of each snapshot. */
export async function withTenants(
  current: () => GuardedSnapshot,
  store: Store,
  clock: Clock,
): Promise<() => GuardedSnapshot> {
  if (!current().settings.directory) return current;
  const { TenantDirectory } = await import("../directory/tenants/tenant-directory.js");
  const { openTenants } = await import("../store/tenants/view.js");
  const tenants = new TenantDirectory(openTenants(store.access), () => current().settings, clock);
  let [base, extended]: (GuardedSnapshot | undefined)[] = [];
  return () => {
    if (extended && base === current()) return extended;
    base = current();
    const { directory } = base;
    const token: typeof directory.token = async (secret) =>
      (await directory.token(secret)) ?? tenants.token(secret);
    return (extended = { ...base, directory: { ...directory, token, tenants } });
  };
}

export async function startTenants(context: RelayContext): Promise<TenantServices | undefined> {
  const { snapshot, store, clock, log, lifecycle, reloader } = context;
  const { tenants } = snapshot().directory;
  if (!tenants) return undefined;
  const { TenantAdmin } = await import("../directory/tenants/tenant-admin.js");
  const { TenantEndpoints } = await import("../feedback/webhooks/tenant-endpoints.js");
  const { startWebhooks } = await import("../feedback/webhooks/sender.js");
  const { openOutbox } = await import("../store/outbox/view.js");
  const { openTenants } = await import("../store/tenants/view.js");
  const settings = (): Settings => snapshot().settings;
  const admin = new TenantAdmin({ ...context, settings, changed: () => tenants.changed() });
  const endpoints = new TenantEndpoints({
    ...context,
    settings,
    tenants: openTenants(store.access),
  });
  const every = (interval: number, task: () => Promise<void>, failure: string): void => {
    const failed = (error: unknown): void => log.error({ cause: causeOf(error) }, failure);
    lifecycle.add(repeat(clock, interval, task, failed));
  };
  every(2 * SECOND, () => admin.reconcileAll(), "cannot hold or release a tenant's mail");
  every(5 * SECOND, () => admin.suspendByRate(), "cannot check the tenants' rates");
  every(SECOND / 2, () => endpoints.refresh(), "cannot read the tenants' webhooks");
  const outbox = openOutbox(store.access);
  lifecycle.add(startWebhooks({ ...context, outbox, endpoints: () => endpoints.due }));

  const reencrypt = (): Promise<void> =>
    endpoints.reencrypt().catch((error: unknown) => {
      log.error(
        { cause: causeOf(error) },
        "cannot move webhook secrets to the new directory.secret",
      );
    });
  await reencrypt();
  reloader.afterReload(reencrypt);
  return { admin, endpoints };
}
