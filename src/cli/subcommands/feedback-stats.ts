import type { Command } from "commander";
import { counted, formatNumber } from "../../base/wording.js";
import {
  COMPLAINT_MARKS,
  type Rates,
  ratesOf,
  type StreamRates,
} from "../../feedback/stats/rates.js";
import { FEEDBACK_DAYS } from "../../store/feedback/records.js";
import { printJson } from "../json.js";
import { parsedBy } from "../options/arguments.js";
import { formatTable, negativeResult, note, print } from "../output.js";
import { withQueue } from "../queue-access.js";
import { configOption, type ConfigOptions } from "../settings-option.js";

interface Options extends ConfigOptions {
  readonly days: number;
  readonly stream?: string;
  readonly json?: boolean;
}

/**
 * Each stream lists this many of its largest domains, and as many more that are over a threshold.
 */
const SHOWN = 10;

const HEADINGS = ["SENT", "BOUNCED", "COMPLAINED", "UNSUBSCRIBED", "SUPPRESSED"];

/** Rounds down, so that a rate never seems to have reached a threshold that it has not. */
const percent = (rate: number): string => `${(Math.floor(rate * 1e4 + 1e-9) / 100).toFixed(2)}%`;

const share = (count: number, rate: number | null): string =>
  rate === null || count === 0 ? formatNumber(count) : `${formatNumber(count)} (${percent(rate)})`;

function line(name: string, rates: Rates): string[] {
  return [
    name,
    formatNumber(rates.sent),
    share(rates.bounced, rates.bounceRate),
    share(rates.complained, rates.complaintRate),
    formatNumber(rates.unsubscribed),
    formatNumber(rates.suppressed),
    rates.level === "ok" ? "" : rates.level,
  ];
}

function shownDomains({ domains }: StreamRates): StreamRates["domains"] {
  const marked = domains.slice(SHOWN).filter(({ level }) => level !== "ok");
  return [...domains.slice(0, SHOWN), ...marked.slice(0, SHOWN)];
}

function linesOf(stream: StreamRates): string[][] {
  const shown = shownDomains(stream);
  const hidden = stream.domains.length - shown.length;
  return [
    line(stream.stream, stream),
    ...shown.map((rates) => line(`  ${rates.domain || "(no domain)"}`, rates)),
    ...(hidden > 0 ? [[`  and ${formatNumber(hidden)} more`]] : []),
  ];
}

function warn(name: string, { level, complained, sent, bounced }: Rates): void {
  if (level === "ok") return;
  const meaning =
    level === "critical" ? "at which receivers filter or refuse mail" : "to stay under";
  note(
    `Warning: ${name} has ${counted(complained, "complaint")} in ${formatNumber(sent - bounced)} ` +
      `delivered. That reaches ${percent(COMPLAINT_MARKS[level])}, the mark ${meaning}.`,
  );
}

async function stats(options: Options): Promise<void> {
  const { days, stream } = options;
  const totals = await withQueue(options, (store) => store.totals(days));
  const { streams } = ratesOf(totals.filter((row) => (stream ?? row.stream) === row.stream));
  if (streams.some(({ level }) => level === "critical")) negativeResult();
  if (options.json) return printJson({ days, streams });
  if (streams.length === 0) {
    print(`Nothing has been counted in the last ${counted(days, "day")}.`);
    return note("Mail is counted for streams that have `suppress: true`.");
  }
  print(
    formatTable([
      [`LAST ${counted(days, "day").toUpperCase()}`, ...HEADINGS],
      ...streams.flatMap(linesOf),
    ]),
  );
  for (const one of streams) {
    warn(one.stream, one);
    for (const rates of shownDomains(one)) warn(`${one.stream} at ${rates.domain}`, rates);
  }
}

const dayCount = parsedBy(`a whole number from 1 to ${FEEDBACK_DAYS}`, (text) => {
  const days = /^\d+d?$/.test(text) ? Number.parseInt(text, 10) : 0;
  return days >= 1 && days <= FEEDBACK_DAYS ? days : undefined;
});

export function addStats(feedback: Command): void {
  feedback
    .command("stats")
    .summary("Show bounce and complaint rates by stream and receiving domain")
    .description(
      "Show bounce and complaint rates by stream and receiving domain. It warns at 0.1% of " +
        "complaints, and exits with 1 where a stream has reached 0.3%.",
    )
    .option("--days <count>", "days of UTC to count, ending with today", dayCount, 30)
    .option("--stream <name>", "only this stream")
    .option("--json", "print JSON, with every domain")
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost feedback stats --days 7 --stream news")
    .action(stats);
}
