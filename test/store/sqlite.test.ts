import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import Sqlite from "better-sqlite3";
import { expect, onTestFinished, test } from "vitest";
import { perform } from "../../src/store/engines/operations.js";
import { Connection } from "../../src/store/engines/sqlite/connection.js";
import { openStore } from "../../src/store/open.js";
import { run } from "../support/command.js";
import { missingProgram } from "../support/presence.js";
import { SCHEDULED, newMessage, temporaryLocation, temporaryStore } from "../support/store.js";
import { describeContract } from "./contract.js";
import { dumpOf, expectOldMailDelivered, OLD_VERSIONS } from "./old-queue.js";
import { delivered, hotRequests, query, setUp } from "./set-up.js";

describeContract(() => setUp());

const filesBeside = ({ file }) =>
  readdirSync(dirname(file)).map((name) => statSync(join(dirname(file), name)));

/** Node's arguments for a program that has `store`, and `add(id)` to commit a message. */
function program(location, text: string) {
  const from = (path) => JSON.stringify(new URL(`../../dist/${path}`, import.meta.url));
  const source = `
    import { openStore } from ${from("store/open.js")};
    import { memoryBody } from ${from("message/body.js")};
    const store = await openStore(${JSON.stringify(location)});
    const bytes = { header: Buffer.from("\\r\\n"), body: memoryBody(Buffer.from("Hello")) };
    const add = (id) => store.commit({ messages: [{ ...${JSON.stringify(newMessage())}, ...bytes, id }] });
    ${text}`;
  return ["--input-type=module", "-e", source];
}

test.skipIf(process.platform === "win32")(
  "the queue's files are private to their owner",
  async () => {
    const location = temporaryLocation();
    await temporaryStore({}, location);
    expect(filesBeside(location).map(({ mode }) => mode & 0o777)).toEqual([
      0o600, 0o600, 0o600, 0o600,
    ]);
  },
);

test("relays that start together on a new file all open it", async () => {
  const location = temporaryLocation();
  const stores = await Promise.all([1, 2, 3].map(() => temporaryStore({}, location)));
  await stores[0].commit({ messages: [newMessage()] });
  expect((await stores[2].depth()).queued).toBe(1);
});

test("a visitor makes no queue where there is none", async () => {
  const location = temporaryLocation();
  await expect(openStore(location, { visitor: true })).rejects.toThrow("There is no queue at");
  expect(filesBeside(location)).toEqual([]);
});

test.for(OLD_VERSIONS)(
  "a queue of schema version %i opens intact, and delivers its mail valid",
  async (version) => {
    const location = temporaryLocation();
    new Sqlite(location.file).exec(dumpOf("sqlite", version)).close();
    await expectOldMailDelivered(location, `sqlite:${location.file}`, version);
  },
);

const newer = async (location) => {
  await (await openStore(location)).close();
  await query(location, "PRAGMA user_version = 999");
};

test.for([
  ["a newer schema", newer, "newer Sealpost"],
  ["another program's database", (at) => query(at, "CREATE TABLE t (x)"), "not a Sealpost queue"],
  [
    "a text file",
    (at) => writeFileSync(at.file, "hostname: x\n".repeat(99)),
    "not a Sealpost queue",
  ],
])("refuses %s, untouched", async ([, make, message]) => {
  const location = temporaryLocation();
  await make(location);
  const [bytes, files] = [readFileSync(location.file), filesBeside(location).length];
  await expect(openStore(location)).rejects.toThrow(message);
  expect(readFileSync(location.file).equals(bytes)).toBe(true);
  expect(filesBeside(location)).toHaveLength(files);
});

test("a killed relay's mail is all there, and its leases hold only while it lives", async () => {
  const location = temporaryLocation();
  const script = `await add("A"); await store.claim(${JSON.stringify(SCHEDULED)}, 1); await add("B"); console.log()`;
  const relay = spawn(process.execPath, program(location, script));
  onTestFinished(() => void relay.kill());
  await once(relay.stdout, "data");
  const beside = await temporaryStore({}, location);
  expect(await beside.claim(SCHEDULED, 9)).toMatchObject([{ message: { id: "B" } }]);
  await beside.close();

  relay.kill("SIGKILL");
  await once(relay, "exit");
  expect(await (await temporaryStore({}, location)).claim(SCHEDULED, 9)).toHaveLength(2);
});

