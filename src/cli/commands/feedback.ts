import { Option, type Command } from "commander";
import { systemClock } from "../../base/clock.js";
import { silentLog } from "../../base/log/log.js";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { counted, formatUtc, shortened } from "../../base/wording.js";
import { parseReport, REPORT_KINDS } from "../../feedback/reports/parse.js";
import { savedMessages } from "../../feedback/reports/saved.js";
import type { ReceivedReport } from "../../store/feedback/records.js";
import { readInput } from "../input.js";
import { jsonLine, printDatedJson } from "../json.js";
import { formatTable, note, print } from "../output.js";
import { limitOption, makeQueueIfAbsent, withQueue } from "../queue-access.js";
import { configOption, settingsFrom, type ConfigOptions } from "../settings-option.js";
import { addStats } from "../subcommands/feedback-stats.js";

interface Options extends ConfigOptions {
  readonly json?: boolean;
}

interface ListOptions extends Options {
  readonly untied?: boolean;
  readonly kind?: string;
  readonly limit: number;
  readonly after?: string;
}

/** Yields the messages in each file. An unreadable file is reported and skipped, with exit 2. */
async function* saved(files: string[]): AsyncGenerator<[file: string, messages: Buffer[]]> {
  for (const file of files.length > 0 ? files : ["-"]) {
    try {
      yield [file, await savedMessages(file, readInput(file))];
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      note(error.message);
      process.exitCode = 2;
    }
  }
}

async function parse(files: string[], { json }: Options): Promise<void> {
  for await (const [file, [first = Buffer.alloc(0), ...others]] of saved(files)) {
    const { kind, recipients, status } = await parseReport(first);
    const said = [kind, status, recipients.join(", ")].filter(Boolean).join(" ");
    print(json ? jsonLine({ kind, recipients, status, file }) : printable(`${file}: ${said}`));
    if (others.length === 0) continue;
    note(`${file} holds ${counted(others.length, "more message")}. \`feedback ingest\` reads all.`);
  }
}

async function ingest(files: string[], options: Options): Promise<void> {
  const { ingestReport } = await import("../../feedback/reports/ingest.js");
  const settings = await settingsFrom(options, "streams", "webhooks");
  await makeQueueIfAbsent(options);
  await withQueue(options, async (store) => {
    const parts = { store, snapshot: () => ({ settings }), clock: systemClock, log: silentLog };
    for await (const [file, messages] of saved(files)) {
      for (const message of messages) {
        const taken = await ingestReport(message, `file ${file}`, parts);
        const about = taken.tied?.address ? ` for ${taken.tied.address}` : "";
        const text = `${file}: ${taken.kind}${about}: ${taken.repeat ? "taken before" : taken.note}`;
        print(options.json ? jsonLine({ ...taken, file }) : printable(text));
      }
    }
  });
}

async function list(options: ListOptions): Promise<void> {
  const { untied, kind, limit, after, json } = options;
  const filter = { kind, tied: untied ? false : undefined };
  const { entries, next } = await withQueue(options, (store) =>
    store.reports(filter, { limit, after }),
  );
  if (json) return printDatedJson({ reports: entries, next });
  if (entries.length === 0) {
    return note(untied || kind ? "No report matches." : "No report has come.");
  }
  const heading = ["RECEIVED (UTC)", "KIND", "FROM", "ABOUT", "QUEUE ID", "RESULT"];
  print(formatTable([heading, ...entries.map(rowOf)]));
  if (next) note(`\nFor older reports, add --after ${next}`);
}

function rowOf({
  receivedAt,
  kind,
  from,
  recipients,
  tied,
  note: result,
}: ReceivedReport): string[] {
  const when = formatUtc(receivedAt, "minute");
  const about = tied?.address ?? (recipients[0] ? `claims ${recipients[0]}` : "-");
  const short = (text: string): string => shortened(text, 50);
  return [when, kind, short(from || "-"), short(about), tied?.queueId ?? "-", result];
}

export function define(command: Command): void {
  const files = ["[file...]", "saved messages, or an mbox (default: standard input)"] as const;
  command.description(
    "Read spam complaints and delivery reports, and see what was done about them.",
  );
  command
    .command("parse")
    .description("Say what kind of report each file is. It needs no settings, and changes nothing.")
    .argument(...files)
    .option("--json", "print one line of JSON for each file")
    .addHelpText("after", "\nExample:\n  sealpost feedback parse --json report.eml")
    .action(parse);
  command
    .command("ingest")
    .description(
      "Process saved reports as if they had come by mail. Processing one twice does no harm.",
    )
    .argument(...files)
    .option("--json", "print one line of JSON for each report")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost feedback ingest complaints/*.eml")
    .action(ingest);
  command
    .command("list")
    .description("List the reports that have come, the newest first.")
    .option("--untied", "only those that could not be matched to mail that was sent")
    .addOption(new Option("--kind <kind>", "only those of one kind").choices(REPORT_KINDS))
    .addOption(limitOption(50, "reports"))
    .option("--after <place>", "show the next page; the previous page prints the value to give")
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost feedback list --untied --kind complaint")
    .action(list);
  addStats(command);
}
