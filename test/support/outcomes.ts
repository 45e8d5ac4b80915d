// For tests of what happens after the 250: handing mail to a relay, and seeing what it recorded.
import { join } from "node:path";
import Database from "better-sqlite3";
import { expect } from "vitest";
import { submit } from "./relay.js";
import type { ScriptedServer } from "./scripted-server.js";

export const LETTER = "From: ann@example.com\r\nSubject: The figures\r\n\r\nHello.\r\n";

/** `from` and each of `to` are as MAIL and RCPT give them: `<bob@b.test> NOTIFY=NEVER`. */
export async function hand(
  port: number,
  { from = "<ann@example.com>", to = ["<bob@b.test>"], text = LETTER } = {},
) {
  const envelope = { from: from.slice(1), to: to.map((path) => path.slice(1)) };
  expect(await submit(port, Buffer.from(text), envelope)).toMatch(/^250/);
}

/** Each recipient in the SQLite queue of a relay's folder, oldest first, read from the file. */
export function recorded({ folder }: { folder: string }): any[] {
  const queue = new Database(join(folder, "data", "queue.db"), { readonly: true });
  try {
    return queue
      .prepare(
        `SELECT address, state, attempts, reason, message_id AS messageId
         FROM recipients JOIN messages ON id = queue_id ORDER BY id, position`,
      )
      .all();
  } finally {
    queue.close();
  }
}

/** Waits until nothing is queued, after which nothing more can be sent. */
export async function drained(home: { folder: string }) {
  await expect.poll(() => recorded(home).filter(({ state }) => state === "queued")).toEqual([]);
  return recorded(home);
}

export const reportsAt = (hop: ScriptedServer) =>
  hop.messages.filter(({ bytes }) => bytes.includes("report-type=delivery-status"));
