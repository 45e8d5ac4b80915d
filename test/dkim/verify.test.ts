import { describe, expect, it } from "vitest";
import { dkimKey } from "../../src/dkim/key.js";
import { tableLookup } from "../../src/dns/key-lookup.js";
import { rsaKey } from "../support/keys.js";
import {
  bytesOf,
  DNS,
  edited,
  HEADER,
  MESSAGE,
  RECORD_NAME,
  RELAXED,
  signed,
  signedWithTags,
  verified,
  verifyMessage,
} from "./signing.js";

const outcomes = async (...args: Parameters<typeof verified>) =>
  (await verified(...args)).map(({ result, code }) => `${result} ${code}`);
const VALID = ["pass valid"];

describe("the verifier", () => {
  it("has no verdict on unsigned or empty input", async () => {
    expect([await verified(MESSAGE), await verified("")]).toEqual([[], []]);
  });

  it("says whose signature passed, and how it was made", async () => {
    expect(await verified(signedWithTags(MESSAGE))).toEqual([
      {
        result: "pass",
        domain: "example.com",
        selector: "s1",
        code: "valid",
        reason: "the signature is valid",
        algorithm: "rsa-sha256",
        canonicalization: "simple/simple",
        headers: ["from"],
        keyBits: 2048,
        warnings: [],
      },
    ]);
  });

  it("takes c=relaxed alone as relaxed/simple", async () => {
    const message = signedWithTags(MESSAGE, "c=relaxed; ", true);
    expect(await outcomes(edited(message, "From: ", "FROM:   "))).toEqual(VALID);
    expect(await outcomes(edited(message, "Bob,", "Bob, "))).toEqual(["fail body-mismatch"]);
  });

  it("passes a header with no empty line after it, and a body with no final CRLF", async () => {
    for (const signer of [{}, RELAXED]) {
      expect(await outcomes(await signed(HEADER, signer))).toEqual(VALID);
      expect(await outcomes((await signed(HEADER, signer)).subarray(0, -2))).toEqual(VALID);
      expect(await outcomes((await signed(MESSAGE, signer)).subarray(0, -2))).toEqual(VALID);
    }
  });

  it("fails a changed field, and a message that has gained a second From", async () => {
    const message = signedWithTags(MESSAGE);
    expect(await outcomes(edited(message, "Ann <", "Eve <"))).toEqual(["fail header-mismatch"]);
    for (const from of ["From: eve@other.test", "FROM : eve@other.test"]) {
      expect(await outcomes(edited(message, /^/, `${from}\r\n`))).toEqual(["fail from-added"]);
    }
  });

  it("honours l=, warns of what it leaves unsigned, and fails a body shorter than it", async () => {
    const extended = edited(signedWithTags(`${HEADER}\r\nHi\r\n`, "l=4; "), /$/, "Pay me\r\n");
    expect(await verified(extended)).toMatchObject([
      { result: "pass", warnings: ["l= leaves the last 8 bytes of the body unsigned"] },
    ]);
    expect(await outcomes(signedWithTags(`${HEADER}\r\nHi\r\n`, "l=5; "))).toEqual([
      "fail body-mismatch",
    ]);
  });

  it("holds a signature good through the second of its x=", async () => {
    const message = signedWithTags(MESSAGE, "x=1000; ");
    expect(await outcomes(message, DNS, 1_000_999)).toEqual(VALID);
    expect(await outcomes(message, DNS, 1_001_000)).toEqual(["permerror expired"]);
  });

  it("gives permerror to rsa-sha1 and to a key under 1024 bits (RFC 8301)", async () => {
    const { key, record } = rsaKey("weak", 768);
    expect(await outcomes(await signed(MESSAGE, { hash: "sha1" }))).toEqual([
      "permerror weak-hash",
    ]);
    expect(
      await outcomes(await signed(MESSAGE, { key: dkimKey(key) }), { [RECORD_NAME]: record }),
    ).toEqual(["permerror weak-key"]);
  });

  it.each([
    ["v=1", "v=2", "is not a known version"],
    ["s=s1;", "", "it has no s= tag"],
    ["s=s1;", "s=s1; s=s2;", "appears twice"],
    ["s=s1;", "s=a/b;", "is not a selector"],
    ["a=rsa-sha256", "a=constructor", "is not a known algorithm"],
    ["h=From", "h=To", "it does not cover From"],
    ["h=From", "h=From; c=loose", "is not a known canonicalization"],
    ["h=From", "h=From; i=@notexample.com", "is not within example.com"],
    ["h=From", "h=From; l=-1", "is not a number"],
    ["h=From", "h=From; t=9; x=8", "its x= is before its t="],
    ["h=From", "h=From; q=http", "is unknown"],
    ["; b=", "; b=*", "is not base64"],
  ])("gives permerror where %s becomes %j", async (from, to, reason) => {
    expect(await verified(edited(signedWithTags(MESSAGE), from, to))).toMatchObject([
      { result: "permerror", domain: "example.com", reason: expect.stringContaining(reason) },
    ]);
  });
});

