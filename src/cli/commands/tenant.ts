import { setTimeout as sleep } from "node:timers/promises";
import { Option, type Command } from "commander";
import { systemClock } from "../../base/clock.js";
import { silentLog } from "../../base/log/log.js";
import { Problem } from "../../base/problem.js";
import { counted, formatUtc } from "../../base/wording.js";
import { MOST_RECIPIENTS } from "../../config/tenants.js";
import { TRUSTED_FOR } from "../../directory/tenants/recent-reads.js";
import { TenantAdmin } from "../../directory/tenants/tenant-admin.js";
import { rated } from "../../feedback/stats/rates.js";
import { COUNTERS, FEEDBACK_DAYS } from "../../store/feedback/records.js";
import {
  TENANT_ROLES,
  type Tenant,
  type TenantTerms,
  type TenantToken,
} from "../../store/tenants/records.js";
import { printDatedJson } from "../json.js";
import { operatorName } from "../operator-name.js";
import { parsedBy } from "../options/arguments.js";
import { formatTable, note, print } from "../output.js";
import { limitOption, makeQueueIfAbsent, withQueue } from "../queue-access.js";
import { commandLine, configOption, settingsFrom, type ConfigOptions } from "../settings-option.js";

interface Options extends ConfigOptions {
  readonly json?: boolean;
}

interface TermsOptions extends Options, Partial<Pick<TenantTerms, "streams" | "pools">> {
  readonly perHour?: number | "default";
  readonly perDay?: number | "default";
}

async function withTenants<Result>(
  options: Options,
  work: (tenants: TenantAdmin) => Promise<Result>,
): Promise<Result> {
  const settings = await settingsFrom(options, "directory", "streams", "webhooks");
  if (!settings.directory) {
    throw new Problem("Tenants are off. Set directory.secret in the settings to turn them on.");
  }
  await makeQueueIfAbsent(options);
  // Waiting out the relays' caches means that a change is in force when the command returns.
  const changed = (): Promise<void> => sleep(TRUSTED_FOR);
  const context = { settings: () => settings, changed, clock: systemClock, log: silentLog };
  return withQueue(options, (store) => work(new TenantAdmin({ ...context, store })));
}

function termsOf({ streams, pools, perHour, perDay }: TermsOptions): Partial<TenantTerms> {
  const recipientsPerHour = perHour === "default" ? null : perHour;
  const recipientsPerDay = perDay === "default" ? null : perDay;
  return { streams, pools, recipientsPerHour, recipientsPerDay };
}

function tableOf(tenants: readonly Tenant[]): string {
  const rows = tenants.map(({ name, streams, pools, suspension, ...limits }) => [
    name,
    String(limits.recipientsPerHour ?? "default"),
    String(limits.recipientsPerDay ?? "default"),
    streams.join(",") || "-",
    pools.join(",") || "-",
    suspension
      ? `suspended by ${suspension.by}: ${suspension.reason || "no reason given"}`
      : "active",
  ]);
  return formatTable([["TENANT", "PER HOUR", "PER DAY", "STREAMS", "POOLS", "STATE"], ...rows]);
}

function report(tenant: Tenant, { json }: Options): void {
  if (json) printDatedJson(tenant);
  else print(tableOf([tenant]));
}

async function add(name: string, options: TermsOptions): Promise<void> {
  report(
    await withTenants(options, (all) => all.create(name, termsOf(options), operatorName())),
    options,
  );
  note(`\nNext, make it a token: ${commandLine(`tenant token add ${name} app`, options)}`);
}

async function set(name: string, options: TermsOptions): Promise<void> {
  const terms = termsOf(options);
  if (Object.values(terms).every((value) => value === undefined)) {
    throw new Problem("Say what to change: --streams, --pools, --per-hour or --per-day.");
  }
  report(await withTenants(options, (all) => all.change(name, terms, operatorName())), options);
}

async function list(options: Options & { limit: number; after?: string }): Promise<void> {
  const { limit, after } = options;
  const { entries, next } = await withTenants(options, (all) => all.list({ limit, after }));
  if (options.json) return printDatedJson({ tenants: entries, next });
  print(entries.length > 0 ? tableOf(entries) : "There are no tenants.");
  if (next) note(`\nFor more, add --after ${next}`);
}

async function show(name: string, options: Options): Promise<void> {
  report(await withTenants(options, (all) => all.get(name)), options);
}

async function remove(name: string, options: Options): Promise<void> {
  await withTenants(options, (all) => all.remove(name, operatorName()));
  if (options.json) printDatedJson({ deleted: name });
  else print(`Deleted tenant ${name}.`);
}

async function suspend(name: string, options: Options & { reason?: string }): Promise<void> {
  const { reason = "" } = options;
  const recipients = await withTenants(options, (all) => all.suspend(name, reason, operatorName()));
  if (options.json) return printDatedJson({ name, recipients });
  print(
    `Tenant ${name} is suspended. Held ${counted(recipients, "recipient")}; new mail is held too.`,
  );
}

