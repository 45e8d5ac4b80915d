import { describe, expect, test, vi } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../../src/base/clock.js";
import { reply } from "../../../src/message/smtp-reply.js";
import { answer, deliveryRig, gate, LATER, failure, UNKNOWN } from "../../support/delivery.js";

const never = () => new Promise<never>(() => {});

describe("fresh mail", () => {
  test("goes out with no claim and no tick of the clock, and is logged once", async () => {
    const rig = await deliveryRig();
    const claim = vi.fn(rig.store.claim.bind(rig.store));
    const delivery = await rig.start({ store: { ...rig.store, claim } });
    const message = rig.mail("bob@b.test");
    await delivery.enqueue({ messages: [message] });
    await rig.settle();
    expect(rig.outcomes).toMatchObject([{ kind: "delivered", remote: true }]);
    expect(claim).not.toHaveBeenCalled();
    expect(rig.log.lines).toMatchObject([{ msg: "delivered", queueId: message.id }]);
    expect(await rig.store.scheduledQueues()).toEqual([]);
  });

  test("is not sent where its batch is dropped or cannot be stored", async () => {
    const rig = await deliveryRig();
    const commit = vi.fn(rig.store.commit.bind(rig.store));
    const delivery = await rig.start({ store: { ...rig.store, commit } });
    const once = { key: "key", value: "", keepFor: DAY };
    expect(await delivery.enqueue({ messages: [rig.mail("1@b.test")], once })).toBe(true);
    expect(await delivery.enqueue({ messages: [rig.mail("2@b.test")], once })).toBe(false);
    await rig.settle();
    commit.mockRejectedValueOnce(new Error("disk full"));
    await expect(delivery.enqueue({ messages: [rig.mail("3@b.test")] })).rejects.toThrow("disk");
    await rig.pass(SECOND);
    expect(rig.sent.map(({ to }) => to)).toEqual(["1@b.test"]);
  });

  test("waits its turn behind older mail of its stream", async () => {
    const rig = await deliveryRig();
    const hold = gate();
    rig.shaping = { ...rig.shaping, connections: 1 };
    rig.respond = (outgoing) => hold.opened.then(() => answer(outgoing));
    await rig.queue(30, "b.test");
    const delivery = await rig.start();
    await rig.pass(SECOND);
    await delivery.enqueue({ messages: [rig.mail("late@b.test")] });
    hold.open();
    await expect.poll(() => rig.sent).toHaveLength(31);
    expect(rig.sent.at(-1).to).toBe("late@b.test");
  });

  test("is split by destination, and held recipients stay", async () => {
    const rig = await deliveryRig();
    const recipients = [
      ...Array.from({ length: 40 }, (_, n) => ({
        address: `a@${n}.test`,
        destination: `${n}.test`,
      })),
      { address: "b@0.test", destination: "0.test" },
      { address: "held@0.test", destination: "0.test", state: "held" as const },
    ];
    await (await rig.start()).enqueue({ messages: [rig.mail("", { recipients })] });
    await expect.poll(() => rig.count("delivered")).toBe(41);
    expect(rig.sent).toHaveLength(40);
    expect(rig.sentTo("0.test")[0].outgoing.envelope.recipients).toHaveLength(2);
  });
});

test("notices within a second what another process has queued", async () => {
  const rig = await deliveryRig();
  await rig.start();
  await rig.queue(1, "b.test");
  await rig.pass(SECOND);
  expect(rig.count("delivered")).toBe(1);
});

test("retries on the schedule, warns once, and bounces at the end of the lifetime", async () => {
  const rig = await deliveryRig();
  rig.settings.bounces.delayWarning = 10 * MINUTE;
  rig.respond = (outgoing, to) => answer(outgoing, to.endsWith("b.test") ? LATER : undefined);
  await rig.queue(1, "b.test", { expiresAt: rig.clock.now() + 45 * MINUTE });
  await rig.start();
  await rig.pass(HOUR, MINUTE);
  expect(rig.sentTo("b.test").map(({ at }) => at / MINUTE)).toEqual([0, 1, 6, 10, 25, 40, 45]);
  const actions = rig.reports.map(({ content }) => /Action: (\w+)/.exec(String(content))[1]);
  expect(actions).toEqual(["delayed", "failed"]);
  expect(rig.sentTo("example.com")).toHaveLength(2);
});

