import type { Command } from "commander";
import { Problem } from "../../base/problem.js";
import { dnsSchema } from "../../config/dns.js";
import type { Settings } from "../../config/schema.js";
import type { Endpoint } from "../../config/values.js";
import { formatRecords } from "../../dns/record-formats.js";
import { openSurvey } from "../../dns/survey.js";
import { recordsFor } from "../../keys/delegation.js";
import { keyringFor } from "../../keys/from-settings.js";
import { readKeyFolder, type KeyFilter, type KeyListing } from "../../keys/key-folder.js";
import { printJson } from "../json.js";
import { dnsServerArgument } from "../options/address-arguments.js";
import {
  DEFAULT_KEYS_FOLDER,
  domainOption,
  formatOption,
  keysOption,
  selectorOption,
  zoneOption,
  type RecordOptions,
} from "../options/key-options.js";
import { outboundSettings } from "../outbound-settings.js";
import { negativeResult, note, print } from "../output.js";
import { configOption, optionalSettingsFrom } from "../settings-option.js";
import { formatDnsReport } from "../text/dns-report.js";

interface Options extends RecordOptions, KeyFilter {
  readonly check?: boolean;
  readonly server?: Endpoint;
}

type Relevant = Pick<Settings, "keys" | "domains" | "streams" | "dns">;

const HELP = `
With a settings file, it lists the keys that sign, and any that rotation is bringing in or retiring.
Without one, or with --keys, it lists every key in the folder.
Exits 1 where a key cannot be read, or where --check finds a fault.

Examples:
  sealpost dns
  sealpost dns --domain example.com --format bind
  sealpost dns --check`;

export function define(command: Command): void {
  command
    .description("Print the DNS records of your keys, or check what is published.")
    .addOption(domainOption("only this domain"))
    .addOption(selectorOption("only this selector"))
    .addOption(keysOption())
    .addOption(formatOption())
    .addOption(zoneOption())
    .option(
      "--check",
      "check that each of the domain's name servers has the records, and review SPF and DMARC",
    )
    .option(
      "--server <address>",
      "the resolver for --check (default: dns.servers)",
      dnsServerArgument,
    )
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText("after", HELP)
    .action(run);
}

async function run(options: Options): Promise<void> {
  const settings = await optionalSettingsFrom(options, "keys", "domains", "streams", "dns");
  const listing = await findKeys(options, settings);
  const format = options.json ? "json" : options.format;
  for (const fault of listing.faults) note(fault);
  if (listing.faults.length > 0) negativeResult();
  if (options.check) return check(listing, { ...options, format }, settings);
  print(formatRecords(recordsFor(listing.keys), format, options));
}

async function findKeys(options: Options, settings: Relevant | undefined): Promise<KeyListing> {
  const folder = options.keys ?? settings?.keys ?? DEFAULT_KEYS_FOLDER;
  let listing = settings && !options.keys ? await keysInUse(settings, options) : undefined;
  // Fall back to the key folder, so that a new key's record can be printed before the settings list
  // the key.
  if (!listing || listing.keys.length + listing.faults.length === 0) {
    listing = await readKeyFolder(folder, options);
  }
  if (listing.keys.length > 0) return listing;
  const { domain = "DOMAIN", selector = "SELECTOR" } = options;
  const none = `${folder} holds no key at ${domain}/${selector}.pem. \`sealpost keygen\` makes one, and --keys names another folder.`;
  throw new Problem(listing.faults.join("\n") || none);
}

async function keysInUse(settings: Relevant, only: KeyFilter): Promise<KeyListing> {
  const keyring = await keyringFor(settings);
  const wanted = ({ domain, selector }: KeyFilter): boolean =>
    domain === (only.domain ?? domain) && selector === (only.selector ?? selector);
  const faults = new Set(keyring.unusable.filter(wanted).map(({ cause }) => cause));
  return { keys: keyring.keys.filter(wanted), faults: [...faults] };
}

async function check(listing: KeyListing, options: Options, settings?: Relevant): Promise<void> {
  const { reportOnDns } = await import("../../keys/dns-report.js");
  const dns = settings?.dns ?? dnsSchema.parse({});
  const survey = openSurvey(options.server ? { ...dns, servers: [options.server] } : dns);
  const outbound = await outboundSettings(options);
  const reportedSelectors =
    outbound.dmarc && (await import("../reported-selectors.js")).reader(options);
  const context = { ...outbound, domains: settings?.domains, dns, reportedSelectors };
  const domains = await reportOnDns(survey, listing.keys, context);
  const ok = listing.faults.length === 0 && domains.every((domain) => domain.ok);
  if (options.format === "json") printJson({ ok, domains, keyFaults: listing.faults });
  else print(formatDnsReport(domains, options.format));
  if (!ok) negativeResult();
}
