import { hostname as machineName } from "node:os";
import type { SecureContext } from "node:tls";
import type { Command } from "commander";
import { systemClock as clock } from "../../base/clock.js";
import { silentLog, type Log } from "../../base/log/log.js";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { throwawayTls } from "../../check/mailbox/certificate.js";
import { createReplier, type ReplyOutcome } from "../../check/mailbox/replies.js";
import { formatMailboxReport } from "../../check/mailbox/report-text.js";
import { saverFor } from "../../check/mailbox/saved.js";
import { startMailbox, type Delivered } from "../../check/mailbox/server.js";
import { ownRelay, submitMail } from "../../check/submit.js";
import type { RelayUpstream } from "../../config/upstream.js";
import { formatEndpoint, type Endpoint } from "../../config/values.js";
import { createResolver, type Resolver } from "../../dns/resolver.js";
import { canonicalDomain } from "../../message/domain.js";
import { jsonLine } from "../json.js";
import {
  addressArgument,
  dnsServerArgument,
  endpointArgument,
  relayArgument,
} from "../options/address-arguments.js";
import { parsedBy } from "../options/arguments.js";
import { note, written } from "../output.js";
import { configOption, optionalSettingsFrom, type ConfigOptions } from "../settings-option.js";
import { stopSignal } from "../stop-signal.js";

interface Options extends ConfigOptions {
  readonly listen?: Endpoint;
  readonly hostname?: string;
  readonly accept?: string[];
  readonly cert?: string;
  readonly key?: string;
  readonly dnsServer?: Endpoint;
  readonly save?: string;
  readonly reply?: string[];
  readonly replyFrom?: string;
  readonly relay?: RelayUpstream;
  readonly json?: boolean;
}

const USUAL_ADDRESS = { host: "127.0.0.1", port: 2526 };

const EXAMPLES = `
It needs no settings file. Where there is one, it takes dns.servers, and the relay for replies.

Examples:
  sealpost mailbox
  sealpost mailbox --listen 0.0.0.0:25 --accept check.example.net --save received
  sealpost mailbox --reply example.com --reply-from check@example.com`;

export function define(command: Command): void {
  const domain = parsedBy("a domain, such as example.com", canonicalDomain);
  const domains = (value: string, earlier: string[] = []): string[] => [
    ...earlier,
    ...value.split(",").map((each) => domain(each.trim())),
  ];
  const usual = formatEndpoint(USUAL_ADDRESS);
  command
    .description(
      "Run a test mailbox: an SMTP server that reports on each message as a receiver would, with DKIM, SPF, DMARC and the bulk-sender rules of Gmail, Yahoo and Microsoft. It passes no mail on.",
    )
    .option(
      "--listen <address>",
      `the address and port on which to accept mail (default: ${usual})`,
      endpointArgument,
    )
    .option(
      "--hostname <name>",
      "its name in greetings and results (default: this machine's)",
      domain,
    )
    .option("--accept <domain>", "take mail only for this domain; may be repeated", domains)
    .option("--cert <file>", "a certificate for STARTTLS (default: a self-signed one)")
    .option("--key <file>", "the certificate's key")
    .option("--dns-server <address>", "ask this DNS server", dnsServerArgument)
    .option("--save <folder>", "keep the latest messages there, as `check --saved` reads them")
    .option(
      "--reply <domain>",
      "mail the report to senders at this domain; may be repeated",
      domains,
    )
    .option(
      "--reply-from <address>",
      "the From of a reply (default: postmaster at the first --reply)",
      addressArgument,
    )
    .option(
      "--relay <url>",
      "the relay that takes replies (default: the one in the settings)",
      relayArgument,
    )
    .option("--json", "print each report as one line of JSON")
    .addOption(configOption())
    .addHelpText("after", EXAMPLES)
    .action(serve);
}

async function serve(options: Options): Promise<void> {
  const { listen = USUAL_ADDRESS, dnsServer } = options;
  const hostname = options.hostname ?? canonicalDomain(machineName()) ?? "localhost";
  const servers = dnsServer
    ? [dnsServer]
    : (await optionalSettingsFrom(options, "dns"))?.dns.servers;
  const resolver = createResolver(servers);
  const reply = await replierFor(options, resolver);
  const save = options.save === undefined ? undefined : await saverFor(options.save);
  const tls = await tlsFor(options, hostname);
  const onMessage = async (delivered: Delivered): Promise<void> => {
    const file = await save?.(delivered);
    await show(delivered, { file, reply: await reply?.(delivered) }, options);
  };
  const log: Log = {
    ...silentLog,
    error: (fields, message) => note(printable(`${message}: ${JSON.stringify(fields)}`)),
  };

  const signalled = stopSignal();
  const where = { address: listen, hostname, domains: options.accept };
  const mailbox = await startMailbox({ ...where, resolver, clock, tls, log, onMessage });
  note(`The test mailbox is listening on ${formatEndpoint(mailbox.address)}. Ctrl+C stops it.\n`);
  await signalled;
  await mailbox.stop();
}

async function tlsFor({ cert, key }: Options, hostname: string): Promise<SecureContext> {
  if (cert === undefined && key !== undefined) throw new Problem("--key needs --cert beside it.");
  if (cert === undefined) return throwawayTls(hostname, clock.now());
  const { loadTls } = await import("../../net/tls/certificates.js");
  const { context, warnings } = await loadTls({ cert, key }, clock.now());
  for (const warning of warnings) note(warning);
  return context;
}

async function replierFor(
  options: Options,
  resolver: Resolver,
): Promise<ReturnType<typeof createReplier> | undefined> {
  const { reply: domains, replyFrom } = options;
  if (!domains) {
    if (!replyFrom && !options.relay) return undefined;
    throw new Problem("--reply-from and --relay need --reply DOMAIN, which says who gets replies.");
  }
  const relay = options.relay ?? (await relayInSettings(options));
  return createReplier({
    domains,
    from: replyFrom ?? `postmaster@${domains[0]}`,
    clock,
    submit: (mail) => submitMail({ resolver, clock }, relay, mail),
  });
}

async function relayInSettings(options: Options): Promise<RelayUpstream> {
  const advice = "Name the relay that takes replies: --relay smtp://HOST:PORT.";
  const settings = await optionalSettingsFrom(options, "listen", "check");
  if (!settings) throw new Problem(`There is no settings file. ${advice}`);
  return settings.check.relay ?? ownRelay(settings.listen, advice);
}

/**
 * Prints a report and waits until it is written. A slow reader then slows the senders down, and
 * reports cannot pile up in memory.
 */
async function show(
  { report }: Delivered,
  { file, reply }: { file?: string; reply?: ReplyOutcome },
  { json }: Options,
): Promise<void> {
  const replied = reply && (reply.sent ? `Replied to ${reply.to}.` : `No reply: ${reply.reason}.`);
  const notes = [file && `Saved as ${file}`, replied].flatMap((line) =>
    line ? `\n  ${printable(line)}\n` : [],
  );
  const text = json
    ? jsonLine({ ...report, file, reply })
    : `${formatMailboxReport(report)}\n${notes.join("")}`;
  await written(`${text}\n`);
}
