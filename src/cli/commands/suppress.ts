import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { type Command, Option } from "commander";
import { printable } from "../../base/log/printable.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { counted, formatNumber, formatUtc, shortened } from "../../base/wording.js";
import { parseDuration } from "../../config/measures.js";
import { noTenant } from "../../directory/tenants/tenant-problem.js";
import { listedAddress } from "../../feedback/suppression/address.js";
import { CSV_HEADER, csvLine } from "../../feedback/suppression/csv-export.js";
import { type DateOrder, parseDate } from "../../feedback/suppression/dates.js";
import type { Store } from "../../store/store.js";
import {
  type NewSuppression,
  type Suppression,
  SUPPRESSION_REASONS,
  type SuppressionFilter,
  type SuppressionReason,
} from "../../store/suppressions/records.js";
import { openTenants } from "../../store/tenants/view.js";
import { readInput, readWhole } from "../input.js";
import { printDatedJson, printJson } from "../json.js";
import { parsedBy } from "../options/arguments.js";
import { formatTable, negativeResult, note, print } from "../output.js";
import { limitOption, makeQueueIfAbsent, withQueue } from "../queue-access.js";
import { configOption, type ConfigOptions, settingsFrom } from "../settings-option.js";

interface Options extends ConfigOptions {
  readonly json?: boolean;
  readonly tenant?: string;
  readonly stream?: string;
  readonly reason?: SuppressionReason;
  readonly expires?: number;
}

interface ImportFlags extends Options {
  readonly dates?: DateOrder;
  readonly skipBad?: boolean;
  readonly dryRun?: boolean;
}

const LARGEST_FILE = 256 * 2 ** 20;
const FAULTS_SHOWN = 10;

/**
 * How many entries are written or read at a time. A short pause after each write lets a running
 * relay use the database.
 */
const BATCH_SIZE = 1000;
const PAUSE_AFTER_WRITE = 3;

function tableOf(entries: readonly Suppression[]): string {
  const rows = entries.map(({ address, reason, stream, createdAt, expiresAt, source, detail }) => [
    address,
    reason,
    stream || "(all)",
    formatUtc(createdAt, "day"),
    expiresAt === undefined ? "never" : formatUtc(expiresAt, "day"),
    source,
    shortened(detail, 60),
  ]);
  const headings = ["ADDRESS", "REASON", "STREAM", "SINCE", "EXPIRES", "SOURCE", "DETAIL"];
  return formatTable([headings, ...rows]);
}

function addressOf(text: string): string {
  const address = listedAddress(text);
  if (address) return address;
  throw new Problem(`${JSON.stringify(text)} is not one address, such as ann@example.com.`);
}

const expiry = parsedBy("a time such as 30d, or a date to come such as 2030-03-01", (text) => {
  const span = parseDuration(text);
  const at = span === undefined ? parseDate(text) : Date.now() + span;
  return typeof at === "number" && at > Date.now() && at < Date.UTC(10_000) ? at : undefined;
});

/** Refuses an unknown --stream, and warns if no stream would apply the entries. */
async function checkStreams(options: Options, entries: readonly NewSuppression[]): Promise<void> {
  const { streams } = await settingsFrom(options, "streams");
  const names = streams.map(({ name }) => name);
  if (options.stream && !names.includes(options.stream)) {
    throw new Problem(
      `There is no stream ${options.stream}. The settings have: ${names.join(", ") || "none"}.`,
    );
  }
  // A tenant's list applies to all of its mail.
  if (options.tenant !== undefined) return;
  const heeding = streams.filter(({ suppress }) => suppress).map(({ name }) => name);
  for (const stream of new Set(entries.map((entry) => entry.stream))) {
    if (stream ? heeding.includes(stream) : heeding.length > 0) continue;
    const which = stream ? `stream named ${stream}` : "stream";
    note(`Warning: no ${which} has \`suppress: true\`, so these entries do not stop any mail yet.`);
  }
}

