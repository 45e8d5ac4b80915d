// The subcommands of `domain` that work on the store. They need no running relay.
import { Option, type Command } from "commander";
import { systemClock } from "../../base/clock.js";
import { mapFewAtATime } from "../../base/few-at-a-time.js";
import { silentLog } from "../../base/log/log.js";
import { printable } from "../../base/log/printable.js";
import { Problem } from "../../base/problem.js";
import { counted, formatUtc } from "../../base/wording.js";
import { DomainProblem } from "../../directory/domains/context.js";
import type { StoredDomain } from "../../directory/domains/describe.js";
import type { Asker, DomainOperations } from "../../directory/domains/operations.js";
import { formatRecords } from "../../dns/record-formats.js";
import { KEYS_AT_ONCE } from "../../keys/key-maker.js";
import { isoTimes } from "../../store/queue/queue-admin.js";
import { printJson } from "../json.js";
import { withRecordOptions, type RecordOptions } from "../options/key-options.js";
import { formatTable, negativeResult, note, print } from "../output.js";
import { progress } from "../progress.js";
import { limitOption, makeQueueIfAbsent, withQueue } from "../queue-access.js";
import { configOption, settingsFrom, type ConfigOptions } from "../settings-option.js";

export interface StoreOptions extends RecordOptions {
  readonly tenant?: string;
}

interface ListOptions extends StoreOptions {
  readonly status?: "pending" | "verified";
  readonly flagged?: true;
  readonly limit: number;
  readonly after?: string;
}

export const tenantOption = (): Option =>
  new Option("--tenant <name>", "the tenant that the stored domain belongs to");

export function defineStoredDomains(command: Command): void {
  command
    .command("list")
    .description("List the domains in the store.")
    .argument("[start]", "only names that start with this")
    .addOption(tenantOption())
    .addOption(new Option("--status <status>", "only these").choices(["pending", "verified"]))
    .option("--flagged", "only verified domains whose record has gone missing or wrong")
    .addOption(limitOption(50, "domains"))
    .option("--after <next>", "go on from an earlier page")
    .option("--json", "print JSON")
    .addOption(configOption())
    .action(list);
  const aboutOne = [
    ["show", "get", "Print a stored domain's status and records."],
    [
      "verify",
      "verify",
      "Look a stored domain's key up in DNS. Once it is there, the domain may send.",
    ],
    [
      "rotate",
      "rotate",
      "Make a new key for a stored domain. It signs once its record is published.",
    ],
  ] as const;
  for (const [name, action, description] of aboutOne) {
    const subcommand = command.command(name).description(description).argument("<domain>");
    withRecordOptions(subcommand.addOption(tenantOption()), "print JSON").action(
      async (domain: string, options: StoreOptions) => {
        const found = await withDomains(options, (all) => all[action](domain, askerOf(options)));
        show(found, options);
        const isSound = found.status === "verified" && found.dns.state === "ok" && !found.fault;
        if (action === "verify" && !isSound) negativeResult();
      },
    );
  }
  command
    .command("delete")
    .description("Delete a stored domain, and erase its keys.")
    .argument("<domain>")
    .addOption(tenantOption())
    .option("--json", "print JSON")
    .addOption(configOption())
    .action(remove);
  command
    .command("reencrypt")
    .description(
      "Encrypt every stored key under the first of directory.secret, and say if the others can go.",
    )
    .option("--json", "print JSON")
    .addOption(configOption())
    .action(reencrypt);
}

const askerOf = ({ tenant }: StoreOptions): Asker => ({ tenant, isAdmin: true });

function printWithTimes(value: unknown): void {
  printJson(JSON.parse(JSON.stringify(value, isoTimes)));
}

async function withDomains<Result>(
  options: ConfigOptions,
  work: (domains: DomainOperations) => Promise<Result>,
  { makeQueue = false } = {},
): Promise<Result> {
  const settings = await settingsFrom(
    options,
    "directory",
    "domains",
    "dns",
    "rotation",
    "webhooks",
  );
  const { directory } = settings;
  if (!directory) {
    throw new Problem(
      "The settings have no directory.secret, so no domain can be stored. For the domains in the settings, use `sealpost dns`.",
    );
  }
  if (makeQueue) await makeQueueIfAbsent(options);
  const { openStoredDomains } = await import("../../relay/stored-domains.js");
  const log = {
    ...silentLog,
    error: (fields: object, text: string) => note(`${text}: ${JSON.stringify(fields)}`),
  };
  return withQueue(options, (store) =>
    work(openStoredDomains({ ...settings, directory }, { store, clock: systemClock, log })),
  );
}

