import { Argument, Option, type Command } from "commander";
import { systemClock as clock } from "../../base/clock.js";
import { silentLog as log } from "../../base/log/log.js";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import type { Dmarc } from "../../dmarc/dmarc.js";
import { readReports, type RecordSink } from "../../dmarc/reading/read.js";
import type { AggregateRecord } from "../../dmarc/reading/report.js";
import type { Body } from "../../message/body.js";
import { DMARC_DAYS, MARKS, STANDINGS } from "../../store/dmarc/records.js";
import type { Mark, Standing } from "../../store/dmarc/records.js";
import { jsonLine, printDatedJson, printJson } from "../json.js";
import { parsedBy } from "../options/arguments.js";
import { note, print, written } from "../output.js";
import { limitOption, makeQueueIfAbsent, withQueue } from "../queue-access.js";
import { reportInputs } from "../report-files.js";
import { configOption, settingsFrom, type ConfigOptions } from "../settings-option.js";

interface Options extends ConfigOptions {
  readonly json?: boolean;
  readonly domain?: string;
}

function complain(text: string): void {
  note(printable(text));
  process.exitCode = 2;
}

/** Works on each file. `work` says how many reports it found. A bad file does not stop the rest. */
async function eachInput(
  files: readonly string[],
  work: (input: Body, file: string) => Promise<number>,
): Promise<void> {
  for (const file of files.length > 0 ? files : ["-"]) {
    try {
      let found = 0;
      for (const input of await reportInputs(file)) found += await work(input, file);
      if (found === 0) complain(`${file} holds no DMARC, failure or TLS report.`);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      complain(error.message);
    }
  }
}

/** Holds records as the JSON that will be printed, which takes far less memory than objects do. */
class RecordsAsJson implements RecordSink {
  readonly #blocks: Buffer[] = [];
  #latest = "";
  #separator = "";

