import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/clock.js";
import { gather, memoryBody } from "../../src/message/body.js";
import { parseFilter } from "../../src/store/queue/filter.js";
import { RETRY_REQUESTED } from "../../src/store/queue/queue-admin.js";
import { LEASE_TIME } from "../../src/store/queue/records.js";
import { SCHEDULED } from "../support/store.js";
import { bounced, deferred, delivered, failed } from "./set-up.js";

const PAGE = { limit: 100 };
const KEEP = { history: 2 * DAY, keepFailed: DAY };

const idsOf = ({ messages }) => messages.map(({ id }) => id);
const traced = async (store, { id }) => (await store.trace(id, PAGE)).messages[0];
const kindsOf = async (store, message) => (await traced(store, message)).events.map((e) => e.kind);

export function surveyRules(open) {
  test("counts each outcome in the period in which it happened", async () => {
    const { store, clock, add, settle, message } = await open();
    const start = clock.now();
    const day = (n) => store.stats({ since: start + n * DAY, until: start + (n + 1) * DAY });
    const suppressed = { address: "gone@example.org", state: "suppressed", reason: "manual" };
    const { size } = await add({ recipients: [{}, {}, {}, suppressed] });
    const full = (position) => ({
      ...deferred(position),
      reply: { code: 452, status: "4.2.2", text: `<user${position}@example.net> is full` },
    });
    await settle((await store.claim(SCHEDULED, 1))[0], full(0), full(1), delivered(2));
    await clock.advance(DAY);
    await settle((await store.claim(SCHEDULED, 1))[0], bounced(0), delivered(1));
    const other = { from: "eve@Other.test", signatures: [], recipients: [{ destination: "b" }] };
    await store.commit({ messages: Array.from({ length: 450 }, () => message(other)) });
    await store.act("delete", {}, "ann");

    expect(await day(0)).toMatchObject({
      accepted: { messages: 1, bytes: size, unsigned: 0 },
      outcomes: { delivered: 1, deferred: 2, bounced: 0, suppressed: 1, deleted: 0 },
      recipientDomains: [{ name: "example.net" }, { name: "example.org", suppressed: 1 }],
      replies: [{ outcome: "deferred", reply: expect.stringContaining("is full"), count: 2 }],
    });
    expect(await day(1)).toMatchObject({
      outcomes: { delivered: 1, deferred: 0, bounced: 1, suppressed: 0, deleted: 450 },
      senderDomains: [
        { name: "other.test", messages: 450, unsigned: 450, deleted: 450 },
        { name: "example.com", messages: 0, delivered: 1, bounced: 1 },
      ],
      destinations: [{ name: "b" }, { name: "upstream", delivered: 1 }],
    });
    expect((await day(-1)).senderDomains).toEqual([]);
  });

  test("sums up the queue by destination, age and reason", async () => {
    const { store, clock, add, settle } = await open();
    const { acceptedAt } = await add({ recipients: [{}, {}, {}, {}] });
    const full = (position) => ({
      ...deferred(position),
      reply: { code: 452, status: "4.2.2", text: `<user${position}@example.net> is full` },
    });
    await settle((await store.claim(SCHEDULED, 1))[0], full(0), full(1), failed(2), delivered(3));
    await clock.advance(2 * HOUR);
    await add({ recipients: [{ destination: "b", state: "held", reason: "Card number" }] });

    const summary = await store.summary({});
    expect(summary).toMatchObject({ messages: 2, queued: 2, held: 1, failed: 1 });
    expect(summary.destinations).toMatchObject([
      { destination: "upstream", queued: 2, failed: 1, oldestAt: acceptedAt },
      { destination: "b", held: 1, lastReason: "Card number" },
    ]);
    expect(summary.ages.map(({ recipients }) => recipients)).toEqual([1, 0, 3, 0, 0]);
    expect(summary.reasons[0]).toEqual({
      reason: expect.stringContaining("is full"),
      recipients: 2,
    });
    expect(await store.depth()).toEqual({ queued: 2, held: 1, failed: 1, oldestAge: 2 * HOUR });
  });

  test("a filter picks just what it says, and its text is never a pattern", async () => {
    const { store, clock, add } = await open();
    const old = await add({ sender: "Bounces@mail.example.com", recipients: ["A_b@Example.NET"] });
    await clock.advance(HOUR);
    const held = { address: "axb@notexample.net", state: "held", reason: "100% Spam" };
    const young = await add({ stream: "news", recipients: [held, "x@bücher.example"] });
    const cases = [
      [{ to: "example.net" }, [old]],
      [{ to: "a_b@example.net" }, [old]],
      [{ to: "a_b@notexample.net" }, []],
      [{ to: "@xn--bcher-kva.example" }, [young]],
      [{ from: "bounces@mail.example.com" }, [old]],
      [{ from: "example.com" }, [old, young]],
      [{ reason: "% spam" }, [young]],
      [{ reason: "1%m" }, []],
      [{ state: "held", to: "bücher.example" }, []],
      [{ stream: "news", destination: "upstream" }, [young]],
      [{ olderThan: "1h" }, [old]],
      [{ olderThan: "99999999999999d" }, []],
      [{ ids: [young.id.toLowerCase()] }, [young]],
      [{ ids: [] }, []],
    ];
    for (const [typed, messages] of cases) {
      const page = await store.list(parseFilter(typed), PAGE);
      expect(idsOf(page), JSON.stringify(typed)).toEqual(idsOf({ messages }));
    }
  });

  test("pages, sums, acts and finds selectors across a queue of several windows", async () => {
    const { store, clock, message, add } = await open();
    const messages = Array.from({ length: 1100 }, () => message());
    await store.commit({ messages });
    await clock.advance(MINUTE);
    const signature = { domain: "example.com", selector: "s" };
    const last = await add({ signatures: [{ domain: "a.test", selector: "x" }, signature] });

    const first = await store.list({}, { limit: 600 });
    const second = await store.list({}, { limit: 501, after: first.next });
    expect([...idsOf(first), ...idsOf(second)]).toEqual([...idsOf({ messages }), last.id]);
    expect(second.next).toBeUndefined();
    expect((await store.summary({})).messages).toBe(1101);
    expect(await store.oldestUse(signature)).toBe(last.acceptedAt);
    expect(await store.act("delete", {}, "ann")).toEqual({ messages: 1101, recipients: 1101 });
    expect(await store.oldestUse(signature)).toBeUndefined();
  });

  test("traces by id, Message-ID or address, and follows a report both ways", async () => {
    const { store, add, message } = await open();
    await add({ from: "other@example.org", sender: "", recipients: ["else@example.org"] });
    const sent = await add({ messageId: "<Abc@host>", sender: "return@example.com" });
    const report = message({ reportOn: sent.id, sender: "", from: "postmaster@example.com" });
    const [{ lease }] = (await store.claim(SCHEDULED, 2)).slice(1);
    const events = [{ queueId: sent.id, kind: "noted", detail: "x" }];
    await store.commit({ settle: { lease, outcomes: [bounced()] }, messages: [report], events });

    const names = ["<Abc@host>", "abc@host", "Message-ID: <Abc@host>", "RETURN@example.com"];
    for (const query of [...names, "Bob <bob@example.net>", sent.from, sent.id, report.id]) {
      expect(idsOf(await store.trace(query, PAGE)), query).toEqual([sent.id, report.id]);
    }
    expect(await traced(store, sent)).toMatchObject({
      recipients: [{ state: "bounced", attempts: 1 }],
      events: [{ kind: "bounced", position: 0, detail: "550 5.1.1 No such user" }, events[0]],
      reports: [report.id],
    });
    expect(idsOf(await store.trace("<>", PAGE))).toEqual([]);
  });

  test("a trace pages back from the newest", async () => {
    const { store, add } = await open();
    const [a, b, c] = [await add(), await add(), await add()];
    const newest = await store.trace("bob@example.net", { limit: 2 });
    expect(idsOf(newest)).toEqual([b.id, c.id]);
    const older = await store.trace("bob@example.net", { limit: 2, after: newest.next });
    expect([idsOf(older), older.next]).toEqual([[a.id], undefined]);
  });
}

