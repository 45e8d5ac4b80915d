import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { gather, memoryBody } from "../../src/message/body.js";
import { LEASE_TIME } from "../../src/store/queue/records.js";
import { SCHEDULED, temporaryStore } from "../support/store.js";
import { bounced, deferred, delivered } from "./set-up.js";

const idsOf = (claims) => claims.map((claim) => claim.message.id);
const positionsOf = (claim) => claim.recipients.map(({ position }) => position);

export function commitRules(open) {
  test("gives back a message as it was stored", async () => {
    const { store, add } = await open();
    const to = { address: "bøb@example.net", notify: ["SUCCESS", "DELAY"], orcpt: "rfc822;b@x" };
    const { header, body, recipients, ...facts } = await add({
      sender: "",
      ret: "HDRS",
      envid: "it's ? $1",
      reportOn: "EARLIER",
      eightBit: true,
      body: Buffer.from([0, 255, 13, 10]),
      recipients: [to],
    });
    const [claim] = await store.claim(SCHEDULED, 10);
    expect(claim.message).toStrictEqual(facts);
    expect(claim.header).toEqual(header);
    expect(claim.body.bytes).toEqual(body.bytes);
    expect(claim.recipients).toHaveLength(recipients.length);
    expect(claim.recipients[0]).toStrictEqual({ ...to, position: 0, attempts: 0, warned: false });
  });

  test("finds and leases mail out of turn, and takes it back in its place", async () => {
    const { store, add, settle } = await open();
    const first = await add({ from: "ann@example.com", acceptedAt: 1000 });
    const second = await add({ from: "cy@example.com", acceptedAt: 500 });
    const find = (wanted, after?) => store.searchQueue(SCHEDULED, { wanted, limit: 1, after });
    const others = { kind: "other-senders", refused: { authors: [first.from] } };
    const { queueIds, next } = await find(others);
    expect([queueIds, await find(others, next)]).toEqual([[second.id], { queueIds: [] }]);

    const unwarned = { kind: "unwarned", acceptedBy: 999 };
    expect((await find(unwarned)).queueIds).toEqual([second.id]);
    const [claim] = await store.claim(SCHEDULED, 1, queueIds);
    expect(await store.claim(SCHEDULED, 1, queueIds)).toEqual([]);
    await settle(claim, { kind: "returned", position: 0, dueSince: 500, warned: true });
    expect((await find(unwarned)).queueIds).toEqual([]);
    expect(idsOf(await store.claim(SCHEDULED, 2))).toEqual([second.id, first.id]);
  });

  test("stores text that a database may choke on", async () => {
    const { store, add, settle } = await open();
    await add({ subject: "a\0b\ud800", messageId: `<${randomBytes(9000).toString("hex")}@x>` });
    const [claim] = await store.claim(SCHEDULED, 1);
    const reply = { code: 451, status: "4.0.0", text: "\0\udc00" };
    expect(await settle(claim, { ...deferred(0, 0.5), reply })).toBe(true);
  });

  test("keeps bodies of every size around a chunk, and reads any range of them", async () => {
    const { store, add } = await open();
    for (const size of [0, 1, 262_143, 262_144, 262_145, 524_288, 700_000]) {
      const bytes = randomBytes(size);
      await add({ body: { ...memoryBody(bytes), bytes: undefined } });
      const [{ body }] = await store.claim(SCHEDULED, 1);
      expect(body.size).toBe(size);
      expect(body.bytes === undefined).toBe(size > 262_144);
      for (const range of [[], [5], [262_140, 262_150], [262_144, 524_288], [0, 900_000], [9, 9]]) {
        expect((await gather(body.read(...range))).equals(bytes.subarray(...range))).toBe(true);
      }
    }
  });

  test.for([0, 10, 600_000])("keeps a shared body of %i bytes for its last copy", async (size) => {
    const { store, message, settle, count } = await open();
    const body = memoryBody(randomBytes(size));
    await store.commit({ messages: [message({ body }), message({ body })] });
    await settle((await store.claim(SCHEDULED, 1))[0], delivered());
    const [last] = await store.claim(SCHEDULED, 1);
    expect((await gather(last.body.read())).equals(body.bytes)).toBe(true);
    expect(await count("bodies")).toBe(1);
    await settle(last, delivered());
    expect([await count("contents"), await count("bodies"), await count("chunks")]).toEqual([
      0, 0, 0,
    ]);
  });

  test("a body that has left the queue fails its reader, and does not end short", async () => {
    const { store, add, settle } = await open();
    await add({ body: randomBytes(600_000) });
    const [claim] = await store.claim(SCHEDULED, 1);
    await settle(claim, delivered());
    await expect(gather(claim.body.read())).rejects.toThrow("has left the queue");
  });

  test("refuses a body that is shorter than it says", async () => {
    const { store, add, count } = await open();
    const body = { ...memoryBody(randomBytes(300_000)), size: 300_001 };
    await expect(add({ body })).rejects.toThrow("not its stated 300001 bytes");
    expect(await count("chunks")).toBe(0);
    expect(await store.scheduledQueues()).toEqual([]);
  });

  test("a bad batch stores nothing, and does not fail the others in its group", async () => {
    const { store, add, message } = await open();
    const first = await add();
    const batches = Array.from({ length: 30 }, () => ({ messages: [message()] }));
    batches[17].messages.push(first);
    const results = await Promise.allSettled(batches.map((batch) => store.commit(batch)));
    expect(results.flatMap(({ status }, index) => (status === "rejected" ? index : []))).toEqual([
      17,
    ]);
    const good = batches.toSpliced(17, 1).map(({ messages }) => messages[0].id);
    expect(idsOf(await store.claim(SCHEDULED, 100))).toEqual([first.id, ...good]);
  });

  test("stores one batch for a `once` key, until the key expires", async () => {
    const { store, clock, message } = await open();
    const once = { key: "request/1", value: "v", keepFor: 1000 };
    const submit = () => store.commit({ messages: [message()], once });
    expect(await Promise.all([submit(), submit(), submit()])).toEqual([true, false, false]);
    expect(await store.state.get(once.key)).toMatchObject({ value: "v" });
    await clock.advance(1000);
    expect(await submit()).toBe(true);
    expect(await store.claim(SCHEDULED, 10)).toHaveLength(2);
  });

  test("closing finishes the commits in hand, and rejects later ones", async () => {
    const { store, clock, location, message } = await open();
    const inHand = [1, 2, 3].map(() => store.commit({ messages: [message()] }));
    await store.close();
    expect(await Promise.all(inHand)).toEqual([true, true, true]);
    await expect(store.scheduledQueues()).rejects.toThrow("closed");
    expect(await (await temporaryStore({ clock }, location)).claim(SCHEDULED, 9)).toHaveLength(3);
  });
}

