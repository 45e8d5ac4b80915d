// Opens the queue for the commands that use it, and defines the options that they share.
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { InvalidArgumentError, Option } from "commander";
import { causeOf, Problem } from "../base/problem.js";
import type { Settings } from "../config/schema.js";
import { parseQueueId } from "../store/queue/queue-id.js";
import type { Store } from "../store/store.js";
import { parsedBy } from "./options/arguments.js";
import { note } from "./output.js";
import { type ConfigOptions, settingsFrom } from "./settings-option.js";

const LONGEST_PAGE = 10_000;

/** Opens the queue that the settings name, runs `work` and closes it. Never creates a queue. */
export async function withQueue<Result>(
  options: ConfigOptions,
  work: (store: Store) => Promise<Result>,
): Promise<Result> {
  const { queue } = await settingsFrom(options, "queue");
  const { openStore } = await import("../store/open.js");
  const store = await openStore(queue.url, { visitor: true });
  try {
    return await work(store);
  } catch (error) {
    if (error instanceof Problem) throw error;
    throw new Problem(`The queue failed: ${causeOf(error)}. It is safe to run the command again.`);
  } finally {
    await store.close();
  }
}

/** Whether this is a SQLite queue whose file does not exist yet, because no relay has run. */
export function isNotCreatedYet(url: Settings["queue"]["url"]): boolean {
  return url.engine === "sqlite" && !existsSync(url.file);
}

/** Opens the queue for a command that can do without it. On failure, `onFailure` gets the cause. */
export async function queueIfReachable(
  url: Settings["queue"]["url"],
  onFailure: (cause: string) => void,
): Promise<Store | undefined> {
  const { openStore } = await import("../store/open.js");
  return openStore(url, { visitor: true }).catch((error: unknown) => {
    onFailure(causeOf(error));
    return undefined;
  });
}

/** Creates the queue if needed, for commands that may add data before the relay's first start. */
export async function makeQueueIfAbsent(options: ConfigOptions): Promise<void> {
  const { url } = (await settingsFrom(options, "queue")).queue;
  const { openStore } = await import("../store/open.js");
  if (url.engine === "postgres") return (await openStore(url)).close();
  if (existsSync(url.file)) return;
  let home = dirname(url.file);
  while (!existsSync(home) && home !== dirname(home)) home = dirname(home);
  await (await openStore(url)).close();
  // Under sudo the new files would belong to root, and the relay could not open them.
  const { giveToOwnerOf } = await import("../base/private-file.js");
  for (const file of [url.file, `${url.file}-lock`]) await giveToOwnerOf(home, file);
  note(`Made a new queue at ${url.file}. If a relay has run before, check --config and queue.url.`);
}

const pageSize = parsedBy(`a whole number from 1 to ${LONGEST_PAGE}`, (text) => {
  const limit = /^\d+$/.test(text) ? Number(text) : 0;
  return limit >= 1 && limit <= LONGEST_PAGE ? limit : undefined;
});

export function limitOption(usual: number, what = "messages"): Option {
  return new Option("-n, --limit <count>", `${what} on a page`).default(usual).argParser(pageSize);
}

export function queueIdArgument(text: string): string {
  const id = parseQueueId(text.trim());
  if (id) return id;
  throw new InvalidArgumentError("A queue id has 18 letters and digits.");
}
