// The options that name a key, and say how its record is printed.
import { Option, type Command } from "commander";
import { RECORD_FORMATS, type RecordFormat } from "../../dns/record-formats.js";
import { canonicalDomain } from "../../message/domain.js";
import { configOption, type ConfigOptions } from "../settings-option.js";
import { parsedBy } from "./arguments.js";

export const DEFAULT_KEYS_FOLDER = "keys";

export interface RecordOptions extends ConfigOptions {
  readonly keys?: string;
  readonly format: RecordFormat;
  readonly zone?: string;
  readonly json?: boolean;
}

export interface NewKeyOptions extends RecordOptions {
  readonly domain: string;
  readonly selector: string;
  readonly testing?: boolean;
}

const domainName = parsedBy("a domain name, such as example.com", canonicalDomain);

export function domainOption(help: string): Option {
  return new Option("-d, --domain <domain>", help).argParser(domainName);
}

export function selectorOption(help: string): Option {
  // People often paste the record's whole name from their DNS host. That is refused.
  const parse = (value: string): string | undefined =>
    /\.$|_domainkey/i.test(value) ? undefined : canonicalDomain(value);
  return new Option("-s, --selector <selector>", help).argParser(
    parsedBy("letters, digits and hyphens, such as s1, without ._domainkey", parse),
  );
}

export function keysOption(): Option {
  return new Option(
    "--keys <folder>",
    "the keys folder (default: the one in the settings, or ./keys)",
  );
}

/** Adds the options that end the list of each command that makes keys and prints their records. */
export function withRecordOptions(command: Command, jsonHelp: string): Command {
  return command
    .addOption(formatOption())
    .addOption(zoneOption())
    .option("--json", jsonHelp)
    .addOption(configOption());
}

export function formatOption(): Option {
  return new Option("-f, --format <format>", "how to print records")
    .choices(RECORD_FORMATS)
    .default("table");
}

export function zoneOption(): Option {
  const help = "the DNS zone that holds the domain's records, if it is a parent domain";
  return new Option("--zone <zone>", help).argParser(domainName);
}
