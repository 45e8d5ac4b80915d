// A damaged store harms only the damaged message, and says so.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { describe, expect, test } from "vitest";
import { gather } from "../../src/message/body.js";
import { openStore } from "../../src/store/open.js";
import { dumpOf } from "../store/old-queue.js";
import { query } from "../store/set-up.js";
import { adminSettings } from "../support/admin.js";
import { missingProgram } from "../support/presence.js";
import { letter, relayHome, relayIn, serve, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { newMessage, temporaryLocation, temporaryStore } from "../support/store.js";

const PAGE = 4096;

/** Numbered lines, by which a place in the message can be found in the file. */
const lines = (count: number) =>
  Array.from({ length: count }, (_, line) => `victim line ${line};`.padEnd(62) + "\r\n").join("");

const zeroPage = (file: Buffer, at: number) =>
  file.fill(0, at - (at % PAGE), at - (at % PAGE) + PAGE);
const flipBit = (file: Buffer, at: number) => (file[at] ^= 1);

/** A stopped relay's queue of three messages. The middle one is harmed where it holds `marker`. */
async function damagedQueue(lineCount: number, marker: string, harm) {
  const hop = await scriptedServer();
  const home = relayHome(hop.port);
  const location = { engine: "sqlite", file: join(home.folder, "data/queue.db") } as const;
  const header = Buffer.from("From: ann@example.com\r\nX-Victim: yes\r\n\r\n");
  const victim = newMessage({ header, body: lines(lineCount), recipients: ["vic@example.net"] });
  // Each is large enough to share no page with the victim.
  const sound = () => newMessage({ body: "sound\r\n".repeat(560) });
  const messages = [sound(), victim, sound()];
  const store = await openStore(location);
  for (const message of messages) await store.commit({ messages: [message] });
  await store.close();

  const file = fs.readFileSync(location.file);
  expect(file.indexOf(marker)).toBeGreaterThan(0);
  harm(file, file.indexOf(marker));
  fs.writeFileSync(location.file, file);
  return { hop, home, location, id: victim.id, sound: [messages[0], messages[2]] };
}

const UNREADABLE = [
  ["a zeroed page in the middle of a body", 500, "victim line 250;", zeroPage],
  ["a zeroed page where a message starts", 500, "X-Victim", zeroPage],
  ["a zeroed page in a large body", 9000, "victim line 5000;", zeroPage],
] as const;

const CHANGED = [
  ["a zeroed page at the end of a body", 500, "victim line 499;", zeroPage],
  ["a flipped bit in a body", 5, "victim line 3;", flipBit],
  ["a flipped bit in a large body", 9000, "victim line 8999;", flipBit],
  ["a flipped bit in a header", 5, "X-Victim", flipBit],
] as const;

describe.for([...UNREADABLE, ...CHANGED])("with %s", ([, ...damage]) => {
  test("that message is set aside by name, its sender is told, and the rest goes", async () => {
    const { hop, home, location, id, sound } = await damagedQueue(...damage);
    const { log, port } = await relayIn(home);
    await expect.poll(() => hop.messages).toHaveLength(3);
    const sentTo = (address) => hop.messages.filter((it) => it.recipients[0] === address);
    expect(sentTo("bob@example.net").map(({ bytes }) => bytes)).toEqual(
      sound.map(({ header, body }) => Buffer.concat([header, body.bytes])),
    );
    const words = `The stored copy of ${id} is damaged`;
    expect(sentTo("ann@example.com")[0].bytes.toString()).toContain("Status: 5.3.0");
    expect(log.filter(({ level }) => level === "error")).toMatchObject([
      { queueId: id, reply: expect.stringContaining(words) },
    ]);
    expect((await home.runIn("queue", "list", "--state", "failed")).stdout).toContain(words);
    expect(await query(location, "SELECT * FROM suppressions")).toEqual([]);

    expect(await home.runIn("queue", "delete", id)).toMatchObject({ status: 0 });
    expect(await query(location, "SELECT * FROM chunks")).toEqual([]);
    expect(await query(location, "PRAGMA integrity_check")).toEqual([{ integrity_check: "ok" }]);
    expect(await submit(port)).toMatch(/^250 /);
  });
});

test.for(UNREADABLE)("`queue delete` removes a message with %s", async ([, ...damage]) => {
  const { home, location, id, sound } = await damagedQueue(...damage);
  expect(await home.runIn("queue", "delete", id)).toMatchObject({ status: 0 });
  const left = await query(location, "SELECT queue_id AS id FROM contents ORDER BY 1");
  expect(left.map((row) => row.id)).toEqual(sound.map((message) => message.id).sort());
  expect(fs.readdirSync(join(home.folder, "data")).join()).not.toContain("rebuild");
});

test("a damaged message does not stop the upgrade of an older queue", async () => {
  const location = temporaryLocation();
  const db = new Sqlite(location.file);
  db.pragma("auto_vacuum = INCREMENTAL");
  db.exec(dumpOf("sqlite", 1).replace(/^INSERT .*\n/gm, ""));
  // The body lies in the first pages after the tables' own, which the migration must move.
  const id = "1MAN4J2WACXD5RR2AN";
  const body = Buffer.from(lines(500));
  const insert = db.prepare("INSERT INTO contents VALUES (?, NULL, ?, ?, ?)");
  insert.run(id, body.length, Buffer.from("X-Victim: yes\r\n\r\n"), body);
  db.close();
  const file = fs.readFileSync(location.file);
  fs.writeFileSync(location.file, zeroPage(file, file.indexOf("X-Victim")));

  const store = await temporaryStore({}, location);
  expect(await query(location, "SELECT kind FROM events")).toEqual([{ kind: "damaged" }]);
  await expect(gather((await store.content(id)).body.read())).rejects.toThrow(`${id} is damaged`);
});

test("a command rebuilds the queue beside a running relay, which loses no mail", async () => {
  const { hop, home, location, id } = await damagedQueue(500, "victim line 250;", zeroPage);
  await home.runIn("queue", "hold", "--all");
  const { port } = await relayIn(home);
  const replies = [];
  let shown;
  const showing = home.runIn("queue", "show", id).then((result) => (shown = result));
  while (!shown) replies.push(await submit(port));
  await showing;
  replies.push(await submit(port));
  expect(shown.stdout).toContain("the queue was rebuilt");
  expect(replies.filter((reply) => !reply.startsWith("250 "))).toEqual([]);
  await expect.poll(() => hop.messages).toHaveLength(replies.length);
  expect(await query(location, "PRAGMA integrity_check")).toEqual([{ integrity_check: "ok" }]);
});

test("a backup names the message that stops it, and works after the step that it advises", async () => {
  const { home, id } = await damagedQueue(9000, "victim line 5000;", zeroPage);
  const backUp = () => home.runIn("backup", join(home.folder, "copy.db"));
  expect((await backUp()).stderr).toContain(`sealpost queue show ${id} --raw`);
  expect((await home.run("queue", "show", id, "--raw")).stderr).toContain(`${id} is damaged`);
  expect(await backUp()).toMatchObject({ status: 0 });
});

describe.skipIf(process.platform === "win32")("under a running relay", () => {
  const remove =
    (...endings: string[]) =>
    (file: string) =>
      endings.forEach((ending) => fs.rmSync(file + ending));
  const replace = (file: string) => {
    fs.writeFileSync(`${file}.new`, "");
    fs.renameSync(`${file}.new`, file);
  };

  test.for([
    ["queue.db* is removed", remove("", "-wal", "-shm", "-lock"), "queue.db was removed"],
    ["its log is removed", remove("-wal"), "queue.db-wal was removed"],
    ["queue.db is replaced", replace, "queue.db was replaced"],
    ["queue.db is emptied", (file) => fs.truncateSync(file), "queue.db was cut short"],
    ["queue.db is cut short", (file) => fs.truncateSync(file, 512), "queue.db was cut short"],
  ])("once %s, new mail is put off and waiting mail still goes", async ([, harm, cause]) => {
    const hop = await scriptedServer({ script: { RCPT: "451 4.3.0 Later" } });
    const home = relayHome(hop.port);
    const { relay, port, log } = await relayIn(home);
    expect(await submit(port)).toMatch(/^250 /);
    harm(join(home.folder, "data/queue.db"));

    expect(await submit(port, letter(), { to: ["late@example.net"] })).toMatch(/^451 4\.3\.0 /);
    expect(log).toContainEqual(expect.objectContaining({ cause: expect.stringContaining(cause) }));
    await expect(relay.checkHealth()).rejects.toThrow(cause);
    hop.script.RCPT = undefined;
    await expect.poll(() => hop.messages).toMatchObject([{ recipients: ["bob@example.net"] }]);
  });
});

test.for([
  ["cut to 0 bytes", (file) => fs.truncateSync(file)],
  ["missing", (file) => fs.rmSync(file)],
])("a queue.db that is %s beside its log is refused, untouched", async ([state, harm]) => {
  const home = relayHome(9);
  const file = join(home.folder, "data/queue.db");
  const { port, signal } = await serve(home);
  await submit(port);
  await signal("SIGKILL");
  harm(file);
  const log = fs.readFileSync(`${file}-wal`);
  await expect(relayIn(home)).rejects.toThrow(state);
  expect((await home.runIn("queue", "list")).stderr).toContain(state);
  expect(fs.readFileSync(`${file}-wal`).equals(log)).toBe(true);
});

test.skipIf(missingProgram("prlimit"))(
  "status and /readyz say no while writes fail, and yes once they work",
  async () => {
    const home = relayHome((await scriptedServer()).port, { admin: adminSettings() });
    const { child, port, log } = await serve(home);
    const admin = log.find(({ msg }) => msg === "ready").admin;
    const limitFiles = (size) =>
      execFileSync("prlimit", [`--pid=${child.pid}`, `--fsize=${size}:`]);
    const health = async () => [
      (await home.runIn("status")).status,
      (await fetch(`http://${admin}/readyz`)).status,
    ];
    expect(await health()).toEqual([0, 200]);

    limitFiles(1);
    expect(await health()).toEqual([1, 503]);
    expect(await submit(port)).toMatch(/^451 /);

    // Now there is room for a small write, and not for a message.
    limitFiles(200_000);
    expect(await submit(port, letter() + lines(3500))).toMatch(/^451 /);
    expect(await health()).toEqual([1, 503]);

    limitFiles("unlimited");
    expect(await health()).toEqual([0, 200]);
    expect(await submit(port)).toMatch(/^250 /);
  },
);
