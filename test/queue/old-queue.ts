// A queue that schema version 1 wrote: deferred, partly delivered, held and failed mail.
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { relayHome, relayIn } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { temporaryStore } from "../support/store.js";
import { mailauth } from "../support/verifiers.js";
import { query } from "./set-up.js";

const fixture = (name) => readFileSync(new URL(`version-1/${name}`, import.meta.url), "utf8");

export const dumpOf = (engine: string) => fixture(`${engine}.sql`);

export async function expectOldMailDelivered(location, url: string) {
  const tables = ["messages", "recipients", "contents", "events"];
  const rows = () => Promise.all(tables.map((table) => query(location, `SELECT * FROM ${table}`)));
  const before = await rows();
  const store = await temporaryStore({ visitor: true }, location);
  expect(await rows()).toMatchObject(before);
  expect(await store.depth()).toMatchObject({ queued: 2, held: 1, failed: 1 });
  const entry = { address: "dee@example.net", reason: "manual", source: "operator" } as const;
  expect(await store.suppressions.add([entry])).toBe(1);

  await store.act("release", {}, "ann");
  await store.act("retry", {}, "ann");
  await store.act("retry", { state: "failed" }, "ann");
  const hop = await scriptedServer();
  await relayIn(relayHome(hop.port, { queue: { url } }));
  await expect.poll(() => hop.messages).toHaveLength(4);
  const got = hop.messages.toSorted((a, b) => a.recipients[0].localeCompare(b.recipients[0]));
  expect(got.map(({ recipients }) => recipients.join())).toEqual(
    ["bob", "cy", "gone", "held"].map((name) => `${name}@example.net`),
  );
  const verdicts = await mailauth(
    got.map(({ bytes }) => bytes),
    JSON.parse(fixture("dns.json")),
  );
  expect(verdicts).toEqual([[true], [true, true], [true], [true]]);
}