/** A domain that is stored already is left alone, so a run that was interrupted can be repeated. */
export async function addToStore(names: readonly string[], options: StoreOptions): Promise<void> {
  const { claimableName } = await import("../../directory/domains/names.js");
  const wanted = [...new Set(names)].map(claimableName);
  const present: string[] = [];
  const refused: { domain: string; error: string }[] = [];
  const advance = progress("domains");
  let done = 0;
  const addOne = async (all: DomainOperations, domain: string): Promise<StoredDomain[]> => {
    try {
      return [await all.create({ domain }, askerOf(options))];
    } catch (error) {
      // Other problems, such as a wrong secret, would stop every domain alike.
      if (!(error instanceof DomainProblem) || /not-found|wrong-secret/.test(error.reason)) {
        throw error;
      }
      if (error.reason === "exists") present.push(domain);
      else refused.push({ domain, error: error.message });
      return [];
    } finally {
      advance(++done, wanted.length);
    }
  };
  const addAll = (all: DomainOperations): Promise<StoredDomain[][]> =>
    mapFewAtATime(wanted, (domain) => addOne(all, domain), KEYS_AT_ONCE);
  const added = (await withDomains(options, addAll, { makeQueue: true })).flat();

  for (const domain of present) {
    note(
      `${domain} is in the store already. \`sealpost domain show ${domain}\` prints its records.`,
    );
  }
  for (const { error } of refused) note(error);
  if (refused.length > 0) negativeResult();
  const records = added.flatMap((one) => one.records);
  if (options.json) {
    printJson({ added: added.map(({ domain }) => domain), present, refused, records });
  } else if (added.length > 0) print(formatRecords(records, options.format, options));
  if (added.length === 0) return;
  note(
    `Added ${counted(added.length, "domain")} to the store. Publish the DMARC record only where there is none.`,
  );
  note(
    "A domain's mail is refused until its DKIM record is seen. `sealpost domain verify DOMAIN` looks now.",
  );
}

function stateOf({ status, flaggedAt, fault }: StoredDomain): string {
  if (fault) return `${status}, cannot sign`;
  return flaggedAt === undefined ? status : `${status}, flagged`;
}

function show(found: StoredDomain, options: StoreOptions): void {
  if (options.json) return printWithTimes(found);
  const { domain, tenant, fault, dns, keys, records } = found;
  note(`${domain}${tenant ? ` (tenant ${tenant})` : ""}: ${stateOf(found)}`);
  if (fault) note(fault);
  for (const { selector, state } of keys) note(`  key ${selector}: ${state}`);
  for (const { level, message } of dns.findings) note(`  ${level}: ${printable(message)}`);
  // An existing DMARC record is text from DNS.
  const shown = records.map((record) => ({ ...record, value: printable(record.value) }));
  print(formatRecords(shown, options.format, options));
}

async function list(prefix: string | undefined, options: ListOptions): Promise<void> {
  const { tenant, status, flagged, limit, after } = options;
  const { entries, next } = await withDomains(options, (all) =>
    all.list({ prefix, tenant, status, flagged }, { limit, after }),
  );
  if (options.json) return printWithTimes({ domains: entries, next });
  if (entries.length === 0) return note("No stored domain matches.");
  const rows = entries.map((one) => [
    one.domain,
    one.tenant ?? "",
    stateOf(one),
    formatUtc(one.createdAt, "second"),
  ]);
  print(formatTable([["DOMAIN", "TENANT", "STATUS", "ADDED (UTC)"], ...rows]));
  if (next) note(`There are more. Add --after ${next}`);
}

async function remove(name: string, options: StoreOptions): Promise<void> {
  const { id, domain, tenant } = await withDomains(options, (all) =>
    all.delete(name, askerOf(options)),
  );
  if (options.json) printJson({ id, domain, deleted: true });
  else print(`Deleted ${domain}${tenant ? ` of tenant ${tenant}` : ""}, and erased its keys.`);
}

async function reencrypt(options: StoreOptions): Promise<void> {
  const use = await withDomains(options, (all) => all.reencrypt());
  const left = use.older + use.unreadable;
  if (left > 0) negativeResult();
  if (options.json) return printJson(use);
  print(`Domains whose keys are under the first secret: ${use.current}.`);
  print(
    left === 0
      ? "No stored key needs any other secret."
      : `Domains with a key that is damaged or under an unlisted secret: ${left}. Add the earlier secret to directory.secret.`,
  );
}
