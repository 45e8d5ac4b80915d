// Sealpost beside its peers: from a client, through signing and a durable queue, to a sink.
//   npm run bench -- [--relays sealpost,postfix,haraka] [--loads NAME,…] [--rounds 3]
//                    [--messages N] [--json FILE]
// The relays are the files of contenders/. `postfix-sealpost,postfix` compares the two milters.
import { execFileSync } from "node:child_process";
import { sign } from "node:crypto";
import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statfsSync,
  writeFileSync,
} from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { formatKeyRecord } from "../dist/dkim/key-record.js";
import { median, sum, timed } from "./support/figures.js";
import { isolate } from "./support/isolation.js";
import { cpuTimeOf } from "./support/processes.js";
import { inScratch, KEY } from "./support/relay.js";
import { send, startSink } from "./support/traffic.js";

const LOADS = {
  "4k-20": {
    title: "4 KB, 20 reused connections",
    size: 4000,
    connections: 20,
    reuse: true,
    count: 5000,
  },
  "4k-1": { title: "4 KB, one connection", size: 4000, connections: 1, reuse: true, count: 1000 },
  "4k-new": {
    title: "4 KB, a new connection each, 20 at once",
    size: 4000,
    connections: 20,
    reuse: false,
    count: 2000,
  },
  "100k-20": {
    title: "100 KB, 20 reused connections",
    size: 100_000,
    connections: 20,
    reuse: true,
    count: 1000,
  },
};
const SAMPLE = 20;
const TMPFS = 0x01021994;
const DKIMPY = fileURLToPath(new URL("../test/support/verifiers/with-dkimpy.py", import.meta.url));

const { values: options } = parseArgs({
  options: {
    relays: { type: "string", default: "sealpost,postfix,haraka" },
    loads: { type: "string", default: Object.keys(LOADS).join() },
    rounds: { type: "string", default: "3" },
    messages: { type: "string" },
    json: { type: "string" },
  },
});
const relays = options.relays.split(",");
const loads = options.loads.split(",").map((name) => {
  if (!LOADS[name]) throw new Error(`The loads are ${Object.keys(LOADS).join(", ")}.`);
  return { name, ...LOADS[name], count: Number(options.messages ?? LOADS[name].count) };
});

/** One relay, started afresh: a sample to verify, a warm-up, and then each load. */
async function round(name, folder) {
  chmodSync(folder, 0o755);
  const relay = await (await import(`./contenders/${name}.js`)).start(folder);
  let sink;
  try {
    await verifySample(name, folder);
    sink = await startSink(folder);
    await send(loads[0], folder, sink);
    const runs = [];
    for (const load of loads) {
      const cpuBefore = relay.pids.map(cpuTimeOf);
      const elapsed = await timed(() => send(load, folder, sink));
      // One figure for each program: the relay, and then its milter or its database.
      const cpuOfEach = relay.pids.map((pid, at) => (cpuTimeOf(pid) - cpuBefore[at]) / load.count);
      const rate = (1000 * load.count) / elapsed;
      runs.push({ relay: name, load: load.name, rate, cpu: sum(cpuOfEach), cpuOfEach });
    }
    const sent = sum([loads[0], ...loads].map(({ count }) => count));
    if (sink.count() !== sent) throw new Error(`${name} delivered ${sink.count()} of ${sent}.`);
    return runs;
  } finally {
    await relay.stop();
    await sink?.stop();
  }
}

async function verifySample(name, folder) {
  const kept = join(folder, "sample");
  mkdirSync(kept);
  chmodSync(kept, 0o777);
  const sink = await startSink(folder, kept);
  try {
    for (const load of loads) await send({ ...load, count: SAMPLE }, folder, sink);
  } finally {
    await sink.stop();
  }
  const asSent = (file) => readFileSync(join(kept, file), "latin1").replaceAll("\n", "\r\n");
  const messages = readdirSync(kept).map((file) => btoa(asSent(file)));
  const input = JSON.stringify({
    dns: { "s1._domainkey.example.com": formatKeyRecord(KEY) },
    messages,
  });
  const valid = JSON.parse(execFileSync("/usr/bin/python3", [DKIMPY], { input })).filter(
    ([first]) => first,
  ).length;
  if (valid < SAMPLE * loads.length)
    throw new Error(`dkimpy passes only ${valid} of ${name}'s ${messages.length} messages.`);
}

/** The CPU time of one bare RSA-2048 signature, in milliseconds. */
function signatureTime(count = 2000) {
  const before = process.cpuUsage();
  for (let made = 0; made < count; made++) sign("sha256", Buffer.alloc(500), KEY);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / count;
}

function summarise(runs, { name, title, count }) {
  const figures = relays.map((relay) => {
    const own = runs.filter((run) => run.relay === relay && run.load === name);
    const rates = own.map(({ rate }) => Math.round(rate));
    const spread = { least: Math.min(...rates), most: Math.max(...rates) };
    return { relay, rate: median(rates), ...spread, cpuMs: median(own.map(({ cpu }) => cpu)) };
  });
  return {
    title,
    count,
    relays: figures.map((it) => ({ ...it, ratio: figures[0].rate / it.rate })),
  };
}

if (statfsSync(tmpdir()).type === TMPFS) {
  throw new Error(
    `${tmpdir()} is in memory, where a sync is free. Set TMPDIR to a folder on disk.`,
  );
}
isolate(40 * 60_000);
const runs = [];
const signatureTimes = [];
for (let number = 0; number < Number(options.rounds); number++) {
  signatureTimes.push(signatureTime());
  // Each round begins with another relay, so that none always follows the same one.
  for (const name of relays.map((_, at) => relays[(at + number) % relays.length])) {
    console.error(`Round ${number + 1}: ${name}`);
    runs.push(...(await inScratch((folder) => round(name, folder))));
  }
}

const result = {
  machine: { cores: cpus().length, model: cpus()[0].model, node: process.version },
  signatureMs: median(signatureTimes),
  loads: loads.map((load) => summarise(runs, load)),
  runs,
};
for (const { title, count, relays: figures } of result.loads) {
  console.log(`\n${title}: ${count} messages`);
  const rows = figures.map(({ relay, rate, least, most, ratio, cpuMs }) => [
    relay,
    {
      "messages/s": rate,
      spread: `${least}-${most}`,
      [`${relays[0]} ÷ this`]: Number(ratio.toFixed(2)),
      "CPU ms each": Number(cpuMs.toFixed(2)),
    },
  ]);
  console.table(Object.fromEntries(rows));
}
console.log(`\nOne bare RSA-2048 signature: ${result.signatureMs.toFixed(3)} ms of CPU.`);
if (options.json) writeFileSync(options.json, JSON.stringify(result, undefined, 2));
