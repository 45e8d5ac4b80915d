// The store alone: messages a second, each committed and then settled.
//   node bench/queue.js [postgres://URL of an empty scratch database]
import { join } from "node:path";
import { openStore } from "../dist/store/open.js";
import { timed } from "./support/figures.js";
import { queuedMessage } from "./support/queued.js";
import { inScratch } from "./support/relay.js";

const outcomes = [
  { kind: "delivered", position: 0, reply: { code: 250, status: "2.0.0", text: "Ok" } },
];

async function rate(store, clients) {
  const end = performance.now() + 5000;
  let count = 0;
  async function client() {
    for (; count < 50_000 && performance.now() < end; count++) {
      const token = store.leaseToken();
      const message = queuedMessage(token);
      await store.commit({ messages: [message] });
      await store.commit({ settle: { lease: { queueId: message.id, token }, outcomes } });
    }
  }
  const elapsed = await timed(() => Promise.all(Array.from({ length: clients }, client)));
  return Math.round((1000 * count) / elapsed);
}

await inScratch(async (folder) => {
  const url = process.argv[2];
  const store = await openStore(
    url ? { engine: "postgres", url } : { engine: "sqlite", file: join(folder, "queue.db") },
  );
  try {
    const { messages } = await store.list({}, { limit: 1 });
    if (messages.length > 0) throw new Error("That queue holds mail. Name a scratch database.");
    for (const clients of [1, 20, 200])
      console.log(`${clients} at once: ${await rate(store, clients)} messages/s`);
  } finally {
    await store.close();
  }
});
