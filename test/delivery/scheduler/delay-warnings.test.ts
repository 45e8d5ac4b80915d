import { expect, test } from "vitest";
import { DAY, MINUTE, SECOND } from "../../../src/base/clock.js";
import { answer, deliveryRig } from "../../support/delivery.js";

/** Mail for b.test is limited or hangs. Reports go to another destination. */
async function waitingRig() {
  const rig = await deliveryRig();
  rig.settings.bounces.delayWarning = 2 * MINUTE;
  rig.shaping = { ...rig.shaping, connections: 1 };
  rig.respond = (outgoing, to) =>
    to.endsWith("b.test") ? new Promise(() => {}) : answer(outgoing);
  const warned = () =>
    rig.reports.map(({ content }) => /Final-Recipient: rfc822; (\S+)/.exec(String(content))[1]);
  return Object.assign(rig, { warned });
}

test("mail behind a rate limit is warned of once, and keeps its place", async () => {
  const rig = await waitingRig();
  rig.shaping = { ...rig.shaping, connections: 2, messagesPerMinute: 1 };
  rig.respond = (outgoing) => answer(outgoing);
  await rig.queue(8, "b.test");
  const delivery = await rig.start();
  await rig.pass(110 * SECOND, 10 * SECOND);
  expect(rig.reports).toEqual([]);
  await delivery.enqueue({ messages: [rig.mail("newer@b.test", { sender: "" })] });
  await rig.pass(MINUTE, 10 * SECOND);
  const gone = rig.sentTo("b.test").map(({ to }) => to);
  await rig.pass(8 * MINUTE, 10 * SECOND);

  const all = Array.from({ length: 8 }, (_, n) => `${n}@b.test`);
  expect(rig.warned().length).toBe(new Set(rig.warned()).size);
  expect(rig.warned()).toEqual(expect.arrayContaining(all.filter((to) => !gone.includes(to))));
  expect(rig.sentTo("b.test").map(({ to }) => to)).toEqual([...all, "newer@b.test"]);
  expect(rig.count("deferred")).toBe(0);
  const report = String(rig.reports[0].content);
  expect(report).toMatch(/Action: delayed\r\nStatus: 4.4.5[^]*limited\s+to\s+1\s+a\s+minute/);
  expect(report).not.toContain("Last-Attempt-Date");
});

test("so is mail behind a higher priority, or behind a connection that hangs", async () => {
  const rig = await waitingRig();
  await rig.queue(3, "b.test", { stream: "receipts" });
  await rig.store.commit({ messages: [rig.mail("news@b.test", { stream: "news" })] });
  await rig.start();
  await rig.pass(4 * MINUTE, 10 * SECOND);
  expect(rig.warned().toSorted()).toEqual(["1@b.test", "2@b.test", "news@b.test"]);
});

test("NOTIFY is heeded, and a warning is found behind 1,200 recipients who want none", async () => {
  const rig = await waitingRig();
  const to = (address, notify) => ({ address, notify, destination: "b.test" });
  const quiet = Array.from({ length: 400 }, () =>
    rig.mail("", { recipients: ["a", "b", "c"].map((it) => to(`${it}@b.test`, ["FAILURE"])) }),
  );
  const recipients = [to("never@b.test", ["NEVER"]), to("wants@b.test", ["DELAY"])];
  await rig.store.commit({ messages: [...quiet, rig.mail("", { recipients })] });
  await rig.start();
  await rig.pass(4 * MINUTE, 10 * SECOND);
  expect(rig.warned()).toEqual(["wants@b.test"]);
  expect(String(rig.reports[0].content)).not.toContain("never@b.test");
});

test("old mail that goes at once after a restart draws no warning", async () => {
  const rig = await waitingRig();
  rig.respond = (outgoing) => answer(outgoing);
  await rig.queue(20, "b.test");
  await rig.clock.advance(DAY);
  await rig.start();
  await rig.pass(MINUTE, 10 * SECOND);
  expect([rig.count("delivered"), rig.reports]).toEqual([20, []]);
});

test("on the limited route itself, a sender's first warning goes ahead of the backlog", async () => {
  const rig = await waitingRig();
  rig.place = () => "b.test";
  rig.shaping = { ...rig.shaping, messagesPerMinute: 6 };
  rig.respond = (outgoing) => answer(outgoing);
  await rig.queue(30, "b.test");
  await rig.start();
  await rig.pass(5 * MINUTE, 5 * SECOND);
  expect(rig.reports.length).toBeGreaterThan(10);
  expect(rig.sent.slice(0, 25).filter(({ to }) => to === "ann@example.com")).toHaveLength(1);
});
