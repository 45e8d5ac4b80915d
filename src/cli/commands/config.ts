import type { Command } from "commander";
import { Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import { loadSettings } from "../../config/load.js";
import { formatEndpoint } from "../../config/values.js";
import type { LoadedKey } from "../../keys/keyring.js";
import { describeKey } from "../../keys/strength.js";
import { inspectSettings, type Inspection } from "../../relay/inspection.js";
import { printJson } from "../json.js";
import { formatTable, negativeResult, note, print } from "../output.js";
import { configOption, settingsFile, type ConfigOptions } from "../settings-option.js";

interface CheckOptions extends ConfigOptions {
  readonly json?: boolean;
}

const MOST_KEYS_LISTED = 20;

export function define(command: Command): void {
  command
    .description("Works with the settings file.")
    .command("check")
    .summary("Try settings and keys without serving")
    .description(
      "Reads the settings, keys and certificates as `serve` would, but opens no port and no queue. If bounces are delivered directly, it looks up each of your domains' mail servers (MX records). Exits 0 where all is well, 1 where the relay would start with some key unable to sign or with bounces undeliverable, and 2 where it would not start.",
    )
    .addOption(configOption())
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExample:\n  sealpost config check && sealpost reload")
    .action(check);
}

async function check(options: CheckOptions): Promise<void> {
  const file = settingsFile(options);
  try {
    const settings = loadSettings(file);
    const inspection = await inspectSettings(settings);
    const listen = settings.listen.map(({ address }) => formatEndpoint(address));
    if (options.json) printJson({ ...summarise(inspection), listen });
    else report(file, inspection, listen);
    if (inspection.faults.length > 0) negativeResult();
  } catch (error) {
    if (options.json && error instanceof Problem) {
      printJson({ ok: false, faults: [error.message], warnings: [], keys: [], listen: [] });
    }
    throw error;
  }
}

function summarise({ faults, warnings, keys }: Inspection): object {
  const listed = keys.map(({ domain, selector, key, state, signs }) => ({
    domain,
    selector,
    type: describeKey(key),
    state,
    signs,
  }));
  return { ok: faults.length === 0, faults, warnings, keys: listed };
}

function report(
  file: string,
  { faults, warnings, keys }: Inspection,
  listen: readonly string[],
): void {
  for (const warning of warnings) note(`Warning: ${warning}`);
  for (const fault of faults) note(`Error: ${fault}`);
  const rows = keys.slice(0, MOST_KEYS_LISTED).map(keyRow);
  const more = keys.length - rows.length;
  if (more > 0) rows.push(["", `and ${counted(more, "more key")}`]);
  print(formatTable([["Listens", listen.join(", ")], ...rows]));
  const verdict =
    faults.length === 0 ? "is good" : "would start, but the errors above would stop some mail";
  print(`${file} ${verdict}.`);
}

function keyRow({ domain, selector, key, state, signs }: LoadedKey): string[] {
  const idle = state === "retiring" ? "Retires" : state === "active" ? "Unused" : "Waits";
  return [signs ? "Signs" : idle, `${domain} with ${selector} (${describeKey(key)})`];
}