export function leaseRules(open) {
  test("lists each scheduled queue with queued mail, and when it is due", async () => {
    const { store, add, settle } = await open();
    await add({ recipients: [{}, { destination: "b" }, { destination: "c", state: "held" }] });
    await add({ stream: "news", recipients: [{}, { destination: "d", state: "suppressed" }] });
    await settle((await store.claim(SCHEDULED, 1))[0], deferred(0, 5000));
    expect(await store.scheduledQueues()).toEqual(
      expect.arrayContaining([
        { destination: "b", stream: "", dueIn: 0 },
        { ...SCHEDULED, dueIn: 5000 },
        { ...SCHEDULED, stream: "news", dueIn: 0 },
      ]),
    );
    expect(await store.scheduledQueues()).toHaveLength(3);
  });

  test("claims whole messages up to the limit, the longest due first", async () => {
    const { store, clock, add, settle } = await open();
    const recipients = [{}, { destination: "other" }, {}, {}];
    const late = await add();
    await settle((await store.claim(SCHEDULED, 1))[0], deferred(0, 10));
    const early = [await add({ recipients }), await add({ recipients })];
    await clock.advance(20);
    await add();
    const claims = await store.claim(SCHEDULED, 3);
    expect(idsOf(claims)).toEqual([...early, late].map(({ id }) => id));
    expect(positionsOf(claims[0])).toEqual([0, 2, 3]);
    expect(new Set(claims.map(({ lease }) => lease.token)).size).toBe(3);
  });

  test("takes one recipient, bounces one and retries only the third", async () => {
    const { store, clock, add, settle } = await open();
    await add({ recipients: [{}, {}, {}] });
    const [claim] = await store.claim(SCHEDULED, 1);
    await settle(claim, delivered(0), bounced(1), deferred(2, 1000, true));
    await clock.advance(999);
    expect(await store.claim(SCHEDULED, 1)).toEqual([]);
    await clock.advance(1);
    const [again] = await store.claim(SCHEDULED, 1);
    expect(again.recipients).toMatchObject([{ position: 2, attempts: 1, warned: true }]);
  });

  test("a recipient that is handed back costs no attempt, and may change destination", async () => {
    const { store, add, settle } = await open();
    await add({ recipients: [{}, {}] });
    const [claim] = await store.claim(SCHEDULED, 1);
    await settle(claim, { kind: "returned", position: 0, destination: "other" });
    const [moved] = await store.claim({ ...SCHEDULED, destination: "other" }, 1);
    expect(moved.recipients).toMatchObject([{ position: 0, attempts: 0 }]);
    expect(positionsOf((await store.claim(SCHEDULED, 1))[0])).toEqual([1]);
  });

  test("a lease holds while it is renewed, and its work returns when it is not", async () => {
    const { store, clock, add } = await open();
    const token = store.leaseToken();
    const lease = { queueId: (await add({ recipients: [{ leaseToken: token }] })).id, token };
    await clock.advance(LEASE_TIME - 1);
    expect(await store.claim(SCHEDULED, 1)).toEqual([]);
    expect(await store.renew([lease])).toEqual([]);
    await clock.advance(LEASE_TIME - 1);
    expect(await store.claim(SCHEDULED, 1)).toEqual([]);
    await clock.advance(1);
    const [taken] = await store.claim(SCHEDULED, 1);
    expect(await store.renew([taken.lease, lease])).toEqual([lease]);
  });

  test("a settlement that is committed twice makes one bounce", async () => {
    const { store, add, message } = await open();
    await add();
    const [{ lease }] = await store.claim(SCHEDULED, 1);
    const settle = () =>
      store.commit({ settle: { lease, outcomes: [bounced()] }, messages: [message()] });
    expect(await Promise.all([settle(), settle(), settle()])).toEqual([true, false, false]);
    expect(await store.claim(SCHEDULED, 10)).toHaveLength(1);
  });

  test("under a lost lease only deliveries count, and the new holder is told", async () => {
    const { store, clock, add, settle } = await open();
    await add({ recipients: [{}, {}] });
    const [slow] = await store.claim(SCHEDULED, 1);
    await clock.advance(LEASE_TIME);
    const [{ lease }] = await store.claim(SCHEDULED, 1);
    expect(await settle(slow, delivered(0), bounced(1))).toBe(false);
    expect(await store.renew([lease])).toEqual([lease]);
    await clock.advance(LEASE_TIME);
    expect((await store.claim(SCHEDULED, 1))[0].recipients).toMatchObject([
      { position: 1, attempts: 0 },
    ]);
  });

  test("two relays on one queue never claim the same message", async () => {
    const { store, clock, location, message, settle } = await open();
    const other = await temporaryStore({ clock }, location);
    const messages = Array.from({ length: 120 }, () => message({ recipients: [{}, {}] }));
    await store.commit({ messages });
    const seen = [];
    const drain = async (relay) => {
      for (let claims; (claims = await relay.claim(SCHEDULED, 7)).length > 0;) {
        seen.push(...idsOf(claims));
        await Promise.all(claims.map((claim) => settle(claim, delivered(0), delivered(1))));
      }
    };
    await Promise.all([store, other, store, other].map(drain));
    expect(seen.toSorted((a, b) => (a < b ? -1 : 1))).toEqual(messages.map(({ id }) => id));
    expect(await store.scheduledQueues()).toEqual([]);
  });
}

