import { resolve } from "node:path";
import type { Command } from "commander";
import { Problem } from "../../base/problem.js";
import { formatSize } from "../../base/wording.js";
import { printJson } from "../json.js";
import { print } from "../output.js";
import { configOption, type ConfigOptions, settingsFrom } from "../settings-option.js";

const KEEP_SECRET =
  "The copy holds the stored domains, with their keys encrypted. Keep directory.secret too, in another place: without it those keys cannot be used.";

async function backup(name: string, options: ConfigOptions & { json?: boolean }): Promise<void> {
  const { url } = (await settingsFrom(options, "queue")).queue;
  // The section fails to load if this shell lacks its secret, which a backup does not need.
  const hasDirectory = await settingsFrom(options, "directory").then(
    ({ directory }) => directory !== undefined,
    () => true,
  );
  if (url.engine === "postgres") {
    const advice = "The queue is in PostgreSQL. Back it up with `pg_dump --schema sealpost`.";
    throw new Problem(hasDirectory ? `${advice} ${KEEP_SECRET}` : advice);
  }
  const { backUpQueue } = await import("../../store/engines/sqlite/backup.js");
  const file = resolve(name);
  const size = backUpQueue(url.file, file);
  if (options.json) return printJson({ file, size, note: hasDirectory ? KEEP_SECRET : undefined });
  const rest = hasDirectory
    ? `Key files and settings are not in it. ${KEEP_SECRET}`
    : "Keys and settings are not in it.";
  print(`Copied the queue to ${file} (${formatSize(size)}). ${rest}`);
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
