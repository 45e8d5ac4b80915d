import {
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../src/base/clock.js";
import { requireSomeKey } from "../../../src/keys/keyring.js";
import { takeTurn } from "../../../src/keys/rotation/peers.js";
import {
  readRotationStates,
  type RotationStates,
} from "../../../src/keys/rotation/state-copies.js";
import { ed25519Key, rsaKey } from "../../support/keys.js";
import { NEGATIVE_TTL, NEW, recordName, switchKeys, useTestBed } from "./bed.js";

const testBed = useTestBed();

describe("rotation by hand", () => {
  test("keeps the old key, and tells the operator, while the record is never published", async () => {
    const bed = await testBed({ rotate: "180d" });
    const relay = await bed.start();
    await bed.pass(179 * DAY);
    expect(relay.states()).toEqual(["e1 active"]);
    await bed.pass(DAY);
    await bed.pass(400 * DAY);
    expect(relay.signs()).toBe("e1");
    expect(relay.states()).toEqual(["e1 active", "e1-20260630 generated"]);
    expect(relay.tasks()).toMatchObject([{ records: [{ name: recordName("e1-20260630") }] }]);
    const warnings = relay.log.filter(({ level }) => level === "warn");
    expect(warnings).toHaveLength(2);
    expect(warnings[1].cause).toMatch(/Publish its record.*e1 goes on signing/);
  });

  test("needs nothing but the clock once the record is there", async () => {
    const bed = await testBed();
    const relay = await bed.start();
    await bed.order("begin");
    await bed.pass();
    relay.publishByHand();
    await expect.poll(async () => (await bed.clock.advance(MINUTE), relay.signs())).toBe(NEW);
  });

  test("waits out cached denials, and starts again if the record goes meanwhile", async () => {
    const bed = await testBed();
    const relay = await bed.start();
    await bed.order("begin");
    await bed.pass();
    relay.publishByHand();
    await bed.pass();
    bed.dns.remove(recordName(NEW));
    await bed.pass(NEGATIVE_TTL);
    relay.publishByHand();
    await bed.pass();
    await bed.pass(NEGATIVE_TTL - 1);
    expect(relay.signs()).toBe("e1");
    await bed.pass(1);
    expect(relay.signs()).toBe(NEW);
  });

  test("asks for the old record to be revoked after the grace period, until it is", async () => {
    const bed = await testBed();
    const relay = await bed.start();
    await switchKeys(bed, relay);
    await bed.pass(7 * DAY - 1);
    expect(relay.tasks()).toEqual([]);
    await bed.pass(1);
    expect(relay.tasks()).toMatchObject([
      { state: "revoked", records: [{ name: recordName("e1"), value: "v=DKIM1; p=" }] },
    ]);
    expect(existsSync(bed.keyFile("e1.pem"))).toBe(false);
    bed.dns.remove(recordName("e1"));
    await bed.pass();
    expect(relay.tasks()).toEqual([]);
    expect(relay.keyring().keys.map((key) => key.selector)).toEqual([NEW]);
  });

  test("gives each selector a successor of its own kind, a stream's too", async () => {
    const streams = { news: { match: { from: "news@example.com" }, selectors: ["news"] } };
    const bed = await testBed({ selectors: ["s1", "e1"] }, { streams });
    bed.home.addKey("example.com", "s1", rsaKey("small", 1024).key);
    bed.home.addKey("example.com", "news", ed25519Key("news").key);
    const relay = await bed.start();
    await switchKeys(bed, relay);
    expect([relay.signs(), relay.signs("example.com", 0)]).toEqual([
      `s1-20260101,${NEW}`,
      "news-20260101",
    ]);
    const sizes = relay
      .keyring()
      .keys.filter((key) => key.signs)
      .map(({ key }) => key.publicKey.asymmetricKeyDetails?.modulusLength);
    expect(sizes).toEqual([2048, undefined, undefined]);
  });

  test("follows a chain that the settings come to name by its new selector", async () => {
    const bed = await testBed();
    const relay = await bed.start();
    await switchKeys(bed, relay);
    await relay.stop();
    bed.home.configure({ domains: { "example.com": { selectors: ["e1", NEW] } } });
    expect((await bed.start()).signs()).toBe(NEW);
  });

  test("can give up a waiting key, and make another", async () => {
    const bed = await testBed();
    for (const action of ["begin", "begin", "cancel", "begin"] as const) await bed.order(action);
    expect((await bed.start()).states()).toEqual([
      "e1 active",
      `${NEW} revoked`,
      `${NEW}-2 generated`,
    ]);
  });

  test("leaves a shared key's file, and a record that another domain is a CNAME to", async () => {
    const shared = { keys: { e1: "keys/example.com/e1.pem" } };
    const bed = await testBed({}, { domains: { "example.com": shared, "example.org": shared } });
    bed.dns.set(recordName("e1", "example.org"), { cname: recordName("e1") });
    const relay = await bed.start();
    await switchKeys(bed, relay);
    await bed.pass(8 * DAY);
    expect(relay.tasks()).toMatchObject([
      { state: "retiring", next: expect.stringContaining("example.org") },
    ]);
    bed.dns.set(recordName("e1", "example.org"), { cname: undefined, txt: ed25519Key().record });
    await bed.pass();
    expect(relay.states()).toContain("e1 revoked");
    expect([relay.signs(), relay.signs("example.org")]).toEqual([NEW, "e1"]);
  });

  test("makes the first key of a domain with only `rotate`, and holds its mail until then", async () => {
    const bed = await testBed({}, { domains: { "example.org": { rotate: "180d" } } });
    const relay = await bed.start();
    expect(() => requireSomeKey(relay.keyring())).not.toThrow();
    expect(relay.signs("example.org")).toBe("broken");
    relay.publishByHand();
    await bed.pass();
    await bed.pass(NEGATIVE_TTL);
    expect(relay.signs("example.org")).toBe("s1-20260101");
  });

  test("does not hide a named key that is missing behind a new one", async () => {
    const bed = await testBed({ selectors: ["gone"], rotate: "180d" });
    expect((await bed.start()).states()).toEqual([]);
    expect((await bed.order("begin"))?.get("example.com")).toContain("gone.pem");
  });
});

describe("what is lost", () => {
  test.each(["the queue", "rotation.json", "the end of rotation.json"])(
    "the new key still signs without %s",
    async (lost) => {
      const bed = await testBed();
      const relay = await bed.start();
      await switchKeys(bed, relay);
      await bed.pass(8 * DAY);
      await relay.stop();
      const file = bed.keyFile("rotation.json");
      const whole = readFileSync(file, "utf8");
      if (lost === "the queue") bed.store = await bed.newQueue();
      else if (lost === "rotation.json") rmSync(file);
      else writeFileSync(file, whole.slice(0, 99));
      expect((await bed.start()).signs()).toBe(NEW);
      expect(JSON.parse(readFileSync(file, "utf8"))).toEqual(JSON.parse(whole));
      expect(await bed.store.state.list("rotation:domain:")).toHaveLength(1);
    },
  );

  test("with both copies gone, mail waits and the revoked key does not sign", async () => {
    const bed = await testBed();
    const relay = await bed.start();
    await switchKeys(bed, relay);
    await bed.pass(8 * DAY);
    await relay.stop();
    rmSync(bed.keyFile("rotation.json"));
    expect((await bed.start(bed.home, await bed.newQueue())).signs()).toBe("broken");
  });

  test.each([false, true])(
    "a failure at each write in turn (after it: %s) only delays",
    async (after) => {
      const bed = await testBed();
      const tried = new Set<string>();
      const put = async (key, value, options) => {
        const states =
          key.includes("domain") &&
          JSON.parse(value)
            .keys.map((one) => one.state + one.goneAt)
            .join();
        if (!states || tried.has(states)) return bed.store.state.put(key, value, options);
        tried.add(states);
        if (after) await bed.store.state.put(key, value, options);
        throw new Error("The power went.");
      };
      const failing = { ...bed.store, state: { ...bed.store.state, put } };
      await bed.order("begin", failing);
      await bed.order("begin", failing);
      let relay;
      for (let day = 0; day < 8; day++) {
        relay = await bed.start(bed.home, failing);
        const [{ selector, key }] = relay.keyring().signingFor("example.com").signers;
        const data = Buffer.from(key.publicKey.export({ format: "jwk" }).x, "base64url").toString(
          "base64",
        );
        expect(await bed.dns.resolver.txt(recordName(selector))).toMatchObject({
          records: [expect.stringContaining(data)],
        });
        relay.publishByHand();
        await relay.stop();
        await bed.clock.advance(4 * DAY);
      }
      expect(relay.states()).toEqual(["e1 revoked", `${NEW} active`]);
      expect(tried.size).toBeGreaterThanOrEqual(5);
    },
  );

  test("opens the first stored format, and leaves a later one untouched", async () => {
    const bed = await testBed({ pending: true });
    const key = {
      line: "e1",
      selector: "e1",
      state: "active",
      since: 1,
      made: false,
      fingerprint: "",
      value: "",
    };
    const file = bed.keyFile("rotation.json");
    writeFileSync(file, JSON.stringify({ version: 1, revision: 3, releasedAt: 1, keys: [key] }));
    const relay = await bed.start();
    expect(relay.signs()).toBe("e1");
    writeFileSync(file, '{"version":2}');
    await bed.pass();
    expect(relay.keyring().faults).toEqual([expect.stringContaining("a later release")]);
    expect([relay.signs(), readFileSync(file, "utf8")]).toEqual(["broken", '{"version":2}']);
  });
});

test("the rotation state is read again only once a copy has changed", async () => {
  const bed = await testBed();
  const read = (known?: RotationStates) =>
    readRotationStates(bed.keyFile(".."), ["example.com"], bed.store.state, known);
  await bed.order("begin");
  const first = await read();
  expect((await read(first)).get("example.com")).toBe(first.get("example.com"));
  await bed.order("cancel");
  expect((await read(first)).get("example.com")?.rotationState?.keys[1].state).toBe("revoked");
});

describe("several relays", () => {
  test("none signs with a key until each can read it", async () => {
    const bed = await testBed();
    const other = bed.newHome();
    const relays = [await bed.start(), await bed.start(other)];
    await switchKeys(bed, relays[0]);
    expect(relays.map((relay) => relay.signs())).toEqual(["e1", "e1"]);
    expect(relays[0].tasks()[0].next).toContain(`${NEW}.pem has not been read`);
    other.addKey("example.com", NEW, ed25519Key("wrong").key);
    await bed.pass();
    expect(relays[0].signs()).toBe("e1");
    copyFileSync(bed.keyFile(`${NEW}.pem`), bed.keyFile(`${NEW}.pem`, other));
    await bed.pass();
    await bed.pass();
    expect(relays.map((relay) => relay.signs())).toEqual([NEW, NEW]);
  });

  test("one that was away signs with the old key, whose record then stays", async () => {
    const bed = await testBed();
    const relay = await bed.start();
    await switchKeys(bed, relay);
    const late = await bed.start(bed.newHome());
    for (let half = 0; half < 3; half++) await bed.pass(HOUR / 2);
    expect([relay.signs(), late.signs()]).toEqual([NEW, "e1"]);
    expect(relay.tasks()).toMatchObject([
      { state: "retiring", next: expect.stringContaining("still signs with e1") },
    ]);
  });

  test("one that was away for longer refuses mail, and does not use the revoked key", async () => {
    const bed = await testBed();
    await switchKeys(bed, await bed.start());
    await bed.pass(8 * DAY);
    expect((await bed.start(bed.newHome())).signs()).toBe("broken");
  });

  test("one at a time rotates, and a dead one's turn runs out", async () => {
    const bed = await testBed();
    const stalled = { ...bed.clock, after: () => () => {} };
    await takeTurn(bed.store.state, stalled, undefined, async () => {
      expect(await bed.order("begin")).toBeUndefined();
      expect(readdirSync(bed.keyFile(""))).not.toContain(`${NEW}.pem`);
      await bed.clock.advance(3 * MINUTE);
      expect(await bed.order("begin")).toEqual(new Map());
    });
  });
});