export function actionRules(open) {
  test("held mail waits until it is released, and history says who did both", async () => {
    const { store, add } = await open();
    const message = await add({ recipients: ["a@one.test", "b@two.test"] });
    expect(await store.act("hold", { to: "@one.test" }, "ann")).toEqual({
      messages: 1,
      recipients: 1,
    });
    await store.act("retry", { ids: [message.id], to: "@one.test" }, "ann");
    expect((await store.claim(SCHEDULED, 9))[0].recipients).toMatchObject([{ position: 1 }]);
    await store.act("release", {}, "bea");
    expect((await store.claim(SCHEDULED, 9))[0].recipients).toMatchObject([{ position: 0 }]);
    expect((await traced(store, message)).events).toMatchObject([
      { kind: "held", detail: "by ann", position: 0 },
      { kind: "released", detail: "by bea", position: 0 },
    ]);
  });

  test("a hold ends the lease, and no release or retry starts a second attempt beside it", async () => {
    const { store, clock, add } = await open();
    await add({ recipients: ["a@one.test", "b@two.test"] });
    const [{ lease }] = await store.claim(SCHEDULED, 1);
    expect(await store.act("retry", {}, "ann")).toMatchObject({ recipients: 0 });
    await store.act("hold", { to: "@one.test" }, "ann");
    expect(await store.renew([lease])).toEqual([lease]);
    await store.act("release", {}, "ann");
    await store.act("retry", {}, "ann");
    expect(await store.claim(SCHEDULED, 1)).toEqual([]);
    await clock.advance(LEASE_TIME);
    expect((await store.claim(SCHEDULED, 1))[0].recipients).toHaveLength(2);
  });

  test("a retry makes mail due and tells the relays, but revives failed mail only by name", async () => {
    const { store, add, settle } = await open();
    await add({ recipients: [{}, {}] });
    await settle((await store.claim(SCHEDULED, 1))[0], deferred(0), failed(1));
    await store.act("retry", {}, "ann");
    const { version } = await store.state.get(RETRY_REQUESTED);
    expect((await store.claim(SCHEDULED, 1))[0].recipients).toMatchObject([{ position: 0 }]);
    await store.act("retry", { state: "failed" }, "ann");
    expect((await store.claim(SCHEDULED, 1))[0].recipients).toMatchObject([{ position: 1 }]);
    expect((await store.state.get(RETRY_REQUESTED)).version).toBeGreaterThan(version);
  });

  test("a delete takes the bytes, and a delivery that beat it is still recorded", async () => {
    const { store, add, settle, count } = await open();
    const message = await add({ body: randomBytes(300_000) });
    const [claim] = await store.claim(SCHEDULED, 1);
    await store.act("delete", { ids: [message.id] }, "ann");
    expect([await store.content(message.id), await count("chunks")]).toEqual([undefined, 0]);
    expect([await settle(claim, delivered()), await settle(claim, delivered())]).toEqual([
      false,
      false,
    ]);
    expect(await kindsOf(store, message)).toEqual(["deleted", "delivered"]);
  });
}