  add(record: AggregateRecord): void {
    this.#latest += this.#separator + jsonLine(record);
    this.#separator = ",";
    if (this.#latest.length < 64 * 1024) return;
    this.#blocks.push(Buffer.from(this.#latest));
    this.#latest = "";
  }

  async printAfter(fields: object): Promise<void> {
    await written(`${jsonLine(fields).slice(0, -1)},"records":[`);
    for (const block of this.#blocks) await written(block);
    await written(`${this.#latest}]}\n`);
  }
}

function parse(files: string[]): Promise<void> {
  return eachInput(files, async (input, file) => {
    let found = 0;
    for await (const reading of readReports(input, () => new RecordsAsJson())) {
      found += 1;
      if ("refused" in reading) complain(`${file} is refused, because ${reading.refused}.`);
      else if (reading.report.kind !== "aggregate") print(jsonLine({ ...reading.report, file }));
      else await reading.records.printAfter({ ...reading.report, file });
    }
    return found;
  });
}

async function withDmarc<Result>(
  options: Options,
  work: (dmarc: Dmarc) => Promise<Result>,
): Promise<Result> {
  const { loadSnapshot } = await import("../../directory/from-settings.js");
  const { createResolver } = await import("../../dns/resolver.js");
  const { openDmarc } = await import("../../relay/dmarc.js");
  const settings = await settingsFrom(options);
  const resolver = createResolver(settings.dns.servers);
  await makeQueueIfAbsent(options);
  return withQueue(options, async (store) => {
    const loaded = await loadSnapshot(settings, store.state);
    const stored = settings.directory && (await import("../../relay/stored-domains.js"));
    const directory =
      stored?.directoryForCommand(loaded, { store, clock, log }) ?? loaded.directory;
    const snapshot = { ...loaded, directory };
    const parts = { snapshot: () => snapshot, store, resolver, clock, log };
    return work(await openDmarc(parts)).finally(() => resolver.cancel());
  });
}

async function ingest(files: string[], options: Options): Promise<void> {
  const { describeIngested } = await import("../../dmarc/ingest.js");
  await withDmarc(options, (dmarc) =>
    eachInput(files, async (input, file) => {
      const reports = await dmarc.ingest(input, `file ${file}`);
      for (const report of reports) {
        const text = `${file}: ${describeIngested(report)}`;
        if (options.json) print(jsonLine({ ...report, file }));
        if (report.standing === "refused") complain(text);
        else if (!options.json) print(printable(text));
      }
      return reports.length;
    }),
  );
}

function chosenDomain(dmarc: Dmarc, { domain }: Options): string {
  const [only, ...others] = dmarc.domains();
  const chosen = domain ?? (others.length === 0 ? only : undefined);
  if (chosen !== undefined) return chosen;
  throw new Problem(`Say which domain, as in --domain ${only ?? "example.com"}.`);
}

async function status(options: Options & { days: number }): Promise<void> {
  const found = await withDmarc(options, (dmarc) =>
    dmarc.status(chosenDomain(dmarc, options), options.days),
  );
  if (options.json) return printDatedJson(found);
  print((await import("../text/dmarc.js")).formatStatus(found));
}

async function mark(sources: string, choice: Mark | "clear", options: Options): Promise<void> {
  const wanted = choice === "clear" ? null : choice;
  const marked = await withDmarc(options, (dmarc) =>
    dmarc.mark(chosenDomain(dmarc, options), sources.split(","), wanted),
  );
  if (options.json) return printJson({ marked, mark: wanted });
  const now = { ours: "is marked as yours", "not-ours": "is marked as not yours" };
  for (const name of marked) print(printable(`${name} ${wanted ? now[wanted] : "has no mark"}.`));
}

async function list(options: Options & { standing?: Standing; limit: number }): Promise<void> {
  const { standing, limit, json } = options;
  const { reports, dropped, refused } = await withDmarc(options, async (dmarc) => {
    const domain = options.domain && (await dmarc.domainNamed(options.domain));
    return {
      reports: await dmarc.reports({ domain, standing }, limit),
      ...(await dmarc.uncounted()),
    };
  });
  if (json) return printDatedJson({ reports, dropped, refused });
  if (reports.length === 0) return note("No report matches.");
  print((await import("../text/dmarc.js")).formatReports(reports));
  if (dropped + refused === 0) return;
  note(`\nIn the last 30 days: ${counted(dropped, "report")} dropped, and ${refused} refused.`);
}

const dayCount = parsedBy(`a whole number from 1 to ${DMARC_DAYS}`, (text) =>
  /^[1-9]\d*$/.test(text) && Number(text) <= DMARC_DAYS ? Number(text) : undefined,
);

export function define(command: Command): void {
  const files = [
    "[file...]",
    "XML or JSON, gzip or zip, saved mail or an mbox (default: standard input)",
  ] as const;
  const domain = ["-d, --domain <domain>", "the domain, if there is more than one"] as const;
  command.description(
    "Read the reports that receivers send about your domains, see who sends mail in their name, and learn when it is safe to have forged mail refused.",
  );
  command
    .command("status")
    .description("Show who sends as a domain, how much of it passes, and the next step.")
    .option(...domain)
    .option("--days <count>", "the period of the figures; advice always uses 30", dayCount, 30)
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost dmarc status --domain example.com")
    .action(status);
  command
    .command("mark")
    .description("Say whether a source is one of your senders. This changes only the advice.")
    .argument("<source>", "its name or an address, as `status` shows; several, with commas between")
    .addArgument(new Argument("<mark>", "whose it is").choices([...MARKS, "clear"]))
    .option(...domain)
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost dmarc mark Salesforce ours --domain example.com")
    .action(mark);
  command
    .command("ingest")
    .description("Store saved reports. They are trusted, and one that is given twice counts once.")
    .argument(...files)
    .option("--json", "print one line of JSON for each report")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost dmarc ingest reports/*.xml.gz")
    .action(ingest);
  command
    .command("reports")
    .description("List the latest reports, including those that did not count, with the cause.")
    .option("-d, --domain <domain>", "only those about one domain")
    .addOption(new Option("--standing <standing>", "only those of one standing").choices(STANDINGS))
    .addOption(limitOption(50, "reports"))
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost dmarc reports --standing refused")
    .action(list);
  command
    .command("parse")
    .description("Print each report as a line of JSON. It needs no settings, and stores nothing.")
    .argument(...files)
    .option("--json", "changes nothing, since the output is always JSON")
    .addHelpText("after", "\nExample:\n  sealpost dmarc parse report.xml.gz")
    .action(parse);
}
