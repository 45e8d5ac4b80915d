import { expect, it } from "vitest";
import { MINUTE } from "../../../src/base/clock.js";
import { RepeatLimiter } from "../../../src/base/log/repeats.js";
import { fakeClock } from "../../support/fake-clock.js";

const admitted = (count: number, admit: (index: number) => unknown) =>
  Array.from({ length: count }, (_, index) => admit(index)).filter(Boolean).length;

it("lets one client cause 20 different lines a minute, and then counts the rest", async () => {
  const clock = fakeClock();
  const limiter = new RepeatLimiter(clock);
  expect(admitted(50, (index) => limiter.admit("a", { index }))).toBe(20);
  expect(limiter.admit("b", { index: 0 })).toEqual({ index: 0 });
  await clock.advance(MINUTE);
  expect(limiter.admit("a", { index: 0 })).toEqual({ index: 0, omitted: 30 });
});

it("bounds the lines of very many clients, and has room again a minute later", async () => {
  const clock = fakeClock();
  const limiter = new RepeatLimiter(clock);
  expect(admitted(5000, (client) => limiter.admit(`a${client}`, { client }))).toBe(1020);
  await clock.advance(MINUTE);
  expect(admitted(500, (client) => limiter.admit(`b${client}`, { client }))).toBe(500);
});
