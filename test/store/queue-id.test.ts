import { expect, test } from "vitest";
import { newQueueId, parseQueueId } from "../../src/store/queue/queue-id.js";

test("ids sort in the order that they were made, within one millisecond too", () => {
  const ids = Array.from({ length: 3000 }, (_, index) => newQueueId(1.8e12 + index / 100));
  expect(ids.toSorted()).toEqual(ids);
  expect(new Set(ids).size).toBe(ids.length);
});

test("an id is read back in any letter case, and other text is no id", () => {
  const id = newQueueId(Date.now());
  expect(parseQueueId(id.toLowerCase())).toBe(id);
  expect(parseQueueId("ann@example.com")).toBeUndefined();
});
