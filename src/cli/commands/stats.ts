import { Option, type Command } from "commander";
import { formatDuration } from "../../base/clock.js";
import type { Period } from "../../store/queue/stats.js";
import { printJson } from "../json.js";
import { parsedBy } from "../options/arguments.js";
import { note, print } from "../output.js";
import { limitOption, withQueue } from "../queue-access.js";
import { configOption, settingsFrom, type ConfigOptions } from "../settings-option.js";
import { formatStats } from "../text/stats.js";

interface Options extends ConfigOptions {
  readonly day?: Day;
  readonly limit: number;
  readonly json?: boolean;
}

interface Day extends Period {
  readonly date: string;
}

const HELP = `
Examples:
  sealpost stats
  sealpost stats --day yesterday | mail -s 'Mail yesterday' postmaster`;

export function define(command: Command): void {
  const day = parsedBy("today, yesterday, or a date such as 2027-01-31", parseDay);
  command
    .description(
      "Sums up one day of the relay's mail: by sender domain, recipient domain, destination and outcome, with the commonest replies that deferred or bounced it. It reads the queue's history, so mail that was refused, or that only passed the milter, is not counted.",
    )
    .addOption(
      new Option(
        "--day <day>",
        "today, yesterday or YYYY-MM-DD, in this machine's time zone (default: today)",
      ).argParser(day),
    )
    .addOption(limitOption(20, "rows of each table"))
    .option("--json", "print JSON, with every row")
    .addOption(configOption())
    .addHelpText("after", HELP)
    .action(stats);
}

async function stats(options: Options): Promise<void> {
  const { date, since, until } = options.day ?? dayOf(new Date());
  const { queue, milter } = await settingsFrom(options, "queue", "milter");
  const found = await withQueue(options, (store) => store.stats({ since, until }));
  const complete = since >= Date.now() - queue.history;
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  if (options.json) printJson({ day: date, timeZone, complete, ...found });
  else print(formatStats(`${date} (${timeZone})`, found, options.limit));
  if (!complete) {
    note(
      `Warning: history is kept for ${formatDuration(queue.history)} (queue.history), so some of this day's mail may be missing.`,
    );
  }
  if (milter) note("Mail that only passed the milter is not counted. It is in the MTA's log.");
}

function parseDay(text: string): Day | undefined {
  const now = new Date();
  if (text === "today") return dayOf(now);
  if (text === "yesterday") return dayOf(now, -1);
  // A time with no zone is local. A date such as 31 February comes back as another, and is refused.
  const day = dayOf(new Date(`${text}T12:00`));
  return day.date === text && !Number.isNaN(day.since) ? day : undefined;
}

/** Counts in calendar days, since a day has 23 or 25 hours when the clocks change. */
function dayOf(time: Date, offset = 0): Day {
  const midnight = (days: number): Date =>
    new Date(time.getFullYear(), time.getMonth(), time.getDate() + offset + days);
  const start = midnight(0);
  const parts = [start.getFullYear(), start.getMonth() + 1, start.getDate()];
  const date = parts.map((part) => String(part).padStart(2, "0")).join("-");
  return { date, since: start.getTime(), until: midnight(1).getTime() };
}
