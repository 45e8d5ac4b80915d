import { EventEmitter, once } from "node:events";
import type { Command } from "commander";
import type { MailboxReport } from "../../check/mailbox/examine.js";
import { formatMailboxReport, formatVerdicts } from "../../check/mailbox/report-text.js";
import { formatEndpoint, integer } from "../../config/values.js";
import { DEMO_DOMAIN as DOMAIN, DEMO_PORT, startDemo, type Demo } from "../demo-loop.js";
import { parsedBy } from "../options/arguments.js";
import { formatTable, invocation, print } from "../output.js";
import { stopSignal } from "../stop-signal.js";

interface Options {
  readonly port?: number;
  readonly full?: boolean;
}

export function define(command: Command): void {
  const port = parsedBy("a port number", (value) => integer(0, 65_535).safeParse(value).data);
  command
    .description(
      "Tries Sealpost on this machine, with a throwaway key, a DNS server, the relay and a test mailbox. It sends one message through, and then prints the result for each message that you send. Nothing leaves the machine, and nothing is kept.",
    )
    .option(
      "--port <port>",
      `the relay's port (default: ${DEMO_PORT}, or any if that is taken)`,
      port,
    )
    .option("--full", "print the mailbox's whole report, with the bulk-sender checklist")
    .action(run);
}

async function run({ port, full }: Options): Promise<void> {
  const signalled = stopSignal();
  const reports = new EventEmitter();
  const onReport = (report: MailboxReport): void => {
    const unsigned = report.signatures.length === 0;
    print((full ? formatMailboxReport : formatVerdicts)(report));
    print(unsigned ? `  The demo signs only mail from ${DOMAIN}.\n` : "");
    reports.emit("report");
  };
  const demo = await startDemo({ port, onReport });
  try {
    print(introduction(demo));
    await Promise.race([signalled, Promise.all([once(reports, "report"), demo.greet()])]);
    print(advice(demo));
    await signalled;
  } finally {
    await demo.stop();
  }
}

function introduction({ addresses: { relay, mailbox, dns } }: Demo): string {
  return [
    "Sealpost demo. Nothing leaves this machine: all mail ends in the test mailbox.",
    formatTable([
      ["  Relay", formatEndpoint(relay), `signs mail from ${DOMAIN} with a throwaway key`],
      ["  Test mailbox", formatEndpoint(mailbox), "verifies whatever the relay delivers"],
      ["  DNS", formatEndpoint(dns), `serves the DKIM, SPF and DMARC records of ${DOMAIN}`],
    ]),
    "Sending one message through the relay…\n",
  ].join("\n\n");
}

function advice({ addresses: { relay }, console: { link, token } }: Demo): string {
  return [
    `Send another from any program, to ${formatEndpoint(relay)} with a From at ${DOMAIN}:`,
    `  swaks --server ${formatEndpoint(relay)} --from ann@${DOMAIN} --to bob@example.net`,
    `  echo Hello | curl -sT- smtp://${formatEndpoint(relay)} --mail-from ann@${DOMAIN} --mail-rcpt bob@example.net`,
    "",
    "To see the queue, each message's history and sample DMARC reports in a browser:",
    `  ${link}`,
    `  The link works once. After that, log in with ${token}`,
    "",
    "To go live with your own domain:",
    `  ${invocation()} init`,
    "",
    "Listening. Ctrl+C stops the demo.\n",
  ].join("\n");
}