test.skipIf(missingProgram("strace"))(
  "a commit is synced before it resolves, and syncs are shared",
  async () => {
    const location = temporaryLocation();
    // Made beforehand, since it is a reopened file that SQLite would sync less.
    await (await openStore(location)).close();
    const script = `
    await add("first"); console.log("start");
    for (const id of ["A", "B", "C"]) { await add(id); console.log("stored"); }
    await Promise.all(Array.from({ length: 200 }, (_, id) => add("N" + id))); console.log("stored");
    await store.close();`;
    const strace = ["-f", "-e", "trace=fsync,fdatasync,write", process.execPath];
    const { stderr } = await run("strace", [...strace, ...program(location, script)]);
    const spans = stderr.split('"start\\n"')[1].split('"stored\\n"');
    const syncs = spans.map((span) => span.match(/sync\(/g)?.length ?? 0);
    expect(syncs.slice(0, 3)).toEqual([1, 1, 1]);
    expect(syncs[3]).toBeGreaterThan(0);
    expect(syncs[3]).toBeLessThan(200);
  },
);

test("a dead worker fails what it held, and another takes over with the leases intact", async () => {
  const started = once(process, "worker");
  const { store, add, location } = await setUp();
  const [worker] = await started;
  await add();
  const [{ lease }] = await store.claim(SCHEDULED, 1);

  const blocker = new Sqlite(location.file).exec("BEGIN IMMEDIATE");
  const inHand = add().catch((error) => error.message);
  await worker.terminate();
  blocker.close();
  expect(await inHand).toContain("worker thread stopped");
  expect(await store.renew([lease])).toEqual([]);
  expect((await store.depth()).queued).toBe(1);
});

test.skipIf(missingProgram("prlimit"))(
  "a disk that takes no more rejects, and then recovers",
  async () => {
    const { store, add, count } = await setUp();
    const limitFiles = (size) =>
      execFileSync("prlimit", [`--pid=${process.pid}`, `--fsize=${size}:`]);
    const kept = await add();
    limitFiles(1_000_000);
    try {
      await expect(add({ body: randomBytes(3_000_000) })).rejects.toThrow(/disk/);
      expect(await count("chunks")).toBe(0);
    } finally {
      limitFiles("unlimited");
    }
    const later = await add();
    expect((await store.claim(SCHEDULED, 9)).map(({ message }) => message.id)).toEqual([
      kept.id,
      later.id,
    ]);
    expect(await count("contents")).toBe(2);
  },
);

test("disk space comes back once mail is delivered", async () => {
  const { store, add, settle, location } = await setUp();
  const used = () => filesBeside(location).reduce((sum, { size }) => sum + size, 0);
  await store.sweep({ history: 1000, keepFailed: 1000 });
  const whenEmpty = used();
  await add({ body: Buffer.alloc(12_000_000) });
  expect(used()).toBeGreaterThan(12_000_000);
  await settle((await store.claim(SCHEDULED, 1))[0], delivered());
  await store.sweep({ history: 1000, keepFailed: 1000 });
  expect(used()).toBeLessThan(whenEmpty + 20_000);
});

test("finding, settling and tracing work seek through indexes, and never sort a scheduled queue", async () => {
  const { add, location, clock } = await setUp();
  const db = new Sqlite(location.file);
  onTestFinished(() => void db.close());
  const plans: string[] = [];
  const prepare = db.prepare.bind(db);
  db.prepare = (text) => {
    const blanks = (text.match(/\?/g) ?? []).map(() => null);
    const steps = prepare(`EXPLAIN QUERY PLAN ${text}`).all(blanks);
    plans.push(steps.map(({ detail }) => detail).join("\n"));
    return prepare(text);
  };
  const connection = new Connection(db, clock.now);
  for (const request of hotRequests(await add()))
    await connection.write((tx) => perform(tx, request));

  expect(plans.join("\n")).not.toMatch(
    /SCAN (recipients|messages|contents|events|chunks|bodies|suppressions|webhooks)/,
  );
  const onList = plans.filter((plan) => plan.includes("suppressions"));
  expect(onList[0]).toContain("SEARCH suppressions USING PRIMARY KEY (tenant=? AND address=?)");
  expect(onList[1]).toMatch(/^SEARCH suppressions USING PRIMARY KEY [^\n]+$/);
  const onScheduledQueues = plans.filter((plan) => plan.includes("recipients_due"));
  expect(onScheduledQueues).toHaveLength(2);
  expect(onScheduledQueues[1]).toContain("(destination=? AND stream=? AND due_at<?)");
  expect(onScheduledQueues.join("\n")).not.toContain("TEMP B-TREE");
});
