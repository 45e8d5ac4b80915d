import { resolve } from "node:path";
import type { Command } from "commander";
import { Problem } from "../../base/problem.js";
import { formatSize } from "../../base/wording.js";
import { printJson } from "../json.js";
import { print } from "../output.js";
import { configOption, type ConfigOptions, settingsFrom } from "../settings-option.js";

async function backup(name: string, options: ConfigOptions & { json?: boolean }): Promise<void> {
  const { url } = (await settingsFrom(options, "queue")).queue;
  if (url.engine === "postgres") {
    throw new Problem("The queue is in PostgreSQL. Back it up with `pg_dump --schema sealpost`.");
  }
  const { backUpQueue } = await import("../../store/engines/sqlite/backup.js");
  const file = resolve(name);
  const size = backUpQueue(url.file, file);
  if (options.json) printJson({ file, size });
  else print(`Copied the queue to ${file} (${formatSize(size)}). Keys and settings are not in it.`);
}

export function define(command: Command): void {
  command
    .description(
      "Copy the SQLite queue, with its history, as it stands at one moment. The relay may go on " +
        "running. The copy holds mail, so only its owner can read it.",
    )
    .argument("<file>", "where to write the copy; never over an existing file")
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost backup /var/backups/queue-$(date +%F).db")
    .action(backup);
}
