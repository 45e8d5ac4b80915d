import { Readable } from "node:stream";
import { beforeAll, describe, expect, it } from "vitest";
import { dkimKey } from "../../src/dkim/key.js";
import type { Signer } from "../../src/dkim/sign.js";
import { gather } from "../../src/message/body.js";
import { signMessage } from "../../src/signing/sign-message.js";
import { BODIES, HEADERS, plain } from "../support/awkward-mail.js";
import { ed25519Key, rsaKey } from "../support/keys.js";
import {
  bytes,
  contentsOf,
  expectFitToTravel,
  inChunks,
  type ParsedMail,
  readWithPython,
  repair,
} from "../support/repair.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

const signers: Signer[] = [
  { selector: "simple", key: dkimKey(rsaKey().key), method: "simple" as const },
  { selector: "relaxed", key: dkimKey(ed25519Key().key), method: "relaxed" as const },
].map(({ method, ...signer }) => ({
  ...signer,
  domain: "example.com",
  canonicalization: { header: method, body: method },
}));
const records = {
  "simple._domainkey.example.com": rsaKey().record,
  "relaxed._domainkey.example.com": ed25519Key().record,
};
const cases = Object.entries({ ...BODIES, ...HEADERS }).map(([name, mail], at) => {
  return [name, mail, at] as const;
});
let signed: Buffer[];

beforeAll(async () => {
  const sign = (message: string) => gather(signMessage(bytes(message), signers));
  signed = await Promise.all(cases.map(([, { message }]) => sign(message)));
});

describe("repair", () => {
  it.each(cases)("%s", async (_, { message, has = [], lacks = [], body }, at) => {
    const text = signed[at].toString("latin1").replace(/^(?:DKIM-Sig.*\r\n(?: .*\r\n)+){2}/, "");
    expectFitToTravel(text);
    expect(text).not.toMatch(/[\x80-\xff]/);
    for (const wanted of has) expect(text).toMatch(wanted);
    for (const unwanted of lacks) expect(text).not.toMatch(unwanted);

    const whole = await repair(message);
    expect(whole.body).toBe(body ?? text.slice(text.indexOf("\r\n\r\n") + 4));
    expect(await repair(whole.text)).toMatchObject({ text: whole.text, repairs: [] });
    const bytewise = await repair(message, { chunkSize: 1 });
    expect([bytewise.text, bytewise.hash]).toEqual([whole.text, whole.hash]);
  });
});

describe.skipIf(missingDkimpy())("as dkimpy and Python's email package see it, repair", () => {
  let verdicts: boolean[][];
  let before: ParsedMail[];
  let after: ParsedMail[];

  beforeAll(async () => {
    verdicts = await dkimpy(signed, records);
    before = await readWithPython(cases.map(([, { message }]) => bytes(message)));
    after = await readWithPython(signed, "--fields");
  });

  it.each(cases)("%s", (_, { contents, fields = {}, filenames }, at) => {
    expect(verdicts[at].slice(0, 2)).toEqual([true, true]);
    const seen = (reading: ParsedMail) => contentsOf(reading).map(([, content]) => content);
    expect(seen(after[at])).toEqual(contents ?? seen(before[at]));
    expect(after[at].fields).toMatchObject(fields);
    const names = after[at].leaves.map((leaf) => leaf.filename);
    expect(names).toEqual(filenames ?? names.map(() => null));
  });

  it("leaves clean mail alone, so that the signatures it came with stay valid", async () => {
    const again = await gather(signMessage(signed[0], signers[0]));
    expect(again.subarray(-signed[0].length)).toEqual(signed[0]);
    expect(await dkimpy([again], records)).toEqual([[true, true, true]]);
  });
});

describe("signMessage", () => {
  const message = plain("héllo\r\n", "Date: Mon, 5 Jan 2026 12:00:00 +0000", "Message-ID: <1@a>");

  it("signs a string, bytes and a stream alike", async () => {
    const whole = Buffer.from(message);
    const forms = [message, new Uint8Array(whole), inChunks(whole, 7), Readable.from([message])];
    const results = await Promise.all(
      forms.map((it) => gather(signMessage(it, signers, { now: 0 }))),
    );
    expect(new Set(results.map(String)).size).toBe(1);
  });

  it.each([
    ["Subject: a\r\n\r\n", /no From field.*Add one/],
    ["Dear Bob\r\nFrom: ann@example.com\r\n", /no From field.*first line that is not/],
    [plain("", "From: eve@other.test"), /has 2 From fields/],
  ])("refuses %j, and closes its stream", async (text, error) => {
    const stream = Readable.from([text, "more"]);
    await expect(gather(signMessage(stream, signers))).rejects.toThrow(error);
    expect(stream.destroyed).toBe(true);
  });

  it("refuses to give a message that nobody signs", async () => {
    await expect(gather(signMessage(message, []))).rejects.toThrow("no key to sign with");
  });
});
