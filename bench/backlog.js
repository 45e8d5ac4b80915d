// What a large backlog for one destination costs: node bench/backlog.js [MESSAGES…]
// All of it is due, which is the worst case, and its destination is down until the last step.
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createTransport } from "nodemailer";
import { openStore } from "../dist/store/open.js";
import { median, timed } from "./support/figures.js";
import { cpuTimeOf, memoryOf, until } from "./support/processes.js";
import { SCHEDULED, queuedMessage } from "./support/queued.js";
import { inScratch, startRelay } from "./support/relay.js";

const SIZES = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [10_000, 100_000];
const LONGEST_DRAIN = 180_000;

/** Fills the queue, and gives the median time to list the queues and lease 20 messages. */
async function fillAndPick(file, size) {
  const store = await openStore({ engine: "sqlite", file });
  for (let n = 0; n < size; n += 1000) {
    const length = Math.min(1000, size - n);
    await store.commit({ messages: Array.from({ length }, () => queuedMessage()) });
  }
  const times = [];
  while (times.length < 101) {
    let claims;
    times.push(
      await timed(() =>
        store.scheduledQueues().then(async () => (claims = await store.claim(SCHEDULED, 20))),
      ),
    );
    await Promise.all(claims.map(({ lease }) => store.commit({ settle: { lease, outcomes: [] } })));
  }
  await store.close();
  return median(times);
}

/** A next hop that counts messages. While `down`, it closes each connection at once. */
async function sink(down) {
  const state = { down, count: 0 };
  const server = createServer({ noDelay: true }, (socket) => {
    if (state.down) return void socket.destroy();
    let unread = "";
    let inData = false;
    socket.on("error", () => {}).write("220 sink\r\n");
    socket.on("data", (chunk) => {
      unread += chunk.toString("latin1");
      let replies = "";
      for (let end; (end = unread.indexOf(inData ? "\r\n.\r\n" : "\r\n")) >= 0;) {
        const verb = inData ? "." : unread.slice(0, 4);
        unread = unread.slice(end + (inData ? 5 : 2));
        inData = verb === "DATA";
        if (verb === ".") state.count += 1;
        replies +=
          { EHLO: "250-sink\r\n250 PIPELINING\r\n", DATA: "354 Go\r\n" }[verb] ?? "250 OK\r\n";
      }
      if (replies) socket.write(replies);
    });
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(state, { url: `smtp://127.0.0.1:${server.address().port}` });
}

async function observe(relay, healthy, backlog, size) {
  const client = createTransport({ host: "127.0.0.1", port: relay.port, ignoreTLS: true });
  await client.sendMail({ from: "ann@example.com", to: "bob@fresh.test", text: "Hello." });
  const fresh = await timed(() => until("the fresh message", () => healthy.count === 1));
  await sleep(2000);
  const waiting = memoryOf(relay.pid).peak;

  backlog.down = false;
  await until("the drain to begin", () => backlog.count > 0);
  const cpuBefore = cpuTimeOf(relay.pid);
  const drain = await timed(() =>
    until("the drain to end", () => backlog.count >= size, LONGEST_DRAIN),
  );
  return {
    "start (ms)": Math.round(relay.startedIn),
    "fresh mail, 250 to next hop (ms)": Math.round(fresh),
    "peak while waiting (MiB)": waiting,
    "peak while draining (MiB)": memoryOf(relay.pid).peak,
    "drain (messages/s)": Math.round((1000 * size) / drain),
    "CPU for each (µs)": Math.round((1000 * (cpuTimeOf(relay.pid) - cpuBefore)) / size),
  };
}

async function measure(size, folder) {
  const [healthy, backlog] = [await sink(false), await sink(true)];
  const pick = await fillAndPick(join(folder, "queue.db"), size);
  const routes = { backlog: { match: { to: "backlog.test" }, upstream: backlog.url } };
  const relay = await startRelay(folder, { upstream: healthy.url, routes });
  try {
    return {
      "pick 20 (ms)": Number(pick.toFixed(2)),
      ...(await observe(relay, healthy, backlog, size)),
    };
  } finally {
    await relay.stop();
  }
}

const table = {};
for (const size of SIZES) {
  const figures = await inScratch((folder) => measure(size, folder));
  for (const [name, value] of Object.entries(figures)) (table[name] ??= {})[size] = value;
}
console.table(table);
