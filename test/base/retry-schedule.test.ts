import { expect, test } from "vitest";
import { jittered, scheduledWait } from "../../src/base/retry-schedule.js";

const RETRY = [100, 500, 1500];

test.each([0, 0.999])("each wait comes once and the last repeats, with jitter of %d", (draw) => {
  const waits = [];
  for (let age = 0, attempts = 0; attempts < 5; attempts++) {
    waits.push(scheduledWait(RETRY, age, attempts));
    age += jittered(waits.at(-1), () => draw);
  }
  expect(waits).toEqual([100, 500, 1500, 1500, 1500]);
});

test("jitter cuts a wait by at most a fifth, and never lengthens it", () => {
  expect([0, 0.5, 1].map((draw) => jittered(1000, () => draw))).toEqual([1000, 900, 800]);
});

test("quick probes do not use up the schedule", () => {
  expect(scheduledWait(RETRY, 50, 9)).toBe(100);
});

test("old mail that was never tried starts at the beginning", () => {
  expect(scheduledWait(RETRY, 99_999, 0)).toBe(100);
});
