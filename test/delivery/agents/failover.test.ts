import { expect, test } from "vitest";
import { MINUTE } from "../../../src/base/clock.js";
import { DROP, SILENCE, scriptedServer } from "../../support/scripted-server.js";
import { testTransport } from "../../support/transport.js";

async function pair(script = {}) {
  const [first, second] = [await scriptedServer({ script }), await scriptedServer()];
  return { first, second, ...testTransport({ upstream: [first.url, second.url] }) };
}

test("the second upstream is left alone while the first works", async () => {
  const { first, second, send } = await pair();
  await send();
  expect([first.messages.length, second.connections]).toEqual([1, 0]);
});

test.each([
  { greeting: DROP },
  { greeting: "554 5.7.1 Go away" },
  { MAIL: "451 4.3.0 Disk trouble" },
  { MAIL: "454 Throttling failure: Daily message quota exceeded" },
  { message: "554 5.2.0 Quota" },
])("the second takes over in the same attempt after %o", async (script) => {
  const { second, send } = await pair(script);
  const peer = `127.0.0.1:${second.port}`;
  expect(await send()).toMatchObject({ kinds: ["accepted"], peer, failure: undefined });
});

test.each([
  [{ RCPT: "550 5.1.1 Unknown" }, "refused"],
  [{ RCPT: "450 4.7.1 Greylisted" }, "deferred"],
  [{ message: "554 5.7.1 Spam" }, "refused"],
  [{ message: DROP }, "deferred"],
])("there is no failover after %o", async (script, kind) => {
  const { second, send } = await pair(script);
  expect((await send()).kinds).toEqual([kind]);
  expect(second.connections).toBe(0);
});

test("only those whom the first did not settle go to the second", async () => {
  const { second, send } = await pair({
    RCPT: ({ address }) => (address === "gone@b.test" ? "550 5.1.1 Unknown" : undefined),
    message: "451 4.3.0 Later",
  });
  expect((await send(["gone@b.test", "bob@b.test"])).kinds).toEqual(["refused", "accepted"]);
  expect(second.messages).toMatchObject([{ recipients: ["bob@b.test"] }]);
});

test("a message too large for the second waits for the first", async () => {
  const { first, second, send } = await pair({ greeting: DROP });
  second.extensions = ["SIZE 10"];
  expect(await send()).toMatchObject({ kinds: ["deferred"], failure: undefined });
  first.script.greeting = undefined;
  expect((await send()).kinds).toEqual(["accepted"]);
});

test("an upstream that never greets is left after a minute", async () => {
  const { first, send, clock } = await pair({ greeting: SILENCE });
  const sending = send();
  await expect.poll(() => first.connections).toBe(1);
  await clock.advance(MINUTE);
  expect((await sending).kinds).toEqual(["accepted"]);
});

test("one that failed rests for a minute, is probed by one message, and comes back", async () => {
  const { first, send, clock, log } = await pair({ greeting: DROP });
  await send();
  await send();
  expect(first.connections).toBe(1);
  await clock.advance(MINUTE);
  await Promise.all([send(), send(), send()]);
  expect(first.connections).toBe(2);
  first.script.greeting = undefined;
  await clock.advance(MINUTE);
  await send();
  await send();
  expect(first.messages).toHaveLength(2);
  expect(log.lines.map(({ level }) => level)).toEqual(["warn", "info"]);
});

test("a login that fails is logged as an error, though the mail goes", async () => {
  const { send, log } = await pair({ MAIL: "530 5.7.0 Log in first" });
  await send();
  expect(log.lines).toMatchObject([{ level: "error", reply: "530 5.7.0 Log in first" }]);
});

test("the destination is down only where all are, and resting ones are still tried", async () => {
  const { first, second, send } = await pair({ MAIL: "451 4.3.0 Later" });
  await second.stop();
  expect(await send()).toMatchObject({ replies: ["451 4.3.0 Later"], failure: undefined });
  await first.stop();
  expect(await send()).toMatchObject({ kinds: ["deferred"], failure: { kind: "down" } });
  await second.start();
  expect((await send()).kinds).toEqual(["accepted"]);
});

test("the second takes over once three different messages have drawn an unclear 5xx", async () => {
  const { second, send, log } = await pair({ message: "550 5.7.1 Plan exhausted" });
  const kinds = [];
  for (const id of [1, 1, 2, 3, 1]) {
    const header = Buffer.from(`Message-ID: <${id}@example.com>\r\n\r\n`);
    kinds.push(...(await send(undefined, { header })).kinds);
  }
  expect(kinds).toEqual(["refused", "refused", "refused", "accepted", "accepted"]);
  expect(second.messages).toHaveLength(2);
  expect(log.lines).toMatchObject([{ level: "error", msg: "upstream refuses us" }]);
});
