import fc from "fast-check";
import { expect, test } from "vitest";
import { hasBareLineEnd } from "../../src/message/line-ends.js";
import { Scan } from "../../src/message/scan.js";

const BARE = /\r(?!\n)|(?<!\r)\n/;

/** Runs of one length, pairs that add up to it, and lengths about the longest that is legal. */
const length = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom(76, 76, 76, 74, 37) },
  { weight: 2, arbitrary: fc.nat(3) },
  { weight: 1, arbitrary: fc.integer({ min: 995, max: 999 }) },
);
const lineEnd = fc.oneof(
  { weight: 30, arbitrary: fc.constant("\r\n") },
  { weight: 1, arbitrary: fc.constantFrom("\r", "\n", "\n\r", "\r\r\n", "") },
);
const text = fc
  .array(fc.tuple(length, lineEnd), { maxLength: 30 })
  .map((lines) => lines.map(([size, end]) => "x".repeat(size) + end).join(""));

function scanned(whole, cuts, hasParts = false) {
  const bytes = Buffer.from(whole);
  const found = new Scan(hasParts);
  const ends = [...cuts.map((cut) => cut % (bytes.length + 1)), bytes.length].sort((a, b) => a - b);
  ends.forEach((end, index) => found.push(bytes.subarray(ends[index - 1] ?? 0, end)));
  return found.end();
}

test("finds bare line ends and long lines, and no others, wherever the chunks are cut", () => {
  const agrees = fc.property(text, fc.array(fc.nat(), { size: "medium" }), (whole, cuts) => {
    expect(scanned(whole, cuts)).toMatchObject({
      bareLineEnd: BARE.test(whole),
      longLine: whole.split(/[\r\n]/).some((line) => line.length > 998),
    });
  });
  fc.assert(agrees, { seed: 5322, numRuns: 1500 });
});

test.each(["\r\n", "\r", "\n", "\r\n\n", "\r\r\n", "\r\n\r\n"])(
  "judges %j rightly on either side of a 64 KiB step",
  (end) => {
    for (let before = 65_532; before <= 65_538; before++) {
      const whole = `${"x".repeat(before)}${end}x`;
      expect(hasBareLineEnd(Buffer.from(whole)), `after ${before}`).toBe(BARE.test(whole));
    }
  },
);

test.each([
  ["Content-Transfer-Encoding: 8bit\r\n", true],
  ["Content-Transfer-Encoding: binary", true],
  ["Content-Type : text/plain\r\n", true],
  ["Content-Transfer-Encoding: base64\r\n", false],
  ["He said this : no\r\n", false],
])("doubts the field %j in a part: %s, wherever it is cut", (field, doubtful) => {
  const whole = `--b\r\n${field}`;
  for (let cut = 0; cut <= whole.length; cut++) {
    expect(scanned(whole, [cut], true).doubtfulField, `cut at ${cut}`).toBe(doubtful);
  }
});