async function resume(name: string, options: Options): Promise<void> {
  const recipients = await withTenants(options, (all) => all.resume(name, operatorName()));
  if (options.json) return printDatedJson({ name, recipients });
  print(`Tenant ${name} is active. Released ${counted(recipients, "recipient")}.`);
}

async function stats(name: string, options: Options & { days: number }): Promise<void> {
  const days = await withTenants(options, (all) => all.dailyCounts(name, options.days));
  const totals = rated(days);
  if (options.json) return printDatedJson({ ...totals, days });
  const rows = [...days, { date: "all", ...totals }].map((day) => [
    day.date,
    ...COUNTERS.map((counter) => String(day[counter])),
  ]);
  print(formatTable([["DAY (UTC)", ...COUNTERS.map((it) => it.toUpperCase())], ...rows]));
  const percent = (rate: number | null): string =>
    rate === null ? "none" : `${(rate * 100).toFixed(2)}%`;
  print(
    `\nBounce rate: ${percent(totals.bounceRate)}. Complaint rate: ${percent(totals.complaintRate)}.`,
  );
}

async function addToken(
  tenant: string,
  name: string,
  options: Options & Pick<TenantToken, "role">,
): Promise<void> {
  const { role } = options;
  const made = await withTenants(options, (all) =>
    all.addToken(tenant, { name, role }, operatorName()),
  );
  if (options.json) return printDatedJson(made);
  print(made.token);
  note(`Keep this token now: it is never shown again. Its id is ${made.id}.`);
}

async function listTokens(tenant: string, options: Options): Promise<void> {
  const tokens = await withTenants(options, (all) => all.tokens(tenant));
  if (options.json) return printDatedJson({ tokens });
  if (tokens.length === 0) return print(`Tenant ${tenant} has no tokens.`);
  const rows = tokens.map((it) => [it.id, it.name, it.role, formatUtc(it.createdAt, "minute")]);
  print(formatTable([["ID", "NAME", "ROLE", "MADE (UTC)"], ...rows]));
}

async function revokeToken(tenant: string, id: string, options: Options): Promise<void> {
  await withTenants(options, (all) => all.revokeToken(tenant, id, operatorName()));
  if (options.json) printDatedJson({ deleted: id });
  else print("Revoked. No relay takes that token now.");
}

function upTo(most: number, text: string): number | undefined {
  return /^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= most ? Number(text) : undefined;
}

const limit = parsedBy('a whole number above 0, or "default"', (text) =>
  text === "default" ? text : upTo(MOST_RECIPIENTS, text),
);
const dayCount = parsedBy(`from 1 to ${FEEDBACK_DAYS}`, (text) => upTo(FEEDBACK_DAYS, text));
const names = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

function part(parent: Command, usage: string, description: string): Command {
  return parent
    .command(usage)
    .description(description)
    .option("--json", "print JSON")
    .addOption(configOption());
}

function withTerms(command: Command): Command {
  return command
    .option(
      "--streams <names>",
      'the streams that its mail may take, with commas; "" for none',
      names,
    )
    .option("--pools <names>", "the pools of addresses that its mail may leave from", names)
    .option("--per-hour <recipients>", 'its hourly limit, or "default"', limit)
    .option("--per-day <recipients>", 'its daily limit, or "default"', limit);
}

const EXAMPLES = `
Examples:
  sealpost tenant add acme --per-day 10000
  sealpost tenant token add acme shop
  sealpost tenant suspend acme --reason "Too many complaints"`;

export function define(command: Command): void {
  command
    .description(
      "Manage tenants. A tenant is a customer with its own domains, tokens, mail and limits.",
    )
    .addHelpText("after", EXAMPLES);
  withTerms(part(command, "add <name>", "Create a tenant.")).action(add);
  part(command, "list", "List tenants, by name.")
    .addOption(limitOption(100, "tenants"))
    .option("--after <name>", "show the next page")
    .action(list);
  part(command, "show <name>", "Show a tenant's limits, streams and state.").action(show);
  withTerms(part(command, "set <name>", "Change a tenant's limits, streams or pools.")).action(set);
  part(
    command,
    "suspend <name>",
    "Hold a tenant's queued mail, and all that it submits from now on.",
  )
    .option("--reason <text>", "why; the tenant can read it")
    .action(suspend);
  part(command, "resume <name>", "End a suspension, and release the mail that it held.").action(
    resume,
  );
  part(command, "stats <name>", "Count a tenant's sent mail, bounces and complaints.")
    .option("--days <count>", "how many days to cover", dayCount, 30)
    .action(stats);
  part(command, "delete <name>", "Delete a tenant that has no domains and no queued mail.").action(
    remove,
  );

  const token = command
    .command("token")
    .description("Manage the tokens that a tenant uses for the API and SMTP.");
  const role = new Option(
    "--role <role>",
    "submit only sends; tenant also manages the tenant's data",
  );
  part(token, "add <tenant> <name>", "Make a token, and print it this once.")
    .addOption(role.choices(TENANT_ROLES).default("submit"))
    .action(addToken);
  part(token, "list <tenant>", "List a tenant's tokens, without their secrets.").action(listTokens);
  part(token, "revoke <tenant> <id>", "Revoke a token on every relay.").action(revokeToken);
}
