import { Option, type Command } from "commander";
import { systemClock as clock } from "../../base/clock.js";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { listeningInbox, folderInbox } from "../../check/loop/inbox.js";
import { formatCheck } from "../../check/loop/report-text.js";
import { runCheck, type CheckContext, type CheckPlan } from "../../check/loop/run.js";
import { throwawayTls } from "../../check/mailbox/certificate.js";
import { ownRelay } from "../../check/submit.js";
import type { CheckSettings } from "../../config/check.js";
import type { Settings } from "../../config/schema.js";
import { mailAddress } from "../../config/values.js";
import { createResolver, type ZoneResolver } from "../../dns/resolver.js";
import type { Store } from "../../store/store.js";
import { printDatedJson } from "../json.js";
import { addressArgument, endpointArgument, relayArgument } from "../options/address-arguments.js";
import { durationArgument } from "../options/arguments.js";
import { outboundSettings } from "../outbound-settings.js";
import { negativeResult, note, print } from "../output.js";
import { queueIfReachable } from "../queue-access.js";
import { configOption, settingsFrom, type ConfigOptions } from "../settings-option.js";

interface Options extends ConfigOptions, Partial<Omit<CheckSettings, "imap">> {
  readonly thorough?: boolean;
  readonly keep?: boolean;
  readonly quiet?: boolean;
  readonly json?: boolean;
}

const SECTIONS = [
  "check",
  "hostname",
  "listen",
  "domains",
  "defaultDomain",
  "queue",
  "dns",
] as const;

type Needed = Pick<Settings, (typeof SECTIONS)[number]>;

const EXAMPLES = `
The probe is fetched from the mailbox that check.imap names in the settings, unless --saved or
--listen is given. Exits 0 where every probe arrives with its signature intact, 2 for wrong
settings, and otherwise 1. The output starts with PASS, FAIL, or UNKNOWN where the mailbox or DNS
could not be read.

Examples:
  sealpost check --to probe@example.net
  sealpost check --to probe@example.net --thorough --timeout 5m
  sealpost check --to probe@check.example.net --listen 0.0.0.0:2526`;

export function define(command: Command): void {
  const time = durationArgument("90s or 5m");
  command
    .description(
      "Send a test message (a probe) through the running relay to a real mailbox, fetch it from there, and verify its signature against live DNS. If a server on the way changed the message, it says how.",
    )
    .option(
      "--to <address>",
      "where to send it (default: check.to, or the IMAP user)",
      addressArgument,
    )
    .option(
      "--from <address>",
      "the address to send it from (default: postmaster at your first domain)",
      addressArgument,
    )
    .option("--thorough", "also send 8-bit, long-line, HTML and attachment probes")
    .option("--timeout <time>", "how long the whole check may take (default: 2m)", time)
    .addOption(
      new Option("--saved <folder>", "fetch it from a `sealpost mailbox --save`").conflicts(
        "listen",
      ),
    )
    .option(
      "--listen <address>",
      "run a test mailbox on this address, and wait for the probe there",
      endpointArgument,
    )
    .option("--relay <url>", "the relay (default: its listener in the settings)", relayArgument)
    .option(
      "--trust-receiver",
      "pass if the receiver verified the signature, even if it then changed the stored copy",
    )
    .option("--keep", "leave the probes in the mailbox, or in the queue")
    .option("-q, --quiet", "show no progress")
    .option("--json", "print the result as JSON")
    .addOption(configOption())
    .addHelpText("after", EXAMPLES)
    .action(check);
}

async function check(options: Options): Promise<void> {
  const settings = await settingsFrom(options, ...SECTIONS);
  const progress = (line: string): void => (options.quiet ? undefined : note(printable(line)));
  const resolver = createResolver(settings.dns.servers);
  const opener = openerFor(options, settings, resolver);
  const plan = planFor(options, settings);
  const store = await queueIfReachable(settings.queue.url, (cause) =>
    progress(`Going on without the queue, so a failure will be explained in less detail. ${cause}`),
  );
  try {
    const report = await runCheck(plan, {
      settings: {
        ...(await outboundSettings(options)),
        domains: settings.domains,
        dns: settings.dns,
      },
      resolver,
      clock,
      store,
      progress,
      openInbox: opener(store),
    });
    progress("");
    if (options.json) printDatedJson(report);
    else print(formatCheck(report));
    if (report.result !== "pass") negativeResult();
  } finally {
    await store?.close();
  }
}

function planFor(options: Options, { check: usual, ...settings }: Needed): CheckPlan {
  const to = options.to ?? usual.to ?? mailAddress.safeParse(usual.imap?.login.user).data;
  if (to === undefined) throw new Problem("Say where the probe goes: --to ADDRESS, or check.to.");
  const [first] = settings.domains.keys();
  const advice = "Name the relay: --relay smtp://HOST:PORT, or check.relay.";
  return {
    to,
    from: options.from ?? usual.from ?? `postmaster@${settings.defaultDomain ?? first}`,
    relay: options.relay ?? usual.relay ?? ownRelay(settings.listen, advice),
    timeout: options.timeout ?? usual.timeout,
    trustReceiver: options.trustReceiver ?? usual.trustReceiver,
    thorough: options.thorough,
    keep: options.keep,
  };
}

function openerFor(
  options: Options,
  { check: usual, hostname }: Needed,
  resolver: ZoneResolver,
): (store: Store | undefined) => CheckContext["openInbox"] {
  const { saved, listen } = (options.saved ?? options.listen) ? options : usual;
  const { imap } = usual;
  if (saved !== undefined) return () => (wanted) => folderInbox(saved, wanted);
  if (listen) {
    return () => async (wanted) => {
      const tls = await throwawayTls(hostname, clock.now());
      // The mailbox gets a name of its own. A relay takes a server with the relay's name for a
      // loop, and refuses to deliver to it.
      const own = { address: listen, hostname: `check.${hostname}` };
      return listeningInbox({ ...own, resolver, clock, tls }, wanted);
    };
  }
  if (!imap) {
    throw new Problem(
      "There is nowhere to look for the probe. Put the mailbox in the settings:\n\n" +
        "  check:\n    imap: { url: imaps://imap.example.net, user: probe@example.net, password: SECRET }\n\n" +
        "Or use a test mailbox, with --listen ADDRESS or --saved FOLDER.",
    );
  }
  return (store) => async (wanted, signal) => {
    const { imapInbox } = await import("../../check/loop/imap-inbox.js");
    const given = { resolver, clock, signal, state: store?.state, setting: "check.imap" };
    return imapInbox(imap, given, wanted);
  };
}
