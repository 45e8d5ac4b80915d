// What the commands that visit the queue have in common.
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

/** Opens the queue that the settings name, for the length of some work. It never makes one. */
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

/** A SQLite queue has no file until a relay has run. */
export function isUnmade(url: Settings["queue"]["url"]): boolean {
  return url.engine === "sqlite" && !existsSync(url.file);
}

/** For a command that can do without the queue. `onAway` is told why it must. */
export async function queueIfReachable(
  url: Settings["queue"]["url"],
  onAway: (cause: string) => void,
): Promise<Store | undefined> {
  const { openStore } = await import("../store/open.js");
  return openStore(url, { visitor: true }).catch((error: unknown) => {
    onAway(causeOf(error));
    return undefined;
  });
}

/** For a command that adds to the queue, which people run before the relay has ever started. */
export async function makeQueueIfAbsent(options: ConfigOptions): Promise<void> {
  const { url } = (await settingsFrom(options, "queue")).queue;
  const { openStore } = await import("../store/open.js");
  if (url.engine === "postgres") return (await openStore(url)).close();
  if (existsSync(url.file)) return;
  let home = dirname(url.file);
  while (!existsSync(home) && home !== dirname(home)) home = dirname(home);
  await (await openStore(url)).close();
  // Under sudo, the files would be closed to the relay.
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
