import { onTestFinished } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import type { Inbox, IsWanted } from "../../../src/check/loop/inbox.js";
import { runCheck, type CheckContext, type CheckPlan } from "../../../src/check/loop/run.js";
import { relaySchema } from "../../../src/config/check.js";
import { parseSettings } from "../../../src/config/load.js";
import { openStore } from "../../../src/store/open.js";
import { testDns } from "../../support/dns.js";
import { relayHome, relayIn } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";

export const KEY_NAME = "s1._domainkey.example.com";

/** This bounds a hang. A test that needs the time to run out calls `expire`. */
const TIMEOUT = 100_000;

/**
 * The system's clock, but for its date, for a check's time-out, which `expire` brings on, and for
 * its first pauses between looks, which are cut short.
 */
export function steeredClock(ahead = 0) {
  const clock = {
    ...systemClock,
    now: () => Date.now() + ahead,
    expire: () => {},
    after(delay: number, callback: () => void) {
      if (delay === TIMEOUT) clock.expire = callback;
      return systemClock.after(delay < 1000 ? delay / 10 : delay, callback);
    },
  };
  return clock;
}

type Opener = (wanted: IsWanted, signal: AbortSignal, parts: CheckContext) => Promise<Inbox>;

const emptyMailbox: Opener = async () => ({ name: "INBOX", search: () => [], async close() {} });

/** A relay with its DNS and its next hop, and a function that checks it. */
export async function loop(settings: object = {}, open = emptyMailbox) {
  const next = await scriptedServer();
  const home = relayHome(next.port, settings);
  const dns = await testDns({
    [KEY_NAME]: { txt: home.dns[KEY_NAME] },
    "_dmarc.example.com": { txt: "v=DMARC1; p=reject" },
  });
  const { port, relay } = await relayIn(home);
  const { queue } = parseSettings(home.settings, home.folder);
  const store = await openStore(queue.url, { visitor: true });
  onTestFinished(() => store.close());

  function check(plan: Partial<CheckPlan> = {}, more: Partial<CheckContext> = {}) {
    const parts: CheckContext = {
      resolver: dns.resolver,
      clock: steeredClock(),
      store,
      openInbox: (wanted, signal) => open(wanted, signal, parts),
      ...more,
    };
    const usual = { from: "postmaster@example.com", to: "probe@example.net", timeout: TIMEOUT };
    const own = relaySchema.parse(`smtp://127.0.0.1:${port}`);
    return runCheck({ ...usual, relay: own, ...plan }, parts);
  }
  return { check, next, dns, store, port, relay };
}
