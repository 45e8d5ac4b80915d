// `reload`, `stop` and `status`. Each is sent to the running relay that uses the same settings file.
import type { Command } from "commander";
import { addressFile, type ControlCommand } from "../../control/address-file.js";
import { askRelay } from "../../control/client.js";
import { printJson } from "../json.js";
import { negativeResult, note, print } from "../output.js";
import {
  configOption,
  settingsFile,
  settingsFrom,
  type ConfigOptions,
} from "../settings-option.js";

const DESCRIPTIONS: Readonly<Record<ControlCommand, string>> = {
  reload:
    "Makes a running relay read its settings, keys and certificates again, dropping no connection. If the new ones are wrong, the relay keeps the old ones, and this command says why.",
  stop: "Makes a running relay finish the messages that it is receiving or sending and exit, and waits until it has. Queued mail stays for the next start.",
  status:
    "Says whether a relay is running and can store mail. The exit code suits a health check: 0 for yes, 1 for no.",
};

export function define(command: Command): void {
  const name = command.name() as ControlCommand;
  command
    .description(
      `${DESCRIPTIONS[name]}\n\nRun it on the relay's machine, as the relay's user or an administrator.`,
    )
    .addOption(configOption())
    .option("--json", "print the answer as JSON")
    .action(async (options: ConfigOptions & { json?: boolean }) => {
      const file = settingsFile(options);
      const { data } = await settingsFrom(options, "data");
      const absent = {
        ok: false,
        text: `No relay is running with ${file}. \`sealpost serve\` starts one.`,
      };
      const answer = (await askRelay(addressFile(data, file), name)) ?? absent;
      if (options.json) printJson(answer);
      else (answer.ok ? print : note)(answer.text);
      if (!answer.ok) negativeResult();
    });
}