test("mail that expired while the relay was off is still tried once", async () => {
  const rig = await deliveryRig();
  await rig.queue(1, "b.test");
  await rig.clock.advance(7 * DAY);
  await rig.start();
  expect(rig.count("delivered")).toBe(1);
});

describe("sharing a destination", () => {
  test("a receipt overtakes 10,000 queued newsletters", async () => {
    const rig = await deliveryRig();
    const hold = gate();
    // The first few go at once, so that more newsletters are already leased ahead.
    rig.respond = async (outgoing, to) => {
      if (rig.sent.length > 20) await hold.opened;
      return rig.sent.length > 30 && to !== "receipt@b.test" ? never() : answer(outgoing);
    };
    await rig.queue(10_000, "b.test", { stream: "news" });
    const delivery = await rig.start();
    await expect.poll(() => rig.sent).toHaveLength(24);
    await delivery.enqueue({ messages: [rig.mail("receipt@b.test", { stream: "receipts" })] });
    hold.open();
    await expect.poll(() => rig.sent[24]?.to).toBe("receipt@b.test");
  });

  test("streams of one priority take turns", async () => {
    const rig = await deliveryRig();
    await rig.queue(300, "b.test", { stream: "news", sender: "news@example.com" });
    await rig.queue(100, "b.test", { stream: "alerts", sender: "alerts@example.com" });
    await rig.start();
    await expect.poll(() => rig.count("delivered")).toBe(400);
    const senders = rig.sent.map(({ outgoing }) => outgoing.envelope.sender);
    expect(senders.lastIndexOf("alerts@example.com")).toBeLessThan(280);
    expect(senders.indexOf("news@example.com")).toBeLessThan(50);
  });

  test("two relays keep to one limit of messages a minute, and send nothing twice", async () => {
    const rig = await deliveryRig();
    rig.shaping = { ...rig.shaping, messagesPerMinute: 30 };
    await rig.queue(40, "b.test");
    await rig.start();
    await rig.start();
    await rig.pass(59 * SECOND, SECOND);
    expect(rig.sent).toHaveLength(30);
    await rig.pass(30 * SECOND, SECOND);
    expect(new Set(rig.sent.map(({ to }) => to)).size).toBe(40);
    expect(rig.sent).toHaveLength(40);
  });
});

describe("bounds", () => {
  test("destinations that hang leave room for one that works", async () => {
    const rig = await deliveryRig();
    rig.shaping = { ...rig.shaping, connections: 10 };
    rig.respond = (outgoing, to) => (to.endsWith("good.test") ? answer(outgoing) : never());
    await Promise.all(Array.from({ length: 100 }, (_, n) => rig.queue(10, `${n}.test`)));
    const delivery = await rig.start();
    await delivery.enqueue({ messages: [rig.mail("bob@good.test")] });
    await expect.poll(() => rig.count("delivered")).toBe(1);
    expect(rig.sent.length).toBeLessThanOrEqual(351);
  });

  test("2,000 destinations are all served, with at most 500 connections", async () => {
    const rig = await deliveryRig();
    const hold = gate();
    rig.respond = (outgoing) => hold.opened.then(() => answer(outgoing));
    const messages = Array.from({ length: 2000 }, (_, n) => rig.mail(`bob@${n}.test`));
    await rig.store.commit({ messages });
    const delivery = await rig.start();
    expect(rig.sent).toHaveLength(500);
    hold.open();
    await expect.poll(() => rig.count("delivered")).toBe(2000);
    await rig.pass(3 * SECOND, SECOND);
    expect(delivery.destinations()).toEqual([]);
  });

  test("a destination that stalls does not keep what was leased ahead for it", async () => {
    const rig = await deliveryRig();
    rig.respond = (outgoing) => (rig.sent.length > 50 ? never() : answer(outgoing));
    await rig.queue(100, "b.test");
    await rig.start();
    await rig.pass(3 * SECOND);
    // Of the 50 that are left, each connection has one and its next.
    expect(await rig.store.claim({ destination: "b.test", stream: "" }, 99)).toHaveLength(42);
  });

  test("a connection goes on while outcomes are synced, but only five messages deep", async () => {
    const rig = await deliveryRig();
    const sync = gate();
    let waiting = 0;
    rig.shaping = { ...rig.shaping, connections: 1 };
    const commit = (batch) => {
      waiting += 1;
      return sync.opened.then(() => rig.store.commit(batch));
    };
    const delivery = await rig.start({ store: { ...rig.store, commit } });
    await rig.queue(50, "b.test");
    await rig.clock.advance(SECOND);
    await expect.poll(() => waiting).toBeGreaterThanOrEqual(5);
    await rig.store.state.put("barrier", "");
    expect(delivery.destinations()).toMatchObject([{ sending: 0 }]);
    expect(rig.sent).toHaveLength(5);
    sync.open();
    await expect.poll(() => rig.count("delivered")).toBe(50);
  });
});

