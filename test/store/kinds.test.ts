import { expect, onTestFinished, test, vi } from "vitest";
import { applyHooks } from "../../src/store/enqueue-hooks.js";
import { commitKinds, expireKind, KINDS } from "../../src/store/kinds.js";

/** Replaces each kind's SQL, and lists the kinds in the order that they were loaded. */
function watchLoads() {
  const loaded = [];
  for (const [name, kind] of Object.entries(KINDS)) {
    const spy = vi.spyOn(kind, "load").mockImplementation(async () => (loaded.push(name), {}));
    onTestFinished(() => spy.mockRestore());
  }
  return loaded;
}

test("a commit loads only the kinds of data that its batches hold", async () => {
  const loaded = watchLoads();
  await commitKinds({}, [{}, { suppressions: [], webhooks: [], counts: [] }]);
  expect(loaded).toEqual([]);
  await commitKinds({}, [{ report: { id: "1" } }, { webhooks: [{ id: "2" }] }]);
  expect(loaded).toEqual(["outbox", "feedback"]);
});

test("the sweep loads only the kinds of data that have rows", async () => {
  const loaded = watchLoads();
  const tx = { all: async (sql) => (sql.includes("counts") ? [{}] : []), lock: async () => {} };
  for (const name of Object.keys(KINDS)) await expireKind(tx, name);
  expect(loaded).toEqual(["feedback"]);
});

test("hooks add to a batch's lists, and never replace its `once` key", () => {
  const batch = { once: { key: "client's" }, events: [1] };
  const hooks = [() => ({ once: { key: "hook's" }, events: [2] }), () => ({ webhooks: [3] })];
  expect(applyHooks(batch, hooks)).toEqual({ once: batch.once, events: [1, 2], webhooks: [3] });
  expect(batch.events).toEqual([1]);
});
