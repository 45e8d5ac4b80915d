// What many stored domains cost, beside one: start-up, a reload, idle memory, the size of /metrics,
// and the rate of sending across them. Every domain has its own row and ciphertext, of one key.
//   node bench/stored-domains.js [DOMAINS…]
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { HOUR } from "../dist/base/clock.js";
import { encryptKey, randomSelector } from "../dist/directory/domains/claim-keys.js";
import { SecretBox } from "../dist/keys/secret-box.js";
import { openDomainStore } from "../dist/store/domains/view.js";
import { openStore } from "../dist/store/open.js";
import { median, messageOf, sum, timed } from "./support/figures.js";
import { isolate } from "./support/isolation.js";
import { cpuTimeOf, memoryOf, until } from "./support/processes.js";
import { inScratch, KEY, startRelay } from "./support/relay.js";
import { SINK_PORT, startSink } from "./support/traffic.js";

isolate(10 * 60_000);

const COUNTS = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [1, 2000, 20_000];
const [ROUNDS, ROUND_SIZE] = [8, 250];
const [STARTS, CONNECTIONS, MOST_SENDING, STEP] = [3, 20, 2000, 500];
const SECRET = randomUUID();
const TOKEN = randomUUID();
const ADMIN = "127.0.0.1:8025";
const MESSAGE = messageOf(4096).toString();

const nameOf = (index) => `customer${index}.example`;

async function fillStore(folder, count) {
  const store = await openStore({ engine: "sqlite", file: join(folder, "queue.db") });
  const box = new SecretBox([SECRET]);
  const now = Date.now();
  const claimOf = async (index) => {
    const owner = { name: nameOf(index), tenant: "" };
    const key = await encryptKey(box, owner, randomSelector(), KEY);
    const times = { createdAt: now, verifiedAt: now, checkAt: now + HOUR };
    const keys = [{ ...key, state: "active", since: now }];
    return { ...owner, ...times, id: randomUUID(), status: "verified", revision: 0, keys };
  };
  for (let done = 0; done < count; done += STEP) {
    const some = Array.from({ length: Math.min(STEP, count - done) }, (_, at) =>
      claimOf(done + at),
    );
    await openDomainStore(store.access).save({ claims: await Promise.all(some) });
  }
  await store.close();
}

async function ask(method, path) {
  const headers = { Authorization: `Bearer ${TOKEN}` };
  const response = await fetch(`http://${ADMIN}${path}`, { method, headers });
  if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
  return response.text();
}

let turn = 0;

/** Sends from each domain in turn, and resolves when the sink has had every message. */
async function send(port, sink, domains, count) {
  const goal = sink.count() + count;
  let sent = 0;
  const client = async () => {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true });
    const lines = createInterface(socket)[Symbol.asyncIterator]();
    const say = async (text) => {
      if (text) socket.write(`${text}\r\n`);
      const { value } = await lines.next();
      if (!/^[23]/.test(value)) throw new Error(`The relay answered ${value}`);
    };
    await say();
    await say("HELO client.test");
    while (sent < count) {
      sent++;
      const from = `ann@${nameOf(turn++ % domains)}`;
      for (const text of [`MAIL FROM:<${from}>`, "RCPT TO:<bob@example.net>", "DATA"])
        await say(text);
      await say(`${MESSAGE.replace("ann@example.com", from)}.`);
    }
    await once(socket.end("QUIT\r\n"), "close");
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, client));
  await until("the sink", () => sink.count() >= goal, 180_000);
}

async function measure(folder, count) {
  await fillStore(folder, count);
  const sink = await startSink(folder);
  const settings = {
    directory: { secret: SECRET },
    admin: { address: ADMIN, tokens: { bench: { token: TOKEN, role: "admin" } } },
    upstream: { url: `smtp://127.0.0.1:${SINK_PORT}`, tls: "none" },
    shaping: { upstream: { connections: CONNECTIONS } },
  };
  const starts = [];
  let relay;
  while (starts.length < STARTS) {
    await relay?.stop();
    rmSync(join(folder, "relay.log"), { force: true });
    relay = await startRelay(folder, settings);
    starts.push({ time: relay.startedIn, cpu: cpuTimeOf(relay.pid) });
  }
  await sleep(2000);
  const idle = memoryOf(relay.pid).now;
  const reloads = [];
  while (reloads.length < 21) reloads.push(await timed(() => ask("POST", "/api/reload")));

  const sending = Math.min(count, MOST_SENDING);
  const costOf = async (domains, messages) => {
    const cpu = cpuTimeOf(relay.pid);
    const time = await timed(() => send(relay.port, sink, domains, messages));
    return { time, cpu: cpuTimeOf(relay.pid) - cpu };
  };
  // In the first pass, each message has to load its domain's key.
  const first = await costOf(sending, MOST_SENDING);
  // Rounds from one domain and from all alternate, so that other work on the machine slows both alike.
  const [one, all] = [[], []];
  while (one.length < ROUNDS) {
    const resumeAt = turn;
    one.push(await costOf(1, ROUND_SIZE));
    turn = resumeAt;
    all.push(await costOf(sending, ROUND_SIZE));
  }
  const rate = (rounds, messages) => {
    const total = (name) => sum(rounds.map((round) => round[name]));
    return `${Math.round((1000 * messages) / total("time"))} a second, ${(total("cpu") / messages).toFixed(2)} ms of CPU each`;
  };
  const metrics = await ask("GET", "/metrics");
  const signed = Number(/signed_total\{domain="\(stored\)"\} (\d+)/.exec(metrics)?.[1]);
  if (signed !== MOST_SENDING + 2 * ROUNDS * ROUND_SIZE)
    throw new Error(`Only ${signed} messages were signed.`);
  await Promise.all([relay.stop(), sink.stop()]);
  return {
    "start, ms": Math.round(median(starts.map(({ time }) => time))),
    "start, CPU ms": median(starts.map(({ cpu }) => cpu)),
    "reload, ms": median(reloads).toFixed(1),
    "idle, MiB": idle,
    "/metrics, bytes": metrics.length,
    "first pass": rate([first], MOST_SENDING),
    "from one domain": rate(one, ROUNDS * ROUND_SIZE),
    [`from ${sending} in turn`]: rate(all, ROUNDS * ROUND_SIZE),
  };
}

for (const count of COUNTS) {
  console.log(`${count} domains:`, await inScratch((folder) => measure(folder, count)));
}
