import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import { formatMilterAddress, milterSchema } from "../../config/milter.js";
import { PASSWORD_VARIABLE } from "../../config/starter.js";
import { domainName } from "../../config/values.js";
import { keyPath } from "../../keys/key-file.js";
import type { PathMap } from "../../opendkim/conf.js";
import { where, type Finding } from "../../opendkim/finding.js";
import { readMigration, type Hints, type Migration } from "../../opendkim/migration.js";
import type { MilterOptions } from "../../opendkim/milter-options.js";
import { settingsText, type RelayChoices } from "../../opendkim/settings-text.js";
import { writeImport } from "../../opendkim/write.js";
import { printJson } from "../json.js";
import { repeatable } from "../options/arguments.js";
import { formatTable, note, print } from "../output.js";
import { commandLine, configOption, settingsFile, type ConfigOptions } from "../settings-option.js";
import { FIRST_LISTENER, machineName, folderPaths } from "../setup/first-settings.js";
import { askQuestions, checked } from "../setup/questions.js";

interface Options extends ConfigOptions {
  readonly upstream?: string;
  readonly user?: string;
  readonly map?: readonly string[];
  readonly domain?: readonly string[];
  readonly keys?: string;
  readonly data?: string;
  readonly milter?: boolean;
  readonly trial?: string | true;
  readonly json?: boolean;
}

const TRIAL_ADDRESS = "127.0.0.1:8892";

const HELP = `
Examples:
  sealpost import opendkim /etc/opendkim.conf --milter --trial
  sealpost import opendkim /etc/opendkim.conf --upstream direct
  sealpost import opendkim old/opendkim.conf --map /etc=old --upstream smtp://smtp.example.net:587`;

export function defineImportOpendkim(command: Command): void {
  command
    .summary("Write settings and keys from OpenDKIM's")
    .description(
      "Reads opendkim.conf with its tables and keys, writes settings and keys that sign the same way, and lists whatever will differ. DNS needs no change. It overwrites nothing, and leaves OpenDKIM's files as they are.",
    )
    .argument("<file>", "opendkim.conf")
    .option("--milter", "set up a milter in OpenDKIM's place, which needs no upstream")
    .option(
      "--trial [address]",
      `set the milter up to run beside OpenDKIM and change nothing (default: ${TRIAL_ADDRESS})`,
    )
    .option(
      "--upstream <url>",
      "set up a relay that sends to smtp://HOST:PORT, smtps://HOST:PORT, or direct",
    )
    .option("--user <name>", `log in to the upstream, with the password in $${PASSWORD_VARIABLE}`)
    .option(
      "--map <old=new>",
      "for files copied from another machine: a folder's path there, and its path here; repeat it for more",
      repeatable,
    )
    .option(
      "--domain <domain>",
      "a domain to sign that OpenDKIM's tables match only by a wildcard; repeat it for more",
      repeatable,
    )
    .option("--keys <dir>", "the folder for the copies of the keys (default: keys)")
    .option("--data <dir>", "the folder for the queue and working files (default: data)")
    .addOption(configOption())
    .option("--json", "print what was written, and the findings, as JSON")
    .addHelpText("after", HELP)
    .action(importOpendkim);
}

async function importOpendkim(conf: string, options: Options): Promise<void> {
  const file = settingsFile(options);
  if (existsSync(file)) {
    throw new Problem(
      `${file} already exists, and is left as it is. Name another with --config, and copy over what you need.`,
    );
  }
  const migration = await readMigration(conf, {
    maps: options.map?.map(parseMap),
    domains: options.domain?.map((domain) => checked("--domain", domainName, domain)),
    milter: milterWanted(options),
  });
  const relay = await relayChoicesFor(migration, options, dirname(resolve(file)));
  const keysFolder = options.keys ?? join(dirname(file), relay.keys);
  const settings = settingsText(migration, relay);
  await writeImport({ keys: migration.keys, keysFolder, settingsFile: file, settings });

  const { findings, ignored, milter } = migration;
  const keys = migration.keys.map(({ domain, selector }) => {
    return { domain, selector, file: keyPath(keysFolder, domain, selector) };
  });
  if (options.json) {
    return printJson({ settings: file, keys, findings, ignored, milter: milter?.address });
  }
  print(`Wrote ${file} and ${counted(keys.length, "key")}.\n`);
  print(formatTable([["Domain", "Selector", "Key"], ...keys.map(Object.values)]));
  printFindings(migration);
  note(milter ? nextStepsForMilter(milter, options) : nextSteps(relay, options));
}

