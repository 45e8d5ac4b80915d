import type { Command } from "commander";
import { addressFile, type ControlCommand } from "../control/address-file.js";
import { askRelay } from "../control/client.js";
import { printJson } from "./json.js";
import { negativeResult, note, print } from "./output.js";
import { configOption, settingsFile, settingsFrom, type ConfigOptions } from "./settings-option.js";

/** Defines a command that is sent to the running relay which uses the same settings file. */
export function defineControl(command: Command, name: ControlCommand, description: string): void {
  command
    .description(
      `${description}\n\nRun it on the relay's machine, as the relay's user or an administrator.`,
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
