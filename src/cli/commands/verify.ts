import type { Command } from "commander";
import { Problem } from "../../base/problem.js";
import { EXPLAIN_LIMIT, explainMessage } from "../../check/why-broke/explain.js";
import { formatReport } from "../../check/why-broke/report-text.js";
import type { KeyLookup } from "../../dkim/verify.js";
import { fileLookup, resolverLookup } from "../../dns/key-lookup.js";
import { readInput, readWhole } from "../input.js";
import { printJson } from "../json.js";
import { parsedBy } from "../options/arguments.js";
import { negativeResult, print } from "../output.js";
import { configOption, optionalSettingsFrom } from "../settings-option.js";

interface Options {
  readonly config?: string;
  readonly dnsFile?: string;
  readonly at?: number;
  readonly original?: string;
  readonly json?: boolean;
}

const EXAMPLES = `
Exits 0 where at least one signature passes, and 1 where none does.

Examples:
  sealpost verify received.eml
  sealpost verify --original sent.eml received.eml
  sealpost dns --format json > records.json
  sealpost verify --dns-file records.json signed.eml`;

/** The first bytes of formats that do not keep a message as it was sent, and so never verify. */
const OTHER_FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^\xd0\xcf\x11\xe0/, "an Outlook .msg file, which does not keep the bytes that were signed"],
  [/^(?:\xff\xfe|\xfe\xff|[^\0]\0[^\0]\0|\0[^\0]\0[^\0])/, "UTF-16, as PowerShell's > writes"],
  [/^[^\r\n]+\r[^\r\n]+\r[^\n]/, "text whose lines end in CR alone"],
];

export function define(command: Command): void {
  const time = parsedBy("Unix time in seconds, or a time such as 2026-03-01T09:30:00Z", parseTime);
  command
    .description("Verify each DKIM signature of a message, and say why any of them failed.")
    .argument("[message]", "the message as it arrived (default: standard input)")
    .option("--original <file>", "the message as it was sent, to show what changed on the way")
    .option(
      "--dns-file <file>",
      "read key records from a JSON file that maps names to TXT values, instead of from DNS",
    )
    .option(
      "--at <time>",
      "check expiry as of this time (Unix seconds or ISO 8601) instead of now",
      time,
    )
    .option("--json", "print the result as JSON")
    .addOption(configOption())
    .addHelpText("after", EXAMPLES)
    .action(verify);
}

async function verify(file: string | undefined, options: Options): Promise<void> {
  if (options.original === "-" && (file ?? "-") === "-") {
    throw new Problem("Only one of the two messages can come from standard input. Name a file.");
  }
  const report = await explainMessage(readMessage(file), {
    lookup: await lookupFor(options),
    at: options.at,
    original: options.original === undefined ? undefined : await readOriginal(options.original),
  });

  if (options.json) printJson(report);
  else print(formatReport(report));
  if (!report.signatures.some(({ result }) => result === "pass")) negativeResult();
}

async function lookupFor(options: Options): Promise<KeyLookup> {
  if (options.dnsFile !== undefined) return fileLookup(options.dnsFile);
  const { createResolver } = await import("../../dns/resolver.js");
  const settings = await optionalSettingsFrom(options, "dns");
  return resolverLookup(createResolver(settings?.dns.servers));
}

async function* readMessage(file: string | undefined): AsyncGenerator<Buffer> {
  let first = true;
  for await (const chunk of readInput(file)) {
    const format =
      first && OTHER_FORMATS.find(([start]) => start.test(chunk.toString("latin1", 0, 2048)));
    if (format) {
      const name = (file ?? "-") === "-" ? "Standard input" : file;
      throw new Problem(`${name} is ${format[1]}. Save the message's source, unchanged, as .eml.`);
    }
    first = false;
    yield chunk;
  }
}

function readOriginal(file: string): Promise<Buffer> {
  const limit = `${EXPLAIN_LIMIT / 2 ** 20} MiB`;
  const tooLarge = `${file} is over ${limit}, too large to compare. Leave out --original.`;
  return readWhole(readMessage(file), EXPLAIN_LIMIT, tooLarge);
}

/** Parses Unix seconds or an ISO 8601 time. Refuses milliseconds, and a time with no zone. */
function parseTime(text: string): number | undefined {
  if (/^\d{1,11}$/.test(text)) return Number(text) * 1000;
  const isIso = /^\d{4}-\d\d-\d\d(?:T[\d:.]+(?:Z|[+-]\d\d:\d\d))?$/.test(text);
  return isIso && !Number.isNaN(Date.parse(text)) ? Date.parse(text) : undefined;
}