/** Opens the queue, and refuses a --tenant that does not exist. */
function withList<Result>(
  options: Options,
  work: (store: Store) => Promise<Result>,
): Promise<Result> {
  const { tenant } = options;
  return withQueue(options, async (store) => {
    if (tenant === undefined || (await openTenants(store.access).get(tenant))) return work(store);
    throw noTenant(tenant);
  });
}

async function addAll(options: Options, entries: readonly NewSuppression[]): Promise<number> {
  await makeQueueIfAbsent(options);
  const { tenant } = options;
  return withList(options, async (store) => {
    let added = 0;
    for (let start = 0; start < entries.length; start += BATCH_SIZE) {
      const batch = entries.slice(start, start + BATCH_SIZE);
      added += await store.suppressions.add(batch.map((entry) => ({ ...entry, tenant })));
      await sleep(PAUSE_AFTER_WRITE);
    }
    return added;
  });
}

async function list(
  search: string | undefined,
  options: Options & { limit: number; after?: string },
): Promise<void> {
  const { tenant, stream, reason, limit, after } = options;
  const page = await withList(options, (store) =>
    store.suppressions.list({ tenant, search, stream, reason }, { limit, after }),
  );
  if (search !== undefined && page.entries.length === 0) negativeResult();
  if (options.json) return printDatedJson(page);
  if (page.entries.length > 0) print(tableOf(page.entries));
  else print((search ?? stream ?? reason ?? after) ? "No entry matches." : "Nobody is suppressed.");
  if (page.next) note(`\nFor the next page, add --after ${page.next}`);
}

async function add(texts: string[], options: Options & { note?: string }): Promise<void> {
  const { stream, reason = "manual", expires: expiresAt, note: detail } = options;
  const rest = { stream, reason, expiresAt, detail, source: "operator" };
  const entries = texts.map((text) => ({ address: addressOf(text), ...rest }));
  await checkStreams(options, entries);
  const added = await addAll(options, entries);
  const present = entries.length - added;
  if (options.json) return printJson({ added, present });
  print(`Added ${added}${present > 0 ? `; ${present} already there for as long or longer` : ""}.`);
}

async function remove(texts: string[], options: Options): Promise<void> {
  // Delivery may have suppressed a malformed address, so fall back to the text as typed.
  const addresses = texts.map((text) => listedAddress(text) ?? text);
  const { tenant, stream, reason } = options;
  const removed: Suppression[] = [];
  await withList(options, async (store) => {
    for (const address of addresses) {
      const gone = await store.suppressions.remove(address, { tenant, stream, reason });
      removed.push(...gone);
      if (gone.length > 0) continue;
      note(`${printable(address)} has no ${(stream ?? reason) ? "such " : ""}entry.`);
      negativeResult();
    }
  });
  if (options.json) printDatedJson({ removed });
  else if (removed.length > 0) print(`Removed:\n${tableOf(removed)}`);
}

function reportFaults(name: string, faults: readonly string[], skipBad = false): void {
  if (faults.length === 0) return;
  for (const fault of skipBad ? faults : faults.slice(0, FAULTS_SHOWN)) {
    note(printable(`${name}, ${fault}`));
  }
  if (skipBad) return;
  throw new Problem(
    `${counted(faults.length, "row")} cannot be read, so nothing was imported. Correct the file, or ` +
      "add --skip-bad to import the rest.",
  );
}

async function importFile(file: string | undefined, options: ImportFlags): Promise<void> {
  const { readSuppressions } = await import("../../feedback/suppression/csv-import.js");
  const name = file === undefined || file === "-" ? "standard input" : file;
  const streams = (await settingsFrom(options, "streams")).streams.map((one) => one.name);
  const given = { ...options, streams, expiresAt: options.expires, source: "import" };
  const tooLarge = `${name} is over 256 MiB. Import it in parts.`;
  const bytes = await readWhole(readInput(file), LARGEST_FILE, tooLarge);
  const { entries, faults, notes } = readSuppressions(bytes, name, given);
  for (const text of notes) note(printable(text));
  reportFaults(name, faults, options.skipBad);
  const now = Date.now();
  const live = entries.filter(({ expiresAt = Infinity }) => expiresAt > now);
  await checkStreams(options, live);
  if (options.dryRun) {
    if (options.json) return printDatedJson({ entries: live });
    const blank = { stream: "", detail: "" };
    return print(
      tableOf(live.map((one) => ({ ...blank, ...one, createdAt: one.createdAt ?? now }))),
    );
  }
  const added = await addAll(options, live);
  const [present, expired] = [live.length - added, entries.length - live.length];
  if (options.json) return printJson({ added, present, expired, skipped: faults.length });
  const others = Object.entries({ "already there": present, expired, skipped: faults.length })
    .filter(([, count]) => count > 0)
    .map(([what, count]) => `; ${formatNumber(count)} ${what}`);
  print(`Added ${formatNumber(added)}${others.join("")}.`);
}

