import { describe, expect, test } from "vitest";
import { DAY } from "../../src/base/clock.js";
import { openOutbox } from "../../src/store/outbox/view.js";
import { SCHEDULED } from "../support/store.js";
import { bounced } from "./set-up.js";

const KEEP = { history: DAY, keepFailed: DAY };
const entry = (address, more = {}) => ({ address, reason: "manual", source: "operator", ...more });
const hook = (id, endpoint = "app") => ({ id, endpoint, payload: "{}" });
const sent = (domain, counter = "sent") => ({ stream: "news", domain, counter });
const report = (id, more = {}) => ({
  id,
  kind: "complaint",
  source: "imap",
  from: "fbl@example.net",
  subject: "Abuse\0",
  recipients: [],
  note: "",
  ...more,
});

async function everyPage(read, limit) {
  const all = [];
  for (let after; ;) {
    const page = await read({ limit, after });
    all.push(...page.entries);
    if (!(after = page.next)) return all;
  }
}

export function feedbackRules(open) {
  describe("feedback", () => {
    test("finds the gravest entry for a stream, in any spelling of the address", async () => {
      const { suppressions } = (await open()).store;
      await suppressions.add([
        entry("Ann@Bücher.example"),
        entry("ann@bücher.example", { reason: "complaint" }),
        entry("bob@example.net", { reason: "unsubscribe", stream: "news" }),
      ]);
      const asked = ['"ANN"@xn--bcher-kva.example.', "bob@example.net", "bob+x@example.net"];
      const reasons = async (stream) =>
        (await suppressions.find(asked, stream)).map((it) => it?.reason);
      expect(await reasons("news")).toEqual(["complaint", "unsubscribe", undefined]);
      expect(await reasons("offers")).toEqual(["complaint", undefined, undefined]);
      expect(await suppressions.remove(asked[0], { reason: "complaint" })).toHaveLength(1);
      expect(await reasons("offers")).toEqual(["manual", undefined, undefined]);
    });

    test("an entry gives way only to one that lasts longer, and ends when it expires", async () => {
      const { store, clock, count } = await open();
      const add = (...days) =>
        store.suppressions.add(
          days.map((n) => entry("a@b.test", { expiresAt: n && clock.now() + n * DAY })),
        );
      expect([await add(2, 1), await add(1), await add(3)]).toEqual([1, 0, 1]);
      await clock.advance(3 * DAY);
      expect(await store.suppressions.find(["a@b.test"], "")).toEqual([undefined]);
      expect(await add(1)).toBe(1);
      await clock.advance(DAY);
      await store.sweep(KEEP);
      expect(await count("suppressions")).toBe(0);
      expect([await add(1), await add(undefined), await add(9), await add(undefined)]).toEqual([
        1, 1, 0, 0,
      ]);
      await clock.advance(999 * DAY);
      await store.sweep(KEEP);
      expect(await store.suppressions.find(["a@b.test"], "")).toMatchObject([{ reason: "manual" }]);
    });

    test("pages and searches a list that is longer than one step", async () => {
      const { suppressions } = (await open()).store;
      const addresses = Array.from({ length: 2500 }, (_, n) => `a/${n}@example.net`).sort();
      await suppressions.add(addresses.map((address) => entry(address)));
      const listed = await everyPage((page) => suppressions.list({}, page), 1000);
      expect(listed.map(({ address }) => address)).toEqual(addresses);
      const found = await everyPage((page) => suppressions.list({ search: "999@EX" }, page), 1);
      expect(found.map(({ address }) => address)).toEqual([
        "a/1999@example.net",
        "a/999@example.net",
      ]);
    });

    test("what follows from an outcome is stored with it, once", async () => {
      const { store, add, count } = await open();
      await add();
      const [{ lease }] = await store.claim(SCHEDULED, 1);
      const batch = {
        settle: { lease, outcomes: [bounced()] },
        suppressions: [entry("bob@example.net")],
        webhooks: [hook("1")],
        counts: [sent("example.net")],
      };
      expect([await store.commit(batch), await store.commit(batch)]).toEqual([true, false]);
      expect([await count("suppressions"), await count("webhooks")]).toEqual([1, 1]);
      expect(await store.totals(1)).toMatchObject([{ sent: 1 }]);
    });

    test("a report that comes again changes nothing, and reports are listed newest first", async () => {
      const { store, clock } = await open();
      const tied = { queueId: "Q", stream: "news", address: "bob@example.net" };
      const batch = { report: report("a", { tied }), counts: [sent("example.net", "complained")] };
      const stored = await Promise.all([1, 2, 3].map(() => store.commit(batch)));
      expect(stored).toEqual([true, false, false]);
      expect(await store.totals(1)).toMatchObject([{ complained: 1 }]);
      await clock.advance(DAY);
      for (const id of ["b", "c"]) await store.commit({ report: report(id) });
      const ids = async (filter) =>
        (await everyPage((page) => store.reports(filter, page), 1)).map(({ id }) => id);
      expect([await ids({}), await ids({ tied: false })]).toEqual([
        ["c", "b", "a"],
        ["c", "b"],
      ]);
      expect((await store.reports({ tied: true }, { limit: 9 })).entries).toMatchObject([{ tied }]);
      await clock.advance(89 * DAY);
      await store.sweep(KEEP);
      expect(await ids({})).toEqual(["c", "b"]);
    });

    test("a webhook is leased to one sender, and comes back if that one dies", async () => {
      const { store, clock, count } = await open();
      await store.commit({ webhooks: [hook("1"), hook("2", "other")] });
      const claim = () => openOutbox(store.access).claim("app", 9, 1000);
      expect((await Promise.all([claim(), claim()])).flat()).toEqual([
        { ...hook("1"), attempts: 1 },
      ]);
      await clock.advance(1000);
      expect(await claim()).toMatchObject([{ attempts: 2 }]);
      await openOutbox(store.access).settle([{ id: "1", attempts: 1, retryIn: 0 }]);
      expect(await claim()).toEqual([]);
      await openOutbox(store.access).settle([{ id: "1", attempts: 2 }]);
      expect(await count("webhooks")).toBe(1);
    });

    test("the outbox is bounded in age and length", async () => {
      const { store, clock } = await open();
      await store.commit({ webhooks: [hook("1"), hook("2"), hook("3", "other")] });
      await clock.advance(DAY);
      await store.commit({ webhooks: [hook("4")] });
      expect([...(await openOutbox(store.access).trim(2 * DAY, 2))]).toEqual([["app", 2]]);
      expect([...(await openOutbox(store.access).trim(DAY, 2))]).toEqual([["other", 1]]);
    });

    test("counts add up by day in a row for each domain, and expire", async () => {
      const { store, clock, count } = await open();
      const counts = [sent("a.test"), sent("a.test"), sent("a.test", "bounced")];
      await Promise.all([1, 2, 3].map(() => store.commit({ counts })));
      await clock.advance(DAY);
      await store.commit({ counts });
      expect(await count("counts")).toBe(2);
      expect(await store.totals(1)).toMatchObject([{ domain: "a.test", sent: 2, bounced: 1 }]);
      expect(await store.totals(2)).toMatchObject([{ sent: 8, bounced: 4 }]);
      await clock.advance(89 * DAY);
      await store.sweep(KEEP);
      expect(await count("counts")).toBe(1);
    });
  });
}
