// Checks stored domains in the background. The time of each claim's next check is in the store, so
// relays share the work, and neither a restart nor a reload repeats any of it.
import { HOUR, MINUTE, pause, repeat, SECOND, type Service } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { DomainClaim } from "../../store/domains/records.js";
import { checkClaim, openRound } from "./check.js";
import { mainKey } from "./claim-keys.js";
import type { DomainsContext } from "./context.js";
import { reencryptAll, secretUse } from "./secret.js";

const POLL_INTERVAL = 10 * SECOND;
/** A relay starts at most this many checks in a second, however many are overdue. */
const AT_ONCE = 8;
/** If a relay dies during a check, another repeats it after this time. */
const LEASE_TIME = 10 * MINUTE;

export function watchStoredDomains(context: DomainsContext): Service {
  const { store, clock, log } = context;
  const failed = (error: unknown, domain?: string): void =>
    log.error({ domain, cause: causeOf(error) }, "cannot check stored domains");

  const checkDue = async (stopping: AbortSignal): Promise<void> => {
    while (!stopping.aborted) {
      const due = await store.leaseDue(AT_ONCE, LEASE_TIME);
      await Promise.all(
        due.map((claim) =>
          check(context, claim, stopping).catch((error: unknown) => failed(error, claim.name)),
        ),
      );
      if (due.length < AT_ONCE) return;
      await pause(clock, SECOND, stopping);
    }
  };

  let reviewed: unknown;
  const reviewNewSecret = async (stopping: AbortSignal): Promise<void> => {
    const { box } = context.current();
    if (box !== reviewed) await reviewSecret(context, stopping);
    reviewed = box;
  };
  const services = [
    repeat(clock, POLL_INTERVAL, checkDue, failed),
    repeat(clock, SECOND, reviewNewSecret, (error) =>
      log.debug({ cause: causeOf(error) }, "cannot review directory.secret"),
    ),
  ];
  return {
    async stop() {
      await Promise.all(services.map((one) => one.stop()));
    },
  };
}

async function check(
  context: DomainsContext,
  claim: DomainClaim,
  stopping: AbortSignal,
): Promise<void> {
  const { dns, directory } = context.current().settings;
  const now = context.clock.now();
  const isRotating =
    claim.status !== "pending" &&
    (claim.keys.some((key) => key.state !== "active") ||
      now - mainKey(claim).since >= (directory.rotate ?? Infinity));
  if (dns.checkKeys || isRotating) {
    await checkClaim(openRound(context, stopping), claim, { stopping });
  } else {
    await context.store.save({ claims: [{ ...claim, checkAt: now + 6 * HOUR }], isRoutine: true });
  }
}

/** Moves keys from an older secret to the first one, and reports keys that no secret opens. */
async function reviewSecret(context: DomainsContext, stopping: AbortSignal): Promise<void> {
  const { log } = context;
  const { older, unreadable } = await secretUse(context);
  if (unreadable > 0) {
    const remedy = "Their mail is deferred. Put the earlier secret back in directory.secret.";
    log.error({ domains: unreadable, remedy }, "stored keys are under another secret");
  }
  if (older === 0) return;
  await reencryptAll(context, stopping);
  log.info({ ...(await secretUse(context)) }, "stored keys encrypted again");
}
