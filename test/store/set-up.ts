// What the store's tests share. The rules in the contract files run on every engine.
import Sqlite from "better-sqlite3";
import { reply } from "../../src/message/smtp-reply.js";
import { fakeClock } from "../support/fake-clock.js";
import { queryPostgres } from "../support/postgres.js";
import { SCHEDULED, newMessage, temporaryLocation, temporaryStore } from "../support/store.js";

export const delivered = (position = 0) =>
  ({ kind: "delivered", position, reply: reply(250, "2.0.0", "Taken"), peer: "mx.test" }) as const;
export const bounced = (position = 0) =>
  ({ kind: "bounced", position, reply: reply(550, "5.1.1", "No such user") }) as const;
export const failed = (position = 0) => ({ ...bounced(position), kind: "failed" }) as const;
export const deferred = (position = 0, retryIn = 60_000, warned = false) =>
  ({ kind: "deferred", position, reply: reply(451, "4.3.0", "Later"), retryIn, warned }) as const;

/** Runs SQL behind the store's back. */
export async function query(location, text: string) {
  if (location.engine === "postgres") return queryPostgres(location.url, text);
  const db = new Sqlite(location.file);
  try {
    const statement = db.prepare(text);
    return statement.reader ? statement.all() : [statement.run()];
  } finally {
    db.close();
  }
}

export async function setUp(location = temporaryLocation()) {
  const clock = fakeClock();
  const store = await temporaryStore({ clock }, location);
  const message = (changes = {}) => newMessage({ acceptedAt: clock.now(), ...changes });
  return {
    clock,
    store,
    location,
    message,
    count: async (table) => (await query(location, `SELECT 1 FROM ${table}`)).length,
    add: async (changes = {}) => {
      const added = message(changes);
      await store.commit({ messages: [added] });
      return added;
    },
    settle: ({ lease }, ...outcomes) => store.commit({ settle: { lease, outcomes } }),
  };
}

/** The life of the message that is due first, as requests whose cost must not grow with the queue. */
export function hotRequests({ id }) {
  const lease = { queueId: id, token: `token${id}` };
  const settle = { lease, outcomes: [delivered()] };
  return [
    { name: "scheduledQueues", args: [] },
    { name: "claim", args: [SCHEDULED, 1, "token"] },
    { name: "renew", args: [[lease]] },
    { name: "commit", args: [{ settle, messages: [], shared: [], staged: [] }] },
    {
      name: "readKind",
      args: ["suppressions", "findSuppressions", [["bob@example.net", "7@example.net"], "news"]],
    },
    {
      name: "readKind",
      args: ["suppressions", "suppressionWindow", [{}, "manual//999@example.net", 1]],
    },
    { name: "writeKind", args: ["outbox", "claimWebhooks", ["app", 1, 1000]] },
    { name: "trace", args: ["bob@example.net", { limit: 1 }] },
  ] as const;
}
