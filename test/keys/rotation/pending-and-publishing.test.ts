import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { DAY } from "../../../src/base/clock.js";
import { dnsSchema } from "../../../src/config/dns.js";
import { openSurvey } from "../../../src/dns/survey.js";
import { addDomains } from "../../../src/keys/add-domains.js";
import { reportOnDns } from "../../../src/keys/dns-report.js";
import { ed25519Key } from "../../support/keys.js";
import { scratchFolder } from "../../support/scratch.js";
import { NEGATIVE_TTL, NEW, recordName, switchKeys, useTestBed } from "./bed.js";

const testBed = useTestBed();

describe("a pending domain", () => {
  test("signs once its record is seen, and never goes back to unsigned", async () => {
    const bed = await testBed({ pending: true });
    bed.dns.set(recordName("e1"), { txt: ed25519Key("other").record });
    const relay = await bed.start();
    expect(relay.signs()).toBe("pending");
    expect(relay.tasks()[0].next).toContain("another key");
    relay.publishByHand();
    await bed.pass();
    expect(relay.signs()).toBe("e1");
    bed.dns.remove(recordName("e1"));
    await relay.stop();
    const again = await bed.start(bed.home, await bed.newQueue());
    expect(again.signs()).toBe("e1");
    await again.stop();
    bed.home.configure({ domains: { "example.com": { selectors: ["s1"], pending: true } } });
    expect((await bed.start()).signs()).toBe("s1");
  });

  test("signs with only those of its keys that have been seen", async () => {
    const bed = await testBed({ selectors: ["s1", "e1"], pending: true });
    const relay = await bed.start();
    await bed.pass();
    expect(relay.signs()).toBe("e1");
    relay.publishByHand();
    await bed.pass();
    await bed.pass(NEGATIVE_TTL);
    expect(relay.signs()).toBe("s1,e1");
  });

  test("is signed by its parent meanwhile, as it was before it had an entry", async () => {
    const domains = { "example.com": {}, "news.example.com": { pending: true } };
    const bed = await testBed({}, { domains });
    bed.home.addKey("news.example.com", "s1", ed25519Key("news").key);
    const signing = (await bed.start()).keyring().signingFor("news.example.com");
    expect(signing).toMatchObject({ signers: [{ domain: "example.com" }] });
  });

  test("that is delegated is told which CNAMEs it lacks", async () => {
    const bed = await testBed({ pending: true, delegate: "example.org" });
    bed.dns.remove(recordName("e1"));
    bed.dns.set(recordName("e1-b"), { cname: `${recordName("e1-b")}.example.org` });
    const survey = openSurvey(dnsSchema.parse(bed.dns.settings));
    const [{ keys }] = await reportOnDns(survey, (await bed.start()).keyring().keys);
    expect(keys[0].findings).toMatchObject([
      { code: "record-missing", suggestion: { type: "CNAME", name: recordName("e1") } },
      { code: "alias-missing", suggestion: { type: "CNAME", name: recordName("e1-c") } },
    ]);
  });

  test.each([
    ["its rotated key", false, NEW],
    ["a new key, where its folder was deleted", true, "e1"],
  ])("that is added again waits for the record of %s", async (_, deleted, selector) => {
    const bed = await testBed({ pending: true });
    const before = await bed.start();
    await switchKeys(bed, before);
    await bed.pass(8 * DAY);
    await before.stop();
    bed.home.configure({ domains: { "example.org": {} } });
    bed.dns.remove(recordName(NEW));
    if (deleted) {
      rmSync(bed.keyFile(""), { recursive: true });
      bed.home.addKey("example.com", "e1", ed25519Key("anew").key);
    }
    const parts = { clock: bed.clock, state: bed.store.state };
    const added = await addDomains(bed.home.file, ["example.com"], { selector: "e1" }, parts);
    expect(added).toMatchObject({ made: [], keys: [{ selector }] });
    bed.home.configure({ domains: { "example.com": { selectors: ["e1"], pending: true } } });
    const relay = await bed.start();
    expect(relay.signs()).toBe("pending");
    relay.publishByHand();
    await bed.pass();
    expect(relay.signs()).toBe(selector);
  });

  test("signs at once where the operator takes `pending` away", async () => {
    const bed = await testBed({ selectors: ["s1"], pending: true });
    await (await bed.start()).stop();
    bed.home.configure({ domains: { "example.com": {} } });
    const relay = await bed.start();
    expect([relay.signs(), ...relay.states()]).toEqual(["s1", "s1 active"]);
  });
});

describe("a command that publishes", () => {
  const SAVE = "fs.appendFileSync(process.argv[1], fs.readFileSync(0) + process.argv[2])";

  test("gets the record as data, once, and its arguments as they are written", async () => {
    const file = join(scratchFolder(), "calls");
    const command = [process.execPath, "-e", SAVE, file, "$HOME; *"];
    const bed = await testBed({}, { rotation: { publish: { command } } });
    await bed.order("begin");
    await bed.order();
    const [json, ...rest] = readFileSync(file, "utf8").split("\n");
    expect(rest).toEqual(["$HOME; *"]);
    expect(JSON.parse(json)).toEqual({
      action: "publish",
      domain: "example.com",
      selector: NEW,
      zone: "example.com",
      name: recordName(NEW),
      type: "TXT",
      value: expect.stringMatching(/^v=DKIM1; k=ed25519; p=/),
      ttl: 3600,
    });
  });

  test.each([
    [
      [process.execPath, "-e", "console.error('No such zone'); process.exit(3)"],
      "failed (exit 3): No such zone.",
    ],
    [["./absent"], "absent cannot be run: it does not exist."],
  ])("is reported where it fails: %j", async (command, told) => {
    const bed = await testBed({}, { rotation: { publish: { command } } });
    await bed.order("begin");
    const relay = await bed.start();
    expect(relay.tasks()[0].next).toContain(told);
    expect(relay.signs()).toBe("e1");
  });

  test.each([
    ["outside its zones", ["example.org"], undefined],
    ["over another sender's key", ["example.com"], ed25519Key("theirs").record],
  ])("is not run %s", async (_, zones, txt) => {
    const file = join(scratchFolder(), "calls");
    const publish = { zones, command: [process.execPath, "-e", SAVE, file] };
    const bed = await testBed({ pending: true }, { rotation: { publish } });
    bed.dns.set(recordName("e1"), { txt });
    expect((await bed.start()).tasks()).toHaveLength(1);
    expect(existsSync(file)).toBe(false);
  });
});
