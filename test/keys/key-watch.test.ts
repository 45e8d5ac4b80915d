import { expect, onTestFinished, test } from "vitest";
import { HOUR, MINUTE } from "../../src/base/clock.js";
import { dnsSchema } from "../../src/config/dns.js";
import { dkimKey } from "../../src/dkim/key.js";
import { watchKeyRecords } from "../../src/keys/key-watch.js";
import { testDns, zoneOf } from "../support/dns.js";
import { fakeClock } from "../support/fake-clock.js";
import { ed25519Key } from "../support/keys.js";
import { recordingLog } from "../support/recording-log.js";

const NAME = "s1._domainkey.example.com";
const { key, record } = ed25519Key();

async function watching(records = {}, settings = {}) {
  const server = await testDns({ ...zoneOf("example.com"), ...records });
  const dns = dnsSchema.parse({ ...server.settings, ...settings });
  const keys = [{ domain: "example.com", selector: "s1", key: dkimKey(key) }];
  const [clock, log] = [fakeClock(), recordingLog()];
  const watch = watchKeyRecords({ current: () => ({ keys, dns }), clock, log });
  onTestFinished(() => watch.stop());
  const roundAfter = async (span: number) => {
    await clock.advance(span);
    await expect.poll(() => watch.latest()[0]?.checkedAt).toBe(clock.now());
  };
  return { server, keys, log, watch, roundAfter };
}

test("warns once of a missing record, reminds later, and says when it is mended", async () => {
  const { server, log, watch, roundAfter } = await watching();
  await roundAfter(0);
  await roundAfter(5 * MINUTE);
  expect(log.lines).toMatchObject([{ level: "warn", selector: "s1", code: "record-missing" }]);
  await roundAfter(6 * HOUR);
  server.set(NAME, { txt: record });
  await roundAfter(5 * MINUTE);
  expect(log.lines.map(({ level }) => level)).toEqual(["warn", "warn", "info"]);
  expect(watch.latest()).toMatchObject([{ published: true }]);
});

test("is quiet about a good record, and notices within the hour when it goes", async () => {
  const { server, log, roundAfter } = await watching({ [NAME]: { txt: record } });
  await roundAfter(0);
  expect(log.lines).toEqual([]);
  server.set(NAME, { txt: "v=DKIM1; p=" });
  await roundAfter(HOUR);
  expect(log.lines).toMatchObject([{ code: "key-revoked" }]);
});

test("checks a key that a reload has changed", async () => {
  const { keys, watch, roundAfter } = await watching({ [NAME]: { txt: record } });
  await roundAfter(0);
  keys[0].key = dkimKey(ed25519Key("other").key);
  watch.followReload();
  await expect.poll(() => watch.latest()[0].findings).toMatchObject([{ code: "key-mismatch" }]);
});

test("asks nothing again about a good key that a reload has left as it was", async () => {
  const { keys, server, watch, roundAfter } = await watching({ [NAME]: { txt: record } });
  await roundAfter(0);
  const asked = server.queries.filter((query) => query.startsWith(NAME)).length;
  keys.push({ ...keys[0], selector: "added" });
  watch.followReload();
  await expect.poll(() => watch.latest()).toHaveLength(2);
  expect(server.queries.filter((query) => query.startsWith(NAME))).toHaveLength(asked);
});

test("stops in the middle of a look-up, asks nothing more, and blames no record", async () => {
  const { server, log, watch } = await watching({ [NAME]: { failure: "silence" } });
  await expect.poll(() => server.queries).not.toEqual([]);
  await watch.stop();
  expect(new Set(server.queries)).toEqual(new Set([`${NAME} NS`]));
  expect(log.lines).toEqual([]);
});

test("asks nothing with checkKeys off", async () => {
  const { server, watch } = await watching({}, { checkKeys: false });
  await server.resolver.a("example.com");
  await watch.stop();
  expect(server.queries).toEqual(["example.com A"]);
});