describe("a destination that fails", () => {
  test("is probed by one connection, delays no other, and is back within seconds", async () => {
    const rig = await deliveryRig();
    rig.respond = (outgoing, to) => (to.endsWith("b.test") ? failure(outgoing) : answer(outgoing));
    await rig.queue(200, "b.test");
    const delivery = await rig.start();
    await rig.pass(10 * SECOND);
    const probes = rig.sent.slice(4).map(({ at }) => at);
    expect(probes.length).toBeLessThan(8);
    expect(new Set(probes).size).toBe(probes.length);
    expect(delivery.destinations()).toMatchObject([{ state: "down", connections: 1 }]);
    expect(rig.logged("is down")).toHaveLength(1);

    await delivery.enqueue({ messages: [rig.mail("bob@c.test")] });
    await expect.poll(() => rig.count("delivered")).toBe(1);
    rig.respond = (outgoing) => answer(outgoing);
    await rig.pass(6 * SECOND);
    expect(rig.count("delivered")).toBe(201);
  });

  test("its waiting mail gets a reason, a warning and an expiry, a little at a time", async () => {
    const rig = await deliveryRig();
    rig.settings.bounces.delayWarning = 3 * MINUTE;
    rig.respond = (outgoing, to) => (to.endsWith("b.test") ? failure(outgoing) : answer(outgoing));
    await rig.queue(250, "b.test", { expiresAt: rig.clock.now() + 6 * MINUTE });
    await rig.start();
    await rig.pass(55 * SECOND, 5 * SECOND);
    const probed = rig.count("deferred");
    expect(probed).toBeLessThan(15);
    await rig.pass(5 * SECOND, 5 * SECOND);
    expect(rig.count("deferred") - probed).toBeLessThanOrEqual(101);
    await rig.pass(20 * SECOND, 5 * SECOND);
    expect(new Set(rig.outcomes.map(({ id }) => id)).size).toBe(250);
    await rig.pass(6 * MINUTE, 5 * SECOND);
    expect(rig.count("bounced")).toBe(250);
    expect(rig.reports).toHaveLength(500);
    expect(rig.sentTo("b.test").length).toBeLessThan(30);
  });

  test("one that refuses us is an error in the log, and is left until `queue retry`", async () => {
    const rig = await deliveryRig();
    rig.respond = (outgoing) =>
      failure(outgoing, "refuses-us", reply(535, "5.7.8", "Bad password"));
    await rig.queue(10, "b.test");
    await rig.start();
    await rig.pass(30 * SECOND, SECOND);
    expect(rig.sent).toHaveLength(4);
    expect(rig.logged("refuses")).toMatchObject([
      { level: "error", reply: "535 5.7.8 Bad password" },
    ]);
    rig.respond = (outgoing) => answer(outgoing);
    await rig.store.state.put("retry-requested", "[]");
    await rig.pass(SECOND);
    expect(rig.count("delivered")).toBe(6);
    expect(rig.reports).toEqual([]);
  });

  test("once it is back, its mail does not wait out the schedule", async () => {
    const rig = await deliveryRig();
    rig.settings.retry = [HOUR];
    rig.respond = (outgoing) => failure(outgoing);
    await rig.queue(20, "b.test");
    const delivery = await rig.start();
    await rig.pass(5 * MINUTE, 10 * SECOND);
    rig.respond = (outgoing) => answer(outgoing);
    await delivery.enqueue({ messages: [rig.mail("fresh@b.test")] });
    const later = () => rig.pass(SECOND, SECOND).then(() => rig.count("delivered"));
    await expect.poll(later).toBe(21);
    expect(rig.clock.monotonic()).toBeLessThan(HOUR);
  });

  test("one refusal is no ground to defer or expire other mail untried", async () => {
    const rig = await deliveryRig();
    const slow = gate();
    rig.shaping = { ...rig.shaping, connections: 1 };
    rig.respond = (outgoing, to) =>
      to === "0@b.test"
        ? failure(outgoing, "refuses-us", reply(554, "5.2.0", "Cannot submit message"))
        : slow.opened.then(() => answer(outgoing));
    await rig.queue(5, "b.test", { expiresAt: rig.clock.now() });
    await rig.start();
    await rig.pass(59 * SECOND, 59 * SECOND);
    await rig.pass(3 * SECOND);
    slow.open();
    await rig.pass(SECOND);
    const bounced = rig.outcomes.filter(({ kind }) => kind === "bounced");
    expect(bounced.map(({ address }) => address)).toEqual(["0@b.test"]);
  });

  test.each([
    ["in the transaction pauses the route only once", "dot", "ok"],
    ["at the login pauses the route each time", undefined, "refuses-us"],
  ])("a refusal of one author's mail %s", async (_, stage, state) => {
    const rig = await deliveryRig();
    rig.respond = (outgoing, to) => {
      if (to === "good@b.test") return answer(outgoing);
      const refusal = failure(outgoing, "refuses-us", reply(554, "5.0.0", "Access denied: User"));
      return refusal.map((result) => ({ ...result, stage }));
    };
    const delivery = await rig.start();
    const send = async (to: string, from: string) => {
      await delivery.enqueue({ messages: [rig.mail(to, { from })] });
      await rig.settle();
      return delivery.destinations()[0].state;
    };
    expect(await send("1@b.test", "app@example.org")).toBe("refuses-us");
    delivery.reloaded();
    expect(await send("good@b.test", "ann@example.com")).toBe("ok");
    expect(await send("2@b.test", "app@example.org")).toBe(state);
    expect(rig.count("deferred")).toBe(2);
  });

  test("`queue retry` for one destination leaves another paused", async () => {
    const rig = await deliveryRig();
    rig.respond = (outgoing) =>
      failure(outgoing, "refuses-us", reply(535, "5.7.8", "Bad password"));
    await rig.queue(5, "b.test");
    await rig.queue(5, "c.test");
    await rig.start();
    await rig.store.act("retry", { destination: "b.test" }, "ann");
    await rig.pass(2 * SECOND);
    expect([rig.sentTo("b.test").length, rig.sentTo("c.test").length]).toEqual([5, 4]);
  });

  test("one that throttles is slowed, and recovers by itself", async () => {
    const rig = await deliveryRig();
    rig.respond = (outgoing) => failure(outgoing, "throttled", reply(421, "4.7.28", "Slow down"));
    await rig.queue(60, "b.test");
    const delivery = await rig.start();
    await rig.pass(5 * SECOND);
    rig.respond = (outgoing) => answer(outgoing);
    await rig.pass(7 * SECOND, 50);
    expect(delivery.destinations()).toMatchObject([{ state: "throttled", connections: 1 }]);
    expect(rig.count("delivered")).toBeGreaterThan(10);
    expect(rig.count("delivered")).toBeLessThanOrEqual(21);
    await rig.pass(2 * MINUTE, SECOND);
    expect(delivery.destinations()).toMatchObject([{ state: "ok", connections: 4 }]);
    expect(rig.count("delivered")).toBe(60);
  });

  test("a reload moves its mail to where the routes now send it", async () => {
    const rig = await deliveryRig();
    rig.respond = (outgoing) => failure(outgoing);
    await rig.queue(30, "b.test");
    const delivery = await rig.start();
    rig.place = () => "elsewhere";
    rig.respond = (outgoing) => answer(outgoing);
    delivery.reloaded();
    await rig.pass(2 * SECOND);
    expect(rig.sentTo("elsewhere")).toHaveLength(30);
    expect(rig.sentTo("b.test")).toHaveLength(4);
  });
});

