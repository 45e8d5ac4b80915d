import { randomUUID } from "node:crypto";
import type { Command } from "commander";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { formatUtc } from "../../base/wording.js";
import { listAlerts, updateRegister, withNotice, type Alert } from "../../check/alerts/register.js";
import { wantsAlerts } from "../../config/alerts.js";
import { printDatedJson } from "../json.js";
import { print } from "../output.js";
import { withQueue } from "../queue-access.js";
import { configOption, type ConfigOptions, settingsFrom } from "../settings-option.js";

/** With alerts off, an empty list would look like good news. */
async function hostnameIfOn(options: ConfigOptions): Promise<string> {
  const settings = await settingsFrom(options, "hostname", "alerts", "webhooks");
  if (wantsAlerts(settings)) return settings.hostname;
  throw new Problem("Alerts are off. Set alerts.to, or list alert.raised in a webhook's events.");
}

function linesOf({ kind, title, detail, raisedAt }: Alert): string[] {
  const since = `${kind}, since ${formatUtc(raisedAt, "minute")} UTC`;
  return [`${title} (${since})`, ...detail.split("\n").map((line) => `  ${line}`), ""];
}

async function list(options: ConfigOptions & { json?: boolean }): Promise<void> {
  await hostnameIfOn(options);
  const { open, cleared } = await withQueue(options, ({ state }) => listAlerts(state));
  if (open.length > 0) process.exitCode = 1;
  if (options.json) return printDatedJson({ open, cleared });
  const lines = open.length > 0 ? open.flatMap(linesOf) : ["No alert is open."];
  for (const { title, clearedAt = 0 } of cleared) {
    lines.push(`Cleared at ${formatUtc(clearedAt, "minute")} UTC: ${title}`);
  }
  print(
    lines
      .map((line) => printable(line))
      .join("\n")
      .trimEnd(),
  );
}

async function test(options: ConfigOptions): Promise<void> {
  const alert: Alert = {
    id: randomUUID(),
    kind: "test",
    subject: "test",
    title: "This is a test",
    detail: "Someone ran `sealpost alerts test`. Nothing is wrong, and alerts reach you.",
    clearsWhen: "it has been sent",
    relay: await hostnameIfOn(options),
    raisedAt: Date.now(),
  };
  await withQueue(options, ({ state }) =>
    updateRegister(state, "test", (register) => withNotice(register, [alert], alert.raisedAt)),
  );
  print(
    "A running relay sends the test alert within ten seconds. If the mail does not arrive,\n" +
      "`sealpost trace ADDRESS` says what became of it.",
  );
}

export function define(command: Command): void {
  command.description(
    "List what the relay has found to need a person, or send a test alert. " +
      "A running relay raises and clears alerts; this command reads them from the queue.",
  );
  command
    .command("list", { isDefault: true })
    .description("List open alerts, and those that cleared this week. Exits with 1 if any is open.")
    .option("--json", "print JSON")
    .addOption(configOption())
    .action(list);
  command
    .command("test")
    .description("Send a test alert to alerts.to, and to each webhook that lists alert.raised.")
    .addOption(configOption())
    .action(test);
}
