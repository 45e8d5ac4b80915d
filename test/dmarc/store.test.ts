import { describe, expect, test } from "vitest";
import { openDmarcStore } from "../../src/store/dmarc/view.js";
import { fakeClock } from "../support/fake-clock.js";
import { missingPostgres, usePostgres } from "../support/postgres.js";
import { temporaryStore } from "../support/store.js";
import { DAY } from "./reports.js";

async function expectBoundedAndSwept(location?: Parameters<typeof temporaryStore>[1]) {
  const clock = fakeClock();
  const store = await temporaryStore({ clock }, location);
  const dmarc = openDmarcStore(store.access);
  const rows = Array.from({ length: 500 }, (_, index) => ({
    facts: { from: "example.com", dkim: false, spf: false, signatures: [], address: `${index}` },
    priority: index === 499 ? 2 : 0,
    addresses: [`${index}`],
    messages: 2,
    passing: 0,
  }));
  const report = {
    id: "1",
    sender: "",
    standing: "trusted",
    kind: "aggregate",
    domain: "example.com",
    reporter: "r",
    reportId: "1",
    beginsAt: clock.now() - DAY,
    endsAt: clock.now() - 1,
    policy: "none",
    messages: 1000,
    passing: 0,
    source: "file",
    note: "",
  } as const;
  expect(await dmarc.add(report, rows)).toMatchObject({ repeat: false });
  expect(await dmarc.add(report, rows)).toMatchObject({ repeat: true });
  const kept = await dmarc.rows("example.com", 30);
  expect(kept).toHaveLength(201);
  expect([kept[0].addresses, kept.at(-1)]).toMatchObject([["499"], { facts: null, messages: 600 }]);
  expect(await dmarc.evidence("example.com")).toMatchObject({ days: 1, receivers: 1 });
  expect(await dmarc.tally("example.com", 30)).toMatchObject([{ reports: 1, messages: 1000 }]);
  expect([await dmarc.domains("", 9), await dmarc.domains("f", 9)]).toEqual([["example.com"], []]);
  await dmarc.mark("example.com", ["a"], "ours");
  expect([...(await dmarc.marks("example.com"))]).toEqual([["a", "ours"]]);

  const after = async (days: number) => {
    await clock.advance(days * DAY);
    await store.sweep({ history: DAY, keepFailed: DAY });
    return [(await dmarc.days("example.com", 999)).length, (await dmarc.reports({}, 9)).length];
  };
  expect([await after(399), await after(2)]).toEqual([
    [1, 1],
    [0, 0],
  ]);
}

test("bounds a day's rows, keeps totals exact, and sweeps after 400 days", () =>
  expectBoundedAndSwept());

describe.skipIf(missingPostgres())("in PostgreSQL", () => {
  const postgres = usePostgres();
  test("bounds a day's rows, keeps totals exact, and sweeps after 400 days", async () =>
    expectBoundedAndSwept(await postgres().emptyLocation()));
});
