// Wires the pick-up of mail that `sealpost sendmail` has left in the drop folder. A reload can switch
// it on, and its code is loaded only then.
import type { Service } from "../base/clock.js";
import { OnDemand } from "../base/on-demand.js";
import { causeOf } from "../base/problem.js";
import type { PreparedReload } from "../base/reloading.js";
import type { Settings } from "../config/schema.js";
import { domainOf } from "../message/domain.js";
import type { NewMessage } from "../store/queue/records.js";
import type { Undeliverable } from "../submission/pickup/take.js";
import type { RelayContext } from "./context.js";
import type { MailPath } from "./mail-path.js";

export async function startSendmail(context: RelayContext, path: MailPath): Promise<void> {
  const { snapshot, lifecycle, reloader, log } = context;
  const pickup = lifecycle.add(new OnDemand(() => loadPickup(context, path)));
  const prepare = async ({ sendmail }: Settings): Promise<PreparedReload | undefined> => {
    if (!sendmail) return undefined;
    const { makeDropFolder, checkDropFolder } = await import("../submission/pickup/drop-folder.js");
    await makeDropFolder(sendmail.drop);
    for (const cause of await checkDropFolder(sendmail.drop)) {
      log.warn({ cause }, "some users cannot send local mail");
    }
    return pickup.prepare(true);
  };
  (await prepare(snapshot().settings))?.commit();
  reloader.add(prepare);
}

/** Rejects where `startSendmail` would, and resolves to its warnings. It makes no folder. */
export async function inspectSendmail({ sendmail }: Settings): Promise<string[]> {
  if (!sendmail) return [];
  return (await import("../submission/pickup/drop-folder.js")).checkDropFolder(sendmail.drop);
}

async function loadPickup(context: RelayContext, path: MailPath): Promise<() => Service> {
  const { startPickup } = await import("../submission/pickup/pickup.js");
  const { loginName } = await import("../submission/pickup/local-user.js");
  const { snapshot, store, clock, log } = context;
  return () =>
    startPickup({
      settings: () => snapshot().settings,
      submissions: path.submissions,
      async bounce(mail, once) {
        await path.delivery.enqueue({ messages: await signedBounce(mail, context, path), once });
      },
      loginName,
      state: store.state,
      clock,
      log,
    });
}

/** If it rejects, as when the key cannot sign, the drop file stays and is tried again. */
async function signedBounce(
  mail: Undeliverable,
  { snapshot, clock, log }: RelayContext,
  { submissions }: MailPath,
): Promise<readonly NewMessage[]> {
  const { reportOnRefusal } = await import("../delivery/dsn/never-queued.js");
  const { settings, directory } = snapshot();
  const { hostname, bounces } = settings;
  const domain = await directory.domain(domainOf(mail.envelope.sender) ?? "");
  const from = bounces.from ?? `postmaster@${domain?.name ?? hostname}`;
  const sign = async (quoted: Undeliverable): Promise<readonly NewMessage[]> => {
    const reporter = { hostname, from, returnSize: bounces.returnSize, now: clock.now() };
    const report = await reportOnRefusal(quoted, reporter);
    return report ? submissions.prepareReport(report) : [];
  };
  // Whatever made the relay refuse the message may also stop a bounce that contains it.
  return sign(mail).catch((error: unknown) => {
    log.error({ cause: causeOf(error) }, "cannot make a bounce that quotes local mail");
    return sign({ ...mail, message: undefined });
  });
}
