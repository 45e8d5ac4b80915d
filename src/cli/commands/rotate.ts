import { Option, type Command } from "commander";
import { pause, SECOND, systemClock } from "../../base/clock.js";
import { silentLog } from "../../base/log/log.js";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { formatUtc } from "../../base/wording.js";
import { formatRecords } from "../../dns/record-formats.js";
import { keyringFor } from "../../keys/from-settings.js";
import type { RotatingSettings, RoundContext } from "../../keys/rotation/context.js";
import { runRound, type RoundRequest } from "../../keys/rotation/round.js";
import { rotationStatus, type KeyStatus } from "../../keys/rotation/status.js";
import { printDatedJson } from "../json.js";
import {
  domainOption,
  selectorOption,
  withRecordOptions,
  type RecordOptions,
} from "../options/key-options.js";
import { negativeResult, note, print } from "../output.js";
import { isNotCreatedYet, withQueue } from "../queue-access.js";
import { settingsFrom } from "../settings-option.js";

interface Options extends RecordOptions {
  readonly domain?: string;
  readonly selector?: string;
  readonly all?: boolean;
  readonly status?: boolean;
  readonly continue?: boolean;
  readonly cancel?: boolean;
}

const HELP = `
A key goes from generated to published, active, retiring and revoked. The old key signs until the
new one's record is on every name server and cached answers have expired. A running relay takes
each step by itself. Exits 1 where a domain could not be worked on.

Examples:
  sealpost rotate --domain example.com
  sealpost rotate --status`;

/** How long to wait for a running relay to finish its own round of rotation. */
const ROUND_TIMEOUT = 150 * SECOND;

export function define(command: Command): void {
  const mode = (flag: string, help: string, others: string[]): Option =>
    new Option(flag, help).conflicts(others);
  command
    .description("Make a new key for a domain, and move to it once that is safe.")
    .addOption(domainOption("the domain (default: the only one)"))
    .addOption(mode("--all", "every domain", ["domain"]))
    .addOption(
      selectorOption("only this selector (default: every one, including those of streams)"),
    )
    .addOption(
      mode("--status", "change nothing; show each key's state and its next step", [
        "continue",
        "cancel",
      ]),
    )
    .addOption(
      mode(
        "--continue",
        "carry out the steps that are due now; a running relay does this by itself",
        ["cancel"],
      ),
    )
    .option("--cancel", "abandon a new key that has not started signing")
    .addHelpText("after", HELP)
    .action(run);
  withRecordOptions(command, "print JSON");
}

async function run(options: Options): Promise<void> {
  const settings = await settingsFrom(
    options,
    "keys",
    "domains",
    "streams",
    "dns",
    "rotation",
    "queue",
  );
  const order = orderOf(options, [...settings.domains.keys()]);
  const work = async (store?: RoundContext["store"]): Promise<void> => {
    const faults = options.status ? [] : await runRoundWhenFree(order, settings, store);
    const keyring = await keyringFor(settings, store?.state);
    const domains = new Set(order.domains);
    const named = ({ selector, line }: KeyStatus): boolean =>
      [undefined, selector, line].includes(options.selector);
    const keys = rotationStatus(settings, keyring).filter(
      (key) => domains.has(key.domain) && named(key),
    );
    const unusable = keyring.unusable.filter(
      ({ domain, awaited }) =>
        domains.has(domain) && !(awaited && keys.some((key) => key.domain === domain)),
    );
    if (keys.length + faults.length + unusable.length === 0 && options.selector !== undefined) {
      throw new Problem(
        `No key has the selector ${options.selector}. \`sealpost rotate --status\` lists them all.`,
      );
    }
    report(keys, [...new Set([...faults, ...unusable.map(({ cause }) => cause)])], options);
  };

  // Before the relay's first start there is no queue, and the rotation state is kept only in the
  // key folder.
  return isNotCreatedYet(settings.queue.url) ? work() : withQueue(options, work);
}

function orderOf(options: Options, known: readonly string[]): RoundRequest {
  const { domain, selector } = options;
  const action =
    options.status || options.continue ? undefined : options.cancel ? "cancel" : "begin";
  if (domain !== undefined && !known.includes(domain)) {
    throw new Problem(
      `${domain} is not under domains in the settings. \`sealpost domain add\` adds it.`,
    );
  }
  if (action && domain === undefined && !options.all && known.length > 1) {
    throw new Problem(
      `The settings have ${known.length} domains. Name one with --domain, or give --all.`,
    );
  }
  return { domains: domain === undefined ? known : [domain], action, selector };
}

async function runRoundWhenFree(
  order: RoundRequest,
  settings: RotatingSettings,
  store: RoundContext["store"],
): Promise<string[]> {
  for (let waited = 0; waited < ROUND_TIMEOUT; waited += SECOND) {
    const keyring = await keyringFor(settings, store?.state);
    const faults = await runRound(
      { settings, keyring, store, clock: systemClock, log: silentLog },
      order,
    );
    if (faults) return [...faults.values()];
    if (waited === 0) note("Waiting for a relay to finish its round…");
    await pause(systemClock, SECOND);
  }
  throw new Problem(
    "A relay or another command is still rotating. Nothing was changed; try again later.",
  );
}

function report(keys: readonly KeyStatus[], faults: readonly string[], options: Options): void {
  if (faults.length > 0) negativeResult();
  if (options.json) return printDatedJson({ keys, faults });
  for (const fault of faults) note(printable(fault));
  const records = keys.flatMap((key) => key.records);
  // With a machine-readable format, only the records go to standard output.
  const say = options.format === "table" ? print : note;
  for (const [index, key] of keys.entries()) {
    if (key.domain !== keys[index - 1]?.domain) say(key.domain);
    say(describe(key));
  }
  if (records.length > 0) say("\nPublish:\n");
  if (records.length > 0 || options.format === "json") {
    print(formatRecords(records, options.format, options));
  }
}

function describe({ selector, state, at, next, nextAt, needsOperator }: KeyStatus): string {
  const when = (time: number): string => `${formatUtc(time, "minute")} UTC`;
  const heading = `  ${selector}: ${state}${at === undefined ? "" : ` since ${when(at)}`}`;
  const due = nextAt === undefined ? "" : ` That is at ${when(nextAt)}.`;
  return `${heading}\n    ${needsOperator ? "To do: " : ""}${printable(next)}${due}`;
}
