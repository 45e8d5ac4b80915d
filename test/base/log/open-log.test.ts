import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { openLog } from "../../../src/base/log/open-log.js";
import { scratchFolder } from "../../support/scratch.js";

const USUAL = { level: "info", format: "auto", rotateAt: 1024, keep: 2 } as const;

it("rotates a file, keeps the newest few, and splits no line", async () => {
  const folder = scratchFolder();
  const log = await openLog({ ...USUAL, file: join(folder, "relay.log") });
  for (let count = 0; count < 100; count++) log.info({ count }, "accepted");
  await log.close();
  expect(readdirSync(folder).toSorted()).toEqual(["relay.log", "relay.log.1", "relay.log.2"]);
  const text = ["relay.log.2", "relay.log.1", "relay.log"]
    .map((name) => readFileSync(join(folder, name)))
    .join("");
  const counts = text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).count);
  expect(counts).toEqual(counts.map((_, at) => 100 - counts.length + at));
});

it("lets no text start a line, pass for a field or steer a terminal", async () => {
  const file = join(scratchFolder(), "relay.log");
  const log = await openLog({ ...USUAL, format: "text", file });
  log.warn(
    { from: "a\r\nb", helo: "x user=root", id: "\x9b2J\u2028", signed: ["a/s1", "a/s2"] },
    "refused",
  );
  await log.close();
  expect(readFileSync(file, "utf8").slice(20)).toBe(
    'warn  refused from="a\\r\\nb" helo="x user=root" id="\\u009b2J\\u2028" signed=a/s1,a/s2\n',
  );
});

it("names a file that cannot be written", async () => {
  const blocker = join(scratchFolder(), "logs");
  writeFileSync(blocker, "");
  await expect(openLog({ ...USUAL, file: join(blocker, "a/relay.log") })).rejects.toThrow(
    /relay\.log: .* Check log\.file/,
  );
});