export function expiryRules(open) {
  test("mail for nobody but suppressed recipients leaves history and no bytes", async () => {
    const { store, add, count } = await open();
    const recipients = [{ state: "suppressed", reason: "complaint" }];
    const message = await add({ recipients, body: randomBytes(300_000) });
    expect([await count("contents"), await count("chunks")]).toEqual([0, 0]);
    expect(await kindsOf(store, message)).toEqual(["suppressed"]);
  });

  test("failed mail is kept for a time, and then its history for a time", async () => {
    const { store, clock, add, settle, count } = await open();
    const message = await add();
    await settle((await store.claim(SCHEDULED, 1))[0], failed());
    const sweepAfter = (span) => clock.advance(span).then(() => store.sweep(KEEP));
    await sweepAfter(DAY - 1);
    expect(await gather((await store.content(message.id)).body.read())).toEqual(message.body.bytes);
    await sweepAfter(1);
    expect(await store.content(message.id)).toBeUndefined();
    await sweepAfter(2 * DAY - 1);
    expect(await kindsOf(store, message)).toEqual(["failed", "deleted"]);
    await sweepAfter(1);
    expect([await count("messages"), await count("recipients"), await count("events")]).toEqual([
      0, 0, 0,
    ]);
  });

  test("waiting mail never expires from history, nor shields what comes after it", async () => {
    const { store, clock, message, count } = await open();
    const many = (state) => Array.from({ length: 300 }, () => message({ recipients: [{ state }] }));
    await store.commit({ messages: [...many("held"), ...many("suppressed")] });
    await clock.advance(30 * DAY);
    await store.sweep(KEEP);
    expect([await count("messages"), await count("events")]).toEqual([300, 300]);
    expect((await store.depth()).held).toBe(300);
  });

  test("an abandoned body is swept, and its message can then never be committed", async () => {
    const { store, clock, add, count } = await open();
    const kept = await add({ body: randomBytes(300_000) });
    const whole = memoryBody(randomBytes(300_000));
    const seen = [];
    async function* read(start, end) {
      for (const span of start > 0 ? [HOUR - 1, 1] : []) {
        await clock.advance(span);
        await store.sweep(KEEP);
        seen.push(await count("chunks"));
      }
      yield* whole.read(start, end);
    }
    await expect(add({ body: { size: whole.size, read } })).rejects.toThrow("swept away");
    expect(seen).toEqual([3, 2]);
    expect(idsOf(await store.list({}, PAGE))).toEqual([kept.id]);
  });
}
