import type { Command } from "commander";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import type { PostfixFinding } from "../../check/postfix/review.js";
import { loadSettings } from "../../config/load.js";
import { formatMilterAddress } from "../../config/milter.js";
import type { Settings } from "../../config/schema.js";
import { formatEndpoint } from "../../config/values.js";
import type { LoadedKey } from "../../keys/keyring.js";
import { describeKey } from "../../keys/strength.js";
import { inspectSettings, type Inspection } from "../../relay/inspection.js";
import { printJson } from "../json.js";
import { formatTable, negativeResult, note, print } from "../output.js";
import { configOption, settingsFile, type ConfigOptions } from "../settings-option.js";

interface CheckOptions extends ConfigOptions {
  readonly postfix?: string;
  readonly json?: boolean;
}

const MOST_KEYS_LISTED = 20;

export function define(command: Command): void {
  command
    .description("Works with the settings file.")
    .command("check")
    .summary("Try settings and keys without serving")
    .description(
      "Reads the settings, keys and certificates as `serve` would, but opens no port and no queue. If bounces are delivered directly, it looks up each of your domains' mail servers (MX records). Exits 0 where all is well, 1 where the relay would start with some key unable to sign or with bounces undeliverable, or where --postfix finds an error, and 2 where it would not start.",
    )
    .addOption(configOption())
    .option(
      "--postfix <dir>",
      "also read main.cf and master.cf there, and name the settings that skip the milter or change mail after it",
    )
    .option("--json", "print the result as JSON")
    .addHelpText(
      "after",
      "\nExamples:\n  sealpost config check && sealpost reload\n  sealpost config check --postfix /etc/postfix",
    )
    .action(check);
}

async function check(options: CheckOptions): Promise<void> {
  const file = settingsFile(options);
  try {
    const settings = loadSettings(file);
    const postfix = await checkPostfix(options.postfix, settings);
    const inspection = withFindings(await inspectSettings(settings), postfix ?? []);
    const milter = settings.milter && formatMilterAddress(settings.milter.address);
    const listen = settings.listen.map(({ address }) => formatEndpoint(address));
    if (options.json) printJson({ ...summarise(inspection), listen, milter, postfix });
    else {
      report(inspection, milter ? [...listen, `${milter} (milter)`] : listen);
      print(verdict(file, inspection, postfix));
    }
    if (inspection.faults.length > 0) negativeResult();
  } catch (error) {
    if (options.json && error instanceof Problem) {
      printJson({ ok: false, faults: [error.message], warnings: [], keys: [], listen: [] });
    }
    throw error;
  }
}

async function checkPostfix(
  folder: string | undefined,
  { milter, limits }: Settings,
): Promise<PostfixFinding[] | undefined> {
  if (folder === undefined) return undefined;
  if (!milter) {
    throw new Problem(
      "--postfix checks how Postfix calls the milter, and these settings have no milter section. See docs/milter.md.",
    );
  }
  const { reviewPostfix } = await import("../../check/postfix/review.js");
  return reviewPostfix(folder, { milter, messageSize: limits.messageSize });
}

function withFindings(inspection: Inspection, findings: readonly PostfixFinding[]): Inspection {
  const lines = (level: PostfixFinding["level"]): string[] =>
    findings
      .filter((it) => it.level === level)
      .map(({ file, line, message }) =>
        printable(`${file}${line ? `, line ${line}` : ""}: ${message}`),
      );
  return {
    ...inspection,
    faults: [...inspection.faults, ...lines("fault")],
    warnings: [...inspection.warnings, ...lines("warning")],
  };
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

function report({ faults, warnings, keys }: Inspection, listen: readonly string[]): void {
  for (const warning of warnings) note(`Warning: ${warning}`);
  for (const fault of faults) note(`Error: ${fault}`);
  const rows = keys.slice(0, MOST_KEYS_LISTED).map(keyRow);
  const more = keys.length - rows.length;
  if (more > 0) rows.push(["", `and ${counted(more, "more key")}`]);
  print(formatTable([["Listens", listen.join(", ")], ...rows]));
}

function verdict(
  file: string,
  { faults }: Inspection,
  postfix?: readonly PostfixFinding[],
): string {
  const inPostfix = postfix?.filter(({ level }) => level === "fault").length ?? 0;
  const ours =
    faults.length === inPostfix
      ? "is good"
      : "would start, but the errors above would stop some mail";
  if (!postfix) return `${file} ${ours}.`;
  const found = `${counted(inPostfix, "error")} and ${counted(postfix.length - inPostfix, "warning")}`;
  return `${file} ${ours}.\nPostfix's settings have ${found}.`;
}

function keyRow({ domain, selector, key, state, signs }: LoadedKey): string[] {
  const idle = state === "retiring" ? "Retires" : state === "active" ? "Unused" : "Waits";
  return [signs ? "Signs" : idle, `${domain} with ${selector} (${describeKey(key)})`];
}