export function stateRules(open) {
  test("keeps, lists and deletes shared values", async () => {
    const { state } = (await open()).store;
    for (const key of ["a/2", "a/1", "a_", "A/3", "a/é"]) await state.put(key, key);
    await state.delete("a/2");
    expect((await state.list("a/")).map(({ value }) => value)).toEqual(["a/1", "a/é"]);
    expect(await state.get("a/2")).toBeUndefined();
  });

  test("a lock has one holder, and a dead one cannot write over the next", async () => {
    const { store, clock } = await open();
    const take = (name) => store.state.put("lock", name, { ifVersion: 0, keepFor: 1000 });
    const taken = await Promise.all(["a", "b", "c", "d"].map(take));
    expect(taken.filter(Boolean)).toHaveLength(1);
    const { version } = await store.state.get("lock");
    await clock.advance(1000);
    await store.sweep({ history: 1, keepFailed: 1 });
    expect(await take("e")).toBe(true);
    expect(await store.state.put("lock", "late", { ifVersion: version })).toBe(false);
    const next = await store.state.get("lock");
    expect(await store.state.put("lock", "renewed", { ifVersion: next.version })).toBe(true);
  });

  test("an allowance is never exceeded in any span of its period", async () => {
    const { store, clock } = await open();
    const spend = (amount) => store.state.spend("route", amount, 10, 60_000);
    expect(await spend(11)).toBe(false);
    expect(await spend(4)).toBe(true);
    await clock.advance(59_000);
    expect((await Promise.all([2, 2, 2, 2, 2].map(spend))).filter(Boolean)).toHaveLength(3);
    await clock.advance(1000);
    expect([await spend(5), await spend(4)]).toEqual([false, true]);
  });
}
