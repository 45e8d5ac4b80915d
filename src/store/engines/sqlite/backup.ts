import { randomUUID } from "node:crypto";
import { closeSync, fsyncSync, lstatSync, openSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { Database } from "better-sqlite3";
import { causeOf, Problem } from "../../../base/problem.js";
import { createPrivately, openFile } from "./file.js";
import { isCorrupt, unreadableMessages } from "./salvage.js";

function sync(path: string, mode: "r" | "r+"): void {
  const descriptor = openSync(path, mode);
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function adviceOn(queue: Database, error: unknown): string {
  let ids: string[] = [];
  try {
    if (isCorrupt(error)) ids = unreadableMessages(queue);
  } catch {
    // The damage is not inside a message, and the caller reports it as SQLite did.
  }
  if (ids.length === 0) return "";
  return (
    ` This mail is damaged: ${ids.join(", ")}. Run \`sealpost queue show ${ids[0]} --raw\`, which ` +
    "rebuilds the queue without the unreadable bytes, and then back up again."
  );
}

/**
 * Copies a queue as it stood at one moment, and gives the copy's size. It reads a snapshot, so a
 * running relay does not wait; but it blocks this thread. The copy takes its name only once it is
 * whole and on the disk. The schema is left as it is, so this can come before an upgrade.
 */
export function backUpQueue(file: string, copy: string): number {
  const queue = openFile(file, { create: false });
  const partial = `${copy}.${randomUUID().slice(0, 8)}.partial`;
  let begun = false;
  try {
    if (lstatSync(copy, { throwIfNoEntry: false })) {
      throw new Error("it exists already. Name a new file, such as one with the date in it");
    }
    createPrivately(partial);
    begun = true;
    queue.prepare("VACUUM INTO ?").run(partial);
    sync(partial, "r+");
    renameSync(partial, copy);
    // Windows cannot sync a folder.
    if (process.platform !== "win32") sync(dirname(copy), "r");
    return statSync(copy).size;
  } catch (error) {
    if (begun) rmSync(partial, { force: true });
    throw new Problem(
      `Cannot back up the queue to ${copy}: ${causeOf(error)}.${adviceOn(queue, error)}`,
    );
  } finally {
    queue.close();
  }
}
