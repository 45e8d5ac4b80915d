import { once } from "node:events";
import { resolve } from "node:path";
import type { Command } from "commander";
import { Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import { queueLocation } from "../../config/queue.js";
import { isEverything, parseFilter, type TypedFilter } from "../../store/queue/filter.js";
import type { QueueAction } from "../../store/queue/queue-admin.js";
import type { Store } from "../../store/store.js";
import { printDatedJson, printJson } from "../json.js";
import { operatorName } from "../operator-name.js";
import { negativeResult, note, print } from "../output.js";
import { limitOption, queueIdArgument, withQueue } from "../queue-access.js";
import { configOption, type ConfigOptions, settingsFrom } from "../settings-option.js";
import { formatEntry, formatHeader, formatSummary, formatTrace } from "../text/queue.js";

type Options<More> = ConfigOptions & { readonly json?: boolean } & Readonly<More>;

const ACTIONS: Readonly<Record<QueueAction, { does: string; done: string; needs: string }>> = {
  retry: {
    does: "Try waiting mail again now, even for paused destinations. Failed mail is included if you give its id or --state failed",
    done: "Retrying",
    needs: "waiting for another attempt",
  },
  hold: { does: "Keep mail from being sent until it is released", done: "Held", needs: "queued" },
  release: { does: "Let held mail be sent", done: "Released", needs: "held" },
  delete: {
    does: "Remove mail for good; its sender is not told",
    done: "Deleted",
    needs: "in the queue",
  },
};

async function list(
  options: Options<TypedFilter & { limit: number; after?: string }>,
): Promise<void> {
  const { limit, after } = options;
  const filter = parseFilter(options);
  const { summary, page } = await withQueue(options, async (store) => ({
    // The summary reads the whole queue, so only the first page has one.
    summary: after === undefined ? await store.summary(filter) : undefined,
    page: await store.list(filter, { limit, after }),
  }));
  if (options.json) return printDatedJson({ summary, ...page });
  if (page.messages.length === 0) {
    return print(isEverything(filter) && !after ? "The queue is empty." : "No mail matches.");
  }
  if (summary) print(`${formatSummary(summary, Date.now())}\n`);
  print(page.messages.map((entry) => formatEntry(entry, Date.now())).join("\n"));
  if (page.next) note(`\nFor the next page, add --after ${page.next}`);
}

async function printRaw(store: Store, id: string): Promise<void> {
  const content = await store.content(id);
  if (!content) {
    return notFound(
      `${id} is not in the queue. A message's content is deleted once every recipient is done.`,
    );
  }
  process.stdout.write(content.header);
  for await (const chunk of content.body.read()) {
    if (!process.stdout.writable) return;
    // A reader such as `head` may close the pipe early, so an error here is ignored.
    if (!process.stdout.write(chunk)) await once(process.stdout, "drain").catch(() => {});
  }
}

function notFound(text: string): void {
  note(text);
  negativeResult();
}

async function show(store: Store, id: string, json: boolean | undefined): Promise<void> {
  // Read the content before the history: if it is damaged, the read records that in the history.
  const header = (await store.content(id))?.header;
  const message = (await store.trace(id, { limit: 1 })).messages.find((found) => found.id === id);
  if (!message) return notFound(`There is no message ${id} in the queue or its history.`);
  if (json) return printDatedJson({ ...message, header: header?.toString() });
  print(formatTrace(message, Date.now()));
  if (header) print(`\n${formatHeader(header)}`);
}

async function act(
  action: QueueAction,
  ids: string[],
  options: Options<TypedFilter & { all?: boolean }>,
): Promise<void> {
  const filter = parseFilter({ ...options, ids: ids.length > 0 ? ids : undefined });
  if (isEverything(filter) && !options.all && action !== "retry") {
    throw new Problem(`Say what to ${action}: queue ids, a filter such as --to DOMAIN, or --all.`);
  }
  const changed = await withQueue(options, (store) => store.act(action, filter, operatorName()));
  const { done, needs } = ACTIONS[action];
  const missed = changed.recipients === 0 && !isEverything(filter);
  if (missed) negativeResult();
  if (options.json) return printJson(changed);
  if (changed.recipients === 0) {
    return print(`No mail ${missed ? "that matches " : ""}is ${needs}.`);
  }
  print(
    `${done} ${counted(changed.messages, "message")} for ${counted(changed.recipients, "recipient")}.`,
  );
  const unchanged = new Set(filter.ids).size - changed.messages;
  if (unchanged > 0) notFound(`Not ${needs}, and so left alone: ${counted(unchanged, "message")}.`);
}

async function fileToMove(options: Options<{ from?: string }>): Promise<string> {
  if (options.from !== undefined) return resolve(options.from);
  const { url } = (await settingsFrom(options, "queue")).queue;
  if (url.engine === "sqlite") return url.file;
  throw new Problem("queue.url names PostgreSQL already. Name the SQLite file with --from FILE.");
}

async function move(options: Options<{ to: string; from?: string }>): Promise<void> {
  const { data: target, error } = queueLocation.safeParse(options.to);
  if (target?.engine !== "postgres") {
    const fault = error?.issues[0]?.message.replace("sqlite:PATH or ", "");
    throw new Problem(`--to ${fault ?? "must be a postgres:// URL"}.`);
  }
  const file = await fileToMove(options);
  const { moveQueue } = await import("../../store/move.js");
  const moved = await moveQueue(file, target.url);
  if (options.json) return printJson(moved);
  const what = `${counted(moved.messages, "message")} and the history`;
  print(moved.already ? `Already moved to ${moved.to}.` : `Moved ${what} to ${moved.to}.`);
  note(`Now set queue.url to that database, and start the relay. ${file} can then be deleted.`);
}

function filtered(command: Command): Command {
  return command
    .option("--state <state>", "only queued, held or failed recipients")
    .option("--to <address>", "only recipients with this address or domain")
    .option("--from <address>", "only mail from this address or domain")
    .option("--destination <name>", "only this destination, as `queue list` names it")
    .option("--stream <name>", "only this stream")
    .option("--tenant <name>", "only this tenant's mail")
    .option("--reason <text>", "only where the last reply or reason contains this text")
    .option("--older-than <time>", "only mail accepted this long ago, such as 30m or 2d");
}

const EXAMPLES = `
Examples:
  sealpost queue list --to example.net
  sealpost queue retry
  sealpost queue hold --stream news
  sealpost queue delete --from app@example.com --older-than 2d`;

export function define(command: Command): void {
  command
    .description(
      "View and manage the queue. Every subcommand but `move` is safe while the relay runs.",
    )
    .addHelpText("afterAll", EXAMPLES);

  filtered(command.command("list"))
    .description("Sum up the queue by destination, age and reason, and list it from the oldest")
    .addOption(limitOption(20))
    .option("--after <id>", "show the next page, which follows this queue id", queueIdArgument)
    .action(list);

  command
    .command("show")
    .description("Show one message: its recipients, history and header")
    .argument("<id>", "its queue id", queueIdArgument)
    .option("--raw", "print the whole signed message, as it will be sent")
    .action((id: string, options: Options<{ raw?: boolean }>) =>
      withQueue(options, (store) =>
        options.raw ? printRaw(store, id) : show(store, id, options.json),
      ),
    );

  for (const action of Object.keys(ACTIONS) as QueueAction[]) {
    filtered(command.command(action))
      .description(ACTIONS[action].does)
      .argument("[ids...]", "queue ids")
      .option("--all", "the whole queue")
      .action((ids: string[], options: Options<TypedFilter>) => act(action, ids, options));
  }

  command
    .command("move")
    .description("Move a SQLite queue into PostgreSQL; stop the relay first")
    .requiredOption("--to <url>", "the database, as postgres://…, '${ENV_NAME}' or file:PATH")
    .option("--from <file>", "the SQLite file (default: the one in queue.url)")
    .action(move);

  for (const each of command.commands) {
    each.option("--json", "print JSON").addOption(configOption());
  }
}