async function* csvOf(store: Store, filter: SuppressionFilter): AsyncGenerator<string> {
  yield CSV_HEADER;
  for (let after: string | undefined = ""; after !== undefined;) {
    const page = await store.suppressions.list(filter, { limit: 2 * BATCH_SIZE - 1, after });
    yield page.entries.map(csvLine).join("");
    after = page.next;
  }
}

function exportFile(file: string | undefined, options: Options): Promise<void> {
  const { tenant, stream, reason } = options;
  return withList(options, async (store) => {
    const piped = file === undefined || file === "-";
    const output = piped ? process.stdout : createWriteStream(file, { mode: 0o600 });
    try {
      await pipeline(csvOf(store, { tenant, stream, reason }), output, { end: !piped });
    } catch (error) {
      // A reader such as `head` may close the pipe early, which is not an error.
      if (errorCode(error) === "EPIPE") return;
      const { syscall = "" } = error as NodeJS.ErrnoException;
      if (!["open", "write", "close"].includes(syscall)) throw error;
      throw new Problem(`Cannot write ${piped ? "the export" : file}: ${causeOf(error)}.`);
    }
  });
}

const EXAMPLES = `
Examples:
  sealpost suppress list example.net
  sealpost suppress add bob@example.net --expires 30d --note "Asked by phone"
  sealpost suppress import unsubscribes.csv --reason unsubscribe --stream news
  sealpost suppress export suppressed.csv`;

export function define(command: Command): void {
  command
    .description(
      "Manage the suppression list. In a stream with `suppress: true`, mail to these addresses is accepted but not sent.",
    )
    .addHelpText("afterAll", EXAMPLES);
  const part = (usage: string, does: string, stream: string, reason: string): Command =>
    command
      .command(usage)
      .description(does)
      .option("--tenant <name>", "use this tenant's list, in place of the relay's own")
      .option("--stream <name>", stream)
      .addOption(new Option("--reason <reason>", reason).choices(SUPPRESSION_REASONS))
      .addOption(configOption());
  const only = ["only the entries made for this stream", "only those with this reason"] as const;
  const scope = "apply only to this stream (default: every stream with suppress: true)";
  const expires = ["--expires <when>", "a time such as 30d, or a date", expiry] as const;

  part("list [text]", "List the entries, or those whose address holds some text", ...only)
    .addOption(limitOption(50, "entries"))
    .option("--after <place>", "show the next page; the previous page prints the value to give")
    .option("--json", "print JSON")
    .action(list);
  part("add <address...>", "Suppress addresses", scope, "why (default: manual)")
    .option(...expires)
    .option("--note <text>", "keep this with the entry")
    .option("--json", "print JSON")
    .action(add);
  part("remove <address...>", "Let mail go to addresses again", ...only)
    .option("--json", "print JSON")
    .action(remove);
  part("import [file]", "Add the addresses in a CSV file", scope, "why, where a row does not say")
    .option(...expires)
    .addOption(new Option("--dates <order>", "how to read 01/02/2026").choices(["dmy", "mdy"]))
    .option("--skip-bad", "leave out the rows that cannot be read, and import the rest")
    .option("--dry-run", "show what the file holds, and store nothing")
    .option("--json", "print JSON")
    .action(importFile);
  part("export [file]", "Write the entries as CSV", ...only).action(exportFile);
}
