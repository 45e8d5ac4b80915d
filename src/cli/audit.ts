// Puts the commands that change the queue's data into the audit log. The names are listed here, in
// one place, so that the commands themselves need know nothing of it.
import type { Command } from "commander";
import { causeOf } from "../base/problem.js";
import { openAuditLog } from "../store/audit/view.js";
import { operatorName } from "./operator-name.js";
import { note } from "./output.js";
import { withQueue } from "./queue-access.js";

const CHANGES = [
  /^queue (retry|hold|release|delete)$/,
  /^suppress (add|remove|import)$/,
  /^tenant (add|set|suspend|resume|delete|token add|token revoke)$/,
  /^domain (verify|rotate|delete|reencrypt)$/,
  /^dmarc (mark|ingest)$/,
];

function nameOf(command: Command): string {
  const { parent } = command;
  return parent?.parent ? `${nameOf(parent)} ${command.name()}` : command.name();
}

/** Call it once a command has finished. None of these commands takes a secret as an argument. */
export async function auditCommand(command: Command): Promise<void> {
  const [name, options] = [nameOf(command), command.optsWithGlobals()];
  // `domain add` edits the settings file, unless it is told to store the domain.
  const isStored = name === "domain add" && options["store"] === true;
  const isChange = isStored || CHANGES.some((pattern) => pattern.test(name));
  if (!isChange || options["dryRun"]) return;
  const given = Object.entries(command.opts())
    .filter(([key]) => command.getOptionValueSource(key) === "cli" && !/^(config|json)$/.test(key))
    .map(([key, value]) => `${key}: ${String(value)}`);
  const entry = {
    by: operatorName(),
    via: "command",
    client: "",
    action: `sealpost ${name}`,
    target: [command.args.join(" "), ...given].filter(Boolean).join("; "),
    result: process.exitCode ? `Exit status ${process.exitCode}.` : "",
  } as const;
  try {
    await withQueue({ config: options["config"] as string }, (store) =>
      openAuditLog(store.access).add(entry),
    );
  } catch (error) {
    note(`The command ran, but could not be added to the audit log: ${causeOf(error)}`);
  }
}
