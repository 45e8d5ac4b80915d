import { randomBytes } from "node:crypto";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { parseFilter } from "../../../src/store/queue/filter.js";
import { deferred } from "../../store/set-up.js";
import { sealpostIn } from "../../support/command.js";
import { SCHEDULED, newMessage, temporaryLocation, temporaryStore } from "../../support/store.js";

function settingsFor({ file }) {
  const cwd = dirname(file);
  writeFileSync(join(cwd, "sealpost.yaml"), "queue: sqlite:queue.db\n");
  return { cwd, command: (...args) => sealpostIn([...args, "--config", "sealpost.yaml"], { cwd }) };
}

/** A queue that a relay has open, with one message that was deferred and one that is new. */
async function liveQueue() {
  const location = temporaryLocation();
  const store = await temporaryStore({}, location);
  const first = newMessage({ subject: "Pay \u001b[2Jnow", body: randomBytes(600_000) });
  const second = newMessage({ subject: "\u009b2J", recipients: ["cy@example.org"] });
  await store.commit({ messages: [first, second] });
  const [{ lease }] = await store.claim(SCHEDULED, 1);
  await store.commit({ settle: { lease, outcomes: [deferred(0, 3_600_000)] } });
  return { store, first, second, ...settingsFor(location) };
}

test("list opens with a summary and pages, and text from mail cannot steer the terminal", async () => {
  const { command, first, second } = await liveQueue();
  const { stdout, stderr } = await command("queue", "list", "--limit", "1");
  expect(stdout).toMatch(/^2 messages for 2 recipients: 2 queued, 0 held, 0 failed\n/);
  expect(stdout).toMatch(/upstream +2 +0 +0 +\w+ +451 4\.3\.0 Later/);
  expect(stdout).toContain("Pay \\u001b[2Jnow");
  expect(stderr).toContain(`--after ${first.id}`);
  const next = await command("queue", "list", "--json", "--after", first.id);
  expect(next.stdout).toContain('"subject": "\\u009b2J"');
  expect(JSON.parse(next.stdout)).toMatchObject({
    messages: [{ id: second.id, acceptedAt: new Date(second.acceptedAt).toISOString() }],
  });
});

test("show --raw gives the signed bytes exactly", async () => {
  const { command, first } = await liveQueue();
  const { bytes } = await command("queue", "show", "--raw", first.id);
  expect(bytes.equals(Buffer.concat([first.header, first.body.bytes]))).toBe(true);
});

test("actions reach a running relay, and trace tells the story", async () => {
  const { command, store, first } = await liveQueue();
  const held = await command("queue", "hold", "--to", "example.org");
  expect(held.stdout).toBe("Held 1 message for 1 recipient.\n");
  await command("queue", "retry");
  expect(await store.claim(SCHEDULED, 9)).toMatchObject([{ message: { id: first.id } }]);
  const { stdout } = await command("trace", first.messageId);
  expect(stdout).toMatch(
    /d=example.com s=s1[^]*being sent[^]*accepted[^]*deferred.*Later\n.*retried/,
  );
});

test("delete needs to be told what, and says so where nothing matches", async () => {
  const { command, store } = await liveQueue();
  const [bare, missed] = [
    await command("queue", "delete"),
    await command("queue", "delete", "--to", "x.test"),
  ];
  expect([bare.status, missed.status]).toEqual([2, 1]);
  expect(bare.stderr).toContain("--all");
  expect((await store.depth()).queued).toBe(2);
});

test.for([
  { to: "" },
  { reason: " " },
  { ids: [""] },
  { state: "sent" },
  { olderThan: "2" },
  { from: "ann@" },
])("the filter %o is refused, and is never taken for everything", (typed) => {
  expect(() => parseFilter(typed)).toThrow(/^".*" is not /);
});

test("a command makes no queue where there is none", async () => {
  const { command, cwd } = settingsFor(temporaryLocation());
  const { status, stderr } = await command("trace", "bob@example.net");
  expect([status, readdirSync(cwd)]).toEqual([2, ["sealpost.yaml"]]);
  expect(stderr).toContain("There is no queue at");
});

test("a backup made while mail comes in is a whole queue, private, and never overwritten", async () => {
  const { command, store, cwd, first } = await liveQueue();
  let made;
  const backup = command("backup", "copy.db").then((result) => (made = result));
  for (let pairs = 0; !made && pairs < 3000; pairs++) {
    await store.commit({ messages: [newMessage(), newMessage()] });
  }
  expect((await backup).stderr).toBe("");

  const file = join(cwd, "copy.db");
  expect(statSync(file).mode & 0o077).toBe(0);
  const copy = await temporaryStore({}, { engine: "sqlite", file });
  const { messages } = await copy.summary({});
  expect([messages % 2, (await copy.depth()).queued]).toEqual([0, messages]);
  expect((await copy.content(first.id)).body.size).toBe(600_000);
  expect((await command("backup", "queue.db")).stderr).toContain("exists already");
});
