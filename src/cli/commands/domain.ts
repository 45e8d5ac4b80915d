import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { DAY, systemClock } from "../../base/clock.js";
import { Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import { parseDuration } from "../../config/measures.js";
import { decodeText } from "../../config/text-file.js";
import { addressFile } from "../../control/address-file.js";
import { askRelay } from "../../control/client.js";
import { formatRecords, type DnsRecord } from "../../dns/record-formats.js";
import { addDomains, type Onboarding } from "../../keys/add-domains.js";
import { recordsFor } from "../../keys/delegation.js";
import { canonicalDomain } from "../../message/domain.js";
import type { Store } from "../../store/store.js";
import { printJson } from "../json.js";
import { parsedBy } from "../options/arguments.js";
import { selectorOption, withRecordOptions } from "../options/key-options.js";
import { negativeResult, note, print } from "../output.js";
import { progress } from "../progress.js";
import { isNotCreatedYet, queueIfReachable } from "../queue-access.js";
import { settingsFile, settingsFrom } from "../settings-option.js";
import {
  addToStore,
  defineStoredDomains,
  tenantOption,
  type StoreOptions,
} from "../subcommands/stored-domains.js";

type Options = StoreOptions & Onboarding & { readonly store?: boolean };

const HELP = `
A new domain is pending until the relay sees its record, and is signed with its own key from then on.
Meanwhile its mail leaves unsigned, or signed as its parent domain if the settings have that.
A running relay is told to reload.

With --store, the domain goes in the database instead, and its mail is refused until it is verified.

Examples:
  sealpost domain add example.org example.net
  sealpost domain add - --key keys/shared.pem --format json < domains.txt
  sealpost domain add example.org --delegate dkim.example.com --rotate 180d
  sealpost domain add example.org --store --tenant acme`;

const zone = parsedBy("a domain name, such as dkim.example.com", canonicalDomain);
const period = parsedBy("a time of at least 1d, such as 180d", (value) =>
  (parseDuration(value) ?? 0) >= DAY ? value : undefined,
);

export function define(command: Command): void {
  const subcommand = command
    .description("Add domains, and manage those that are kept in the store.")
    .command("add")
    .description("Make keys for new domains, add them to the settings, and print their records.")
    .argument("<domains...>", "the domains, or - to read them from standard input")
    .addOption(selectorOption("the key's name in DNS (default: s1)"))
    .option("--key <file>", "one key for all these domains; it is made where it does not exist")
    .option(
      "--delegate <zone>",
      "publish the keys' records in this DNS zone; each domain points to them with CNAME records",
      zone,
    )
    .option("--rotate <time>", "replace the keys at this age, such as 180d", period)
    .option("--store", "keep them in the store, and not in the settings; needs directory.secret")
    .addOption(tenantOption())
    .addHelpText("after", HELP)
    .action(add);
  withRecordOptions(subcommand, "print the result as JSON");
  defineStoredDomains(command);
}

async function add(names: string[], options: Options): Promise<void> {
  const file = settingsFile(options);
  const domains = await readDomainList(names);
  if (options.store) {
    const given = (["selector", "key", "delegate", "rotate"] as const).find(
      (name) => options[name],
    );
    if (!given) return addToStore(domains, options);
    throw new Problem(
      `--${given} does not go with --store. A stored domain gets its own key and selector, and follows directory.delegate and directory.rotate.`,
    );
  }
  if (options.tenant !== undefined) {
    throw new Problem("A tenant's domain is kept in the store. Add --store.");
  }
  const store = await queueIfPresent(options);
  const parts = { clock: systemClock, state: store?.state, onProgress: progress("keys") };
  const adding = addDomains(file, domains, options, parts);
  const { added, keys, made, present, signedAs } = await adding.finally(() => store?.close());
  const records = recordsFor(keys);
  for (const domain of present) {
    note(
      `${domain} is in ${file} already. \`sealpost dns --domain ${domain}\` prints its records.`,
    );
  }
  if (added.length > 0) {
    note(
      `Added ${counted(added.length, "domain")} to ${file}, and made ${counted(made.length, "key")}.`,
    );
  }
  const shown = ({ name, type, value }: DnsRecord): object => ({ name, type, value });
  if (options.json) {
    printJson({ added, present, records: records.map(shown) });
  } else if (added.length > 0 || options.format === "json") {
    print(formatRecords(records, options.format, options));
  }
  if (added.length === 0) return;
  if (options.delegate) {
    note(
      `Each domain publishes its CNAMEs once. The TXT records go in ${options.delegate}, by hand unless rotation.publish covers it.`,
    );
  }
  for (const [domain, parent] of signedAs) {
    note(`Mail from ${domain} is signed as ${parent} until the relay sees its own record.`);
  }
  const others = signedAs.size > 0 ? " from the others" : "";
  const unsigned =
    signedAs.size < added.length
      ? `Mail${others} leaves unsigned until the relay sees the record. `
      : "";
  note(`${unsigned}\`sealpost rotate --status\` shows the progress.`);
  await reloadRelay(options);
}

/** Opens the queue if there is one, since it remembers the keys of domains that were removed. */
async function queueIfPresent(options: Options): Promise<Store | undefined> {
  // If the settings cannot be read, `addDomains` reports that, so the error is dropped here.
  const settings = await settingsFrom(options, "queue").catch(() => undefined);
  const url = settings?.queue.url;
  if (!url || isNotCreatedYet(url)) return undefined;
  return queueIfReachable(url, (cause) => note(`Going on without the queue. ${cause}`));
}

/**
 * Reads domains separated by lines, spaces, commas or semicolons. Ignores quotes and # comments.
 */
async function readDomainList(names: readonly string[]): Promise<string[]> {
  const piped = names.includes("-") ? decodeText(await buffer(process.stdin)) : "";
  const list = [...names.filter((name) => name !== "-"), piped.replace(/#[^\r\n]*/g, "")].join(" ");
  const words = list.split(/[\s,;"']+/).filter(Boolean);
  if (words.length === 0) throw new Problem("No domain was given. Name one, such as example.com.");
  return words.map((word) => {
    const domain = canonicalDomain(word);
    if (domain?.includes(".")) return domain;
    const quoted = JSON.stringify(word.slice(0, 300));
    throw new Problem(`${quoted} is not a domain name, such as example.com. Nothing was added.`);
  });
}

/** Asks a running relay to reload. If that fails, the domains stay in the settings file. */
async function reloadRelay(options: Options): Promise<void> {
  try {
    const { data } = await settingsFrom(options, "data");
    const answer = await askRelay(addressFile(data, settingsFile(options)), "reload");
    if (answer?.ok === false) throw new Problem(answer.text);
    if (answer) note("The relay has reloaded.");
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    note(
      `The relay has not taken the change; run \`sealpost reload\` once this is fixed:\n${error.message}`,
    );
    negativeResult();
  }
}
