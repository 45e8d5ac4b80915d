import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { tableLookup } from "../../src/dns/key-lookup.js";
import { fieldValue, parseHeader } from "../../src/message/header.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";
import { CANONICALIZATIONS, cut, DNS, ED25519, MESSAGE, signed, verifyMessage } from "./signing.js";

const NOW = Date.UTC(2026, 2, 3);
const tagsOf = (message: Buffer) => fieldValue(parseHeader(message)[0]);

const text = (...units: string[]) =>
  fc.string({ unit: fc.constantFrom("a", "Z", " ", "\t", ":", ";", "=", "\xc3\xa0", ...units) });
const fields = fc
  .tuple(
    fc.constantFrom("To", "CC", "subject", "List-Id", "Received", "X-Other"),
    text("\r\n x", "\r\n\ty"),
  )
  .map(([name, value]) => `${name}:${value}\r\n`);
const mail = fc.record({
  text: fc
    .tuple(fc.array(fields), fc.array(fields), fc.array(text(".")))
    .map(([above, below, lines]) =>
      [
        ...above,
        "From: ann@example.com\r\n",
        ...below,
        "\r\n",
        ...lines.map((line) => `${line}\r\n`),
      ].join(""),
    ),
  canonicalization: fc.constantFrom(...CANONICALIZATIONS),
  key: fc.constantFrom({}, ED25519),
});

describe("a signature", () => {
  it("says rsa-sha256, its canonicalization and its time, and has no l=", async () => {
    const tags = tagsOf(await signed(MESSAGE, {}, NOW));
    expect(tags).toMatch(
      /^v=1; a=rsa-sha256; c=simple\/simple; d=example.com; s=s1; t=1772496000; h=/,
    );
    expect(tags).not.toMatch(/; [lxi]=/);
  });

  it("carries x= and i= where they are asked for", async () => {
    const signer = { expiresIn: 86_400_000, identity: "a;b=c@News.example.com" };
    expect(tagsOf(await signed(MESSAGE, signer, NOW))).toContain(
      "x=1772582400; i=a=3Bb=3Dc@news.example.com;",
    );
  });

  it("names an international domain by its A-labels", async () => {
    expect(tagsOf(await signed(MESSAGE, { domain: "Bücher.example" }))).toContain(
      "d=xn--bcher-kva.example;",
    );
  });

  it("has no line over 76 bytes, however many fields it covers", async () => {
    const [field] = parseHeader(
      await signed("Resent-To: a@example.net\r\n".repeat(5000) + MESSAGE),
    );
    expect(
      field.raw
        .toString()
        .split("\r\n")
        .filter((line) => line.length > 76),
    ).toEqual([]);
  });

  it.each([
    [{ selector: "s1; l=0" }, 'The selector "s1; l=0" is not a DNS name.'],
    [{ domain: "example.com\r\nBcc: e" }, "is not a DNS name."],
    [{ identity: "ann@other.test" }, "is not an address within example.com."],
  ])("is refused for %j", async (signer, message) => {
    await expect(signed(MESSAGE, signer)).rejects.toThrow(message);
  });
});

describe("a generated message", () => {
  it("verifies once signed, wherever its chunks are cut", async () => {
    await fc.assert(
      fc.asyncProperty(
        mail,
        fc.array(fc.nat()),
        async ({ text, canonicalization, key }, places) => {
          const chunks = cut(await signed(text, { canonicalization, ...key }), places);
          expect(await verifyMessage(chunks, { lookup: tableLookup(DNS) })).toMatchObject([
            { result: "pass" },
          ]);
        },
      ),
      { seed: 6376, numRuns: 300 },
    );
  });

  it.skipIf(missingDkimpy())("passes dkimpy once signed", async () => {
    const samples = fc.sample(mail, { seed: 8463, numRuns: 150 });
    const messages = await Promise.all(
      samples.map(({ text, canonicalization, key }) => signed(text, { canonicalization, ...key })),
    );
    const verdicts = await dkimpy(messages, DNS);
    expect(samples.filter((_, index) => !verdicts[index][0])).toEqual([]);
  });
});
