// Queues that released schema versions wrote. Each has deferred, partly delivered, held and failed
// mail. Version 2 adds finished mail, a bounce, a shared body, a suppression, webhooks and state.
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { relayHome, relayIn } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { temporaryStore } from "../support/store.js";
import { mailauth } from "../support/verifiers.js";
import { query } from "./set-up.js";

const fixture = (version, name) =>
  readFileSync(new URL(`version-${version}/${name}`, import.meta.url), "utf8");

export const dumpOf = (engine: string, version: number) => fixture(version, `${engine}.sql`);

const MAIL_TABLES = ["messages", "recipients", "contents", "events"];

const HOLDS = {
  1: {
    tables: MAIL_TABLES,
    depth: { queued: 2, held: 1, failed: 1 },
    waiting: ["bob", "cy", "gone", "held"],
    verdicts: [[true], [true, true], [true], [true]],
  },
  2: {
    tables: [...MAIL_TABLES, "bodies", "chunks", "state", "suppressions", "webhooks"],
    depth: { queued: 5, held: 1, failed: 1 },
    waiting: ["ann", "bob", "cy", "dee", "fresh", "held", "lost"],
    verdicts: Array.from({ length: 7 }, () => [true]),
  },
};

export const OLD_VERSIONS = [1, 2];

export async function expectOldMailDelivered(location, url: string, version: number) {
  const { tables, depth, waiting, verdicts } = HOLDS[version];
  const rows = () => Promise.all(tables.map((table) => query(location, `SELECT * FROM ${table}`)));
  const before = await rows();
  expect(tables.filter((_, index) => before[index].length === 0)).toEqual([]);
  const store = await temporaryStore({ visitor: true }, location);
  expect(await rows()).toMatchObject(before);
  expect(await store.depth()).toMatchObject(depth);
  const entry = { address: "flo@example.net", reason: "manual", source: "operator" } as const;
  expect(await store.suppressions.add([entry])).toBe(1);

  await store.act("release", {}, "ann");
  await store.act("retry", {}, "ann");
  await store.act("retry", { state: "failed" }, "ann");
  const hop = await scriptedServer();
  await relayIn(relayHome(hop.port, { queue: { url } }));
  await expect.poll(() => hop.messages).toHaveLength(waiting.length);
  const got = hop.messages.toSorted((a, b) => a.recipients[0].localeCompare(b.recipients[0]));
  expect(got.map(({ recipients }) => recipients.join().replace(/@[^,]*/g, ""))).toEqual(waiting);
  const dns = JSON.parse(fixture(version, "dns.json"));
  expect(
    await mailauth(
      got.map(({ bytes }) => bytes),
      dns,
    ),
  ).toEqual(verdicts);
}
