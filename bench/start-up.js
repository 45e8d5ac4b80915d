// How long `sealpost serve` takes to listen, with one domain and with many, and with many that are
// each in the middle of a rotation.
//   node bench/start-up.js [DOMAINS]
import { createPublicKey } from "node:crypto";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fingerprintOf } from "../dist/keys/generate.js";
import { median } from "./support/figures.js";
import { cpuTimeOf } from "./support/processes.js";
import { inScratch, KEY, PEM, startRelay } from "./support/relay.js";

const RUNS = 3;

/** A retiring key, and the active one that rotation made. */
function writeRotation(folder) {
  const key = {
    line: "s1",
    since: Date.now(),
    fingerprint: fingerprintOf({ publicKey: createPublicKey(KEY) }),
    value: "p".repeat(410),
  };
  const keys = [
    { ...key, selector: "s1", state: "retiring", made: false, clearAt: Date.now() },
    { ...key, selector: "s1-b", state: "active", made: true },
  ];
  writeFileSync(join(folder, "s1-b.pem"), PEM, { mode: 0o600 });
  writeFileSync(join(folder, "rotation.json"), JSON.stringify({ version: 1, revision: 1, keys }));
}

/** Each domain has its own file, which is read and parsed, so one key in all costs the same. */
function writeDomains(folder, count, rotating) {
  const domains = {};
  for (let index = 0; index < count; index++) {
    const domain = `customer${index}.example`;
    const own = join(folder, "keys", domain);
    mkdirSync(own, { recursive: true });
    writeFileSync(join(own, "s1.pem"), PEM, { mode: 0o600 });
    if (rotating) writeRotation(own);
    domains[domain] = { selectors: ["s1"] };
  }
  return domains;
}

async function measure(folder, domains) {
  const relay = await startRelay(folder, { domains, upstream: "smtp://127.0.0.1:9" });
  const cpu = cpuTimeOf(relay.pid);
  await relay.stop();
  // The next start would be taken for done by this one's log.
  rmSync(join(folder, "relay.log"));
  return { time: relay.startedIn, cpu };
}

const many = Number(process.argv[2] ?? 1000);
for (const [count, rotating] of [[1], [many], [many, true]]) {
  await inScratch(async (folder) => {
    const domains = writeDomains(folder, count, rotating);
    const runs = [];
    for (let run = 0; run < RUNS; run++) runs.push(await measure(folder, domains));
    const usual = (name) => Math.round(median(runs.map((one) => one[name])));
    console.log(
      `domains: ${count}${rotating ? ", rotating" : ""}: listening after ${usual("time")} ms, ${usual("cpu")} ms of CPU`,
    );
  });
}
