import { expect, test } from "vitest";
import { HOUR } from "../../src/base/clock.js";
import { bouncesSchema } from "../../src/config/bounces.js";

test("by default a delay is reported after four hours, and RET=FULL holds up to 1 MiB", () => {
  expect(bouncesSchema.parse(undefined)).toEqual({ delayWarning: 4 * HOUR, returnSize: 2 ** 20 });
});

test.each([
  [{ delayWarning: "4" }, "such as 4h, or off"],
  [{ returnSize: "50MiB" }, "at most 10MiB"],
  [{ from: "postmaster" }, "an address"],
])("refuses %j", (given, advice) => {
  expect(bouncesSchema.safeParse(given).error.issues[0].message).toContain(advice);
});