function milterWanted({ milter, trial, upstream, user }: Options): Hints["milter"] {
  if (!milter && trial === undefined) return undefined;
  if (user !== undefined && upstream === undefined) {
    throw new Problem("--user is the login for an upstream. Add --upstream, or leave it out.");
  }
  const address = trial === true ? TRIAL_ADDRESS : trial;
  return {
    withRelay: upstream !== undefined,
    trialAddress:
      address === undefined
        ? undefined
        : formatMilterAddress(checked("--trial", milterSchema, address).address),
  };
}

function parseMap(written: string): PathMap {
  const [, from, to] = /^(\/[^=]*)=(.+)$/.exec(written) ?? [];
  if (from !== undefined && to !== undefined) return { from, to };
  throw new Problem(
    `--map ${written} must be a full path on the old machine, =, and its copy here, such as /etc/opendkim=./opendkim.`,
  );
}

async function relayChoicesFor(
  { plan, milter }: Migration,
  options: Options,
  folder: string,
): Promise<RelayChoices> {
  const domain = [...plan.domains.keys()].slice(0, 1);
  const known = { ...options, domain, canonicalization: "simple" };
  const isMilterAlone = milter !== undefined && options.upstream === undefined;
  const { upstream, user } = isMilterAlone ? options : await askQuestions(known);
  const { keys, data } = folderPaths(options, folder);
  const queue = `${data}/queue.db`;
  return { upstream, user, hostname: machineName(domain), listen: [FIRST_LISTENER], keys, queue };
}

function printFindings({ findings, ignored, options }: Migration): void {
  const list = (heading: string, kind: Finding["kind"]): void => {
    const chosen = findings.filter((finding) => finding.kind === kind);
    if (chosen.length > 0) print(`\n${heading}`);
    for (const it of chosen) print(`  ${printable(where(it))}\n    ${printable(it.message)}`);
  };
  list("Sealpost will differ from OpenDKIM here:", "differs");
  list("Notes:", "note");
  if (!options.headers) {
    print("\nWith no SignHeaders, Sealpost signs its own list, which adds Message-ID and others.");
  }
  if (ignored.length > 0) {
    print(`\nLeft out, since they do not affect signing: ${printable(ignored.join(", "))}.`);
  }
}

function nextStepsForMilter({ address, trial }: MilterOptions, options: Options): string {
  return [
    "",
    `1. See that the keys match DNS:  ${commandLine("dns --check", options)}`,
    `2. ${trial ? "Start the milter:            " : "Stop OpenDKIM, and then run: "} ${commandLine("serve", options)}`,
    `3. Check Postfix's settings:     ${commandLine("config check --postfix /etc/postfix", options)}`,
    trial
      ? `The trial listens on ${address}. docs/guides/opendkim.md says how to add it to Postfix.`
      : `The milter listens on ${address}. To try it beside OpenDKIM first, see docs/guides/opendkim.md.`,
  ].join("\n");
}

function nextSteps({ listen }: RelayChoices, options: Options): string {
  return [
    "",
    `1. See that the keys match DNS:  ${commandLine("dns --check", options)}`,
    `2. Start the relay:              ${commandLine("serve", options)}`,
    `3. Send mail through ${listen.join(" or ")}, and take out the milter. docs/guides/opendkim-relay.md says how.`,
  ].join("\n");
}
