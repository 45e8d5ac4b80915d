// A milter of ours, with or without a real Postfix in front of it.
import { execFile } from "node:child_process";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { formatMilterAddress, type MilterAddress } from "../../src/config/milter.js";
import type { RelayOptions } from "../../src/relay/relay.js";
import { startPostfix, type Postfix, type PostfixOptions } from "./postfix.js";
import { findProgram } from "./presence.js";
import { relayHome, relayIn } from "./relay.js";

/** As `relayHome`, for a milter alone on a free port. `milter` is laid over its section. */
export function milterHome(milter: object = {}, settings: object = {}) {
  const alone = { listen: undefined, upstream: undefined };
  return relayHome(0, { ...alone, milter: { address: "127.0.0.1:0", ...milter }, ...settings });
}

/** Runs it in the test's process. */
export async function milterIn(home: ReturnType<typeof milterHome>, options: RelayOptions = {}) {
  const running = await relayIn(home, options);
  return { ...running, address: running.relay.milterAddress! };
}

/** A milter's address as main.cf has it. */
export function forPostfix(address: MilterAddress) {
  return `${"path" in address ? "" : "inet:"}${formatMilterAddress(address)}`;
}

/**
 * A real Postfix for the running test, which shows all mail to these milters in order. A string is
 * written into main.cf as it is. Loopback clients may use XCLIENT to pose as others.
 */
export async function postfixWithMilters(
  milters: (MilterAddress | string)[],
  { mainCf = [], ...options }: PostfixOptions,
) {
  const list = milters.map((it) => (typeof it === "string" ? it : forPostfix(it))).join(", ");
  const postfix = await startPostfix({
    ...options,
    mainCf: [
      `smtpd_milters = ${list}`,
      "non_smtpd_milters = $smtpd_milters",
      "milter_default_action = tempfail",
      "smtpd_authorized_xclient_hosts = 127.0.0.0/8",
      "relay_domains = example.net",
      "smtpd_relay_restrictions = permit_mynetworks, reject_unauth_destination",
      ...mainCf,
    ],
    masterCf: ["pickup unix n - n 60 1 pickup"],
  });
  onTestFinished(() => postfix.stop());
  return { ...postfix, sendmail: sendmailOf(postfix) };
}

/** Gives a function that submits a message with Postfix's own sendmail command. */
function sendmailOf({ folder }: Postfix) {
  // postdrop runs with a group of its own, which must reach these two.
  chmodSync(join(folder, "queue/maildrop"), 0o733);
  chmodSync(join(folder, "queue/public"), 0o711);
  return (message: string | Buffer, to = "bob@example.net", from = "ann@example.com") =>
    new Promise<void>((resolve, reject) => {
      const args = ["-C", folder, "-i", "-f", from, to];
      const done = (error: Error | null) => (error ? reject(error) : resolve());
      execFile(findProgram("sendmail")!, args, done).stdin!.end(message);
    });
}
