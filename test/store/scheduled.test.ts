// However the signing of scheduled mail is interrupted, one set of signed copies is stored.
import { expect, test } from "vitest";
import { HOUR } from "../../src/base/clock.js";
import { LEASE_TIME, SCHEDULED } from "../../src/store/queue/records.js";
import { setUp } from "./set-up.js";

async function due() {
  const { store, clock, add, message, count } = await setUp();
  const recipients = [{ address: "bob@example.net", destination: SCHEDULED, state: "queued" }];
  const { id, stream } = await add({ recipients, sendAt: clock.now() + HOUR, signingTerms: "{}" });
  const claim = async () => (await store.claim({ destination: SCHEDULED, stream }, 1))[0];
  expect(await claim()).toBeUndefined();
  await clock.advance(HOUR);
  const replace = ({ lease }) =>
    store.commit({
      messages: [message({ id }), message()],
      settle: { lease, outcomes: [] },
      replaces: true,
    });
  return { store, clock, id, claim, replace, count };
}

test("another relay takes over from one that stopped while signing, whose copies are dropped", async () => {
  const { clock, claim, replace, count } = await due();
  const stalled = await claim();
  expect(await claim()).toBeUndefined();
  await clock.advance(LEASE_TIME);
  const second = await claim();
  expect([await replace(stalled), await replace(second), await replace(second)]).toEqual([
    false,
    true,
    false,
  ]);
  expect([await count("messages"), await count("contents")]).toEqual([2, 2]);
});

test("cancelling or rescheduling drops the copies that are being signed", async () => {
  const { store, clock, id, claim, replace, count } = await due();
  const beforeMove = await claim();
  await store.access("sending").write("reschedule", id, clock.now() + HOUR, "ann");
  expect(await replace(beforeMove)).toBe(false);
  await clock.advance(HOUR);
  const beforeCancel = await claim();
  await store.act("delete", { ids: [id], destination: SCHEDULED }, "ann");
  expect(await replace(beforeCancel)).toBe(false);
  expect(await count("contents")).toBe(0);
});