describe("the key record", () => {
  const { record } = rsaKey();

  it.each([
    ["permerror key-missing", []],
    ["permerror key-revoked", ["v=DKIM1; p="]],
    ["permerror key-unusable", ["v=spf1 -all"]],
    ["permerror key-unsuitable", [`${record}; h=sha1`]],
    ["permerror key-unsuitable", [`${record}; t=s`]],
  ])("gives %s (%#)", async (outcome, values) => {
    const message = signedWithTags(MESSAGE, "i=@news.example.com; ");
    expect(await outcomes(message, { [RECORD_NAME]: values })).toEqual([outcome]);
  });

  it("is found among several, with a warning, as is t=y", async () => {
    const values = ["v=spf1 -all", rsaKey("other", 1024).record, `${record}; t=y`];
    const [verdict] = await verified(signedWithTags(MESSAGE), { [RECORD_NAME]: values });
    expect(verdict.result).toBe("pass");
    expect(verdict.warnings.join()).toMatch(/has t=y.*has 3 TXT records/);
  });

  it("gives temperror where DNS fails", async () => {
    const lookup = () => Promise.reject(new Error("no answer"));
    expect(await verifyMessage([signedWithTags(MESSAGE)], { lookup })).toMatchObject([
      { result: "temperror", reason: `${RECORD_NAME} could not be looked up: no answer` },
    ]);
  });
});

describe("a saved message", () => {
  it.each([
    ["with bare LF", /\r\n/g, "\n"],
    ["with bare LF below a CRLF signature", /(?<=From: Ann[^]*)\r\n/g, "\n"],
    ["with a byte-order mark", /^/, "\xef\xbb\xbf"],
    ["in an mbox", /^/, "From ann@example.com Tue Mar  3 10:00:00 2026\n"],
  ])("%s verifies as the message it was, whole or a byte at a time", async (_, from, to) => {
    const saved = edited(await signed(MESSAGE), from, to);
    for (const chunks of [[saved], [...saved].map((byte) => Buffer.of(byte))]) {
      expect(await verifyMessage(chunks, { lookup: tableLookup(DNS) })).toMatchObject([
        { result: "pass" },
      ]);
    }
  });
});

describe("the verifier's limits", () => {
  it("stop it reading a header that never ends", async () => {
    function* endless() {
      for (;;) yield bytesOf("X: y\r\n".repeat(10_000));
    }
    expect(await verifyMessage(endless(), { lookup: tableLookup(DNS) })).toMatchObject([
      { result: "permerror", reason: "the header is over 4 MiB" },
    ]);
  });

  it("allow 20,000 fields", async () => {
    const below = (fields: number) =>
      edited(signedWithTags(MESSAGE), /^/, "X: y\r\n".repeat(fields));
    expect(await outcomes(below(19_994))).toEqual(VALID);
    expect(await outcomes(below(19_995))).toEqual(["permerror over-limit"]);
  });

  it("allow twenty signatures, and so twenty look-ups", async () => {
    const asked: string[] = [];
    const lookup = async (name: string) => (asked.push(name), [DNS[RECORD_NAME]]);
    const message = edited(signedWithTags(MESSAGE), /^.*\r\n/, "$&".repeat(500));
    const verdicts = await verifyMessage([message], { lookup });
    expect(verdicts.map(({ code }) => code)).toEqual([...Array(20).fill("valid"), "over-limit"]);
    expect(asked).toHaveLength(20);
  });
});