describe("leases and outcomes", () => {
  test("a long attempt keeps its lease from a second relay", async () => {
    const rig = await deliveryRig();
    rig.respond = never;
    await rig.queue(1, "b.test");
    await rig.start();
    await rig.start();
    await rig.pass(2 * MINUTE, 5 * SECOND);
    expect(rig.sent).toHaveLength(1);
    expect(rig.sent[0].outgoing.mayFinish()).toBe(true);
  });

  test.each([
    ["is lost", SECOND, async (leases) => leases],
    ["cannot be renewed", 26 * SECOND, () => Promise.reject(new Error("no database"))],
  ])("no final dot is sent under a lease that %s", async (_, span, renew) => {
    const rig = await deliveryRig();
    rig.respond = never;
    await rig.queue(1, "b.test");
    await rig.start({ store: { ...rig.store, renew } });
    expect(rig.sent[0].outgoing.mayFinish()).toBe(true);
    await rig.pass(span, SECOND);
    expect(rig.sent[0].outgoing.mayFinish()).toBe(false);
  });

  test("an outcome that cannot be stored is kept, and nothing more goes meanwhile", async () => {
    const rig = await deliveryRig();
    let full = true;
    const commit = (batch) => (full ? Promise.reject(new Error("full")) : rig.store.commit(batch));
    await rig.queue(1, "b.test");
    await rig.start({ store: { ...rig.store, commit } });
    await rig.queue(5, "c.test");
    await rig.pass(MINUTE, 5 * SECOND);
    expect(rig.sent).toHaveLength(1);
    expect(rig.logged("cannot store")).toHaveLength(1);
    full = false;
    await rig.pass(2 * SECOND);
    expect(rig.count("delivered")).toBe(6);
    expect(rig.sent).toHaveLength(6);
  });

  test("a commit whose answer was lost makes one bounce", async () => {
    const rig = await deliveryRig();
    rig.respond = (outgoing, to) => answer(outgoing, to.endsWith("b.test") ? UNKNOWN : undefined);
    const commit = vi.fn(rig.store.commit.bind(rig.store)).mockImplementationOnce(async (batch) => {
      await rig.store.commit(batch);
      throw new Error("connection lost");
    });
    await rig.queue(1, "b.test");
    await rig.start({ store: { ...rig.store, commit } });
    await rig.pass(3 * SECOND);
    expect(rig.sent.map(({ to }) => to)).toEqual(["0@b.test", "ann@example.com"]);
  });

  test("a bounce that cannot be signed waits, through a restart, until it can", async () => {
    const rig = await deliveryRig();
    rig.canSign = false;
    rig.respond = (outgoing, to) => answer(outgoing, to.endsWith("b.test") ? UNKNOWN : undefined);
    await rig.queue(1, "b.test");
    const first = await rig.start();
    await rig.pass(3 * MINUTE, 20 * SECOND);
    expect(rig.outcomes).toMatchObject([{ kind: "bounced" }]);
    expect(rig.sent).toHaveLength(1);
    await first.stop();
    rig.canSign = true;
    await rig.start();
    await rig.pass(10 * MINUTE, MINUTE);
    expect(rig.sent.map(({ to }) => to)).toEqual(["0@b.test", "ann@example.com"]);
    expect(String(rig.reports[0].content)).toContain("Status: 5.1.1");
    expect(await rig.store.scheduledQueues()).toEqual([]);
  });

  test("consequences are stored with the outcome, and a fault in them does not lose it", async () => {
    const rig = await deliveryRig();
    await rig.queue(2, "b.test");
    const consequences = vi
      .fn(() => ({ once: { key: "seen", value: "yes", keepFor: DAY } }))
      .mockImplementationOnce(() => {
        throw new Error("a bug");
      });
    await rig.start({ consequences });
    expect(rig.count("delivered")).toBe(2);
    expect(await rig.store.state.get("seen")).toMatchObject({ value: "yes" });
  });

  test("mail that is stored in the instant of a stop is left due, and not leased", async () => {
    const rig = await deliveryRig();
    const delivery = await rig.start();
    await delivery.enqueue({ messages: [rig.mail("0@b.test")] });
    await delivery.stop();
    expect(rig.sent).toEqual([]);
    expect(await rig.store.claim({ destination: "b.test", stream: "" }, 9)).toHaveLength(1);
  });

  test("stopping finishes what it can, and leaves the rest due and unexpired", async () => {
    const rig = await deliveryRig();
    const hold = gate();
    rig.respond = (outgoing, to) =>
      to === "0@b.test" ? never() : hold.opened.then(() => answer(outgoing));
    await rig.queue(20, "b.test", { expiresAt: rig.clock.now() });
    const delivery = await rig.start();
    const stopped = delivery.stop();
    hold.open();
    await rig.pass(10 * SECOND, SECOND);
    await stopped;
    expect([rig.count("delivered"), rig.count("deferred"), rig.sent.length]).toEqual([3, 1, 4]);
    expect(await rig.store.claim({ destination: "b.test", stream: "" }, 99)).toHaveLength(17);
  });
});
