// Our readers of header blocks, addresses and MIME, fed with scraps of each.
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { formatMailbox, parseAddressList } from "../../src/message/address.js";
import { gather } from "../../src/message/body.js";
import { decodeWords } from "../../src/message/encoded-words.js";
import { makeField, textField } from "../../src/message/field.js";
import { fieldValue, parseHeader } from "../../src/message/header.js";
import { decodeContent, encodeContent } from "../../src/message/transfer-encoding.js";
import { bytes, expectFitToTravel, FUZZ, inChunks, repair } from "../support/repair.js";

const scraps = (...all: string[]) =>
  fc.array(fc.constantFrom(...all), { maxLength: 30, size: "max" }).map((some) => some.join(""));
const chunkSize = fc.integer({ min: 1, max: 1500 });

const SPECIALS = '()<>[]:;@\\,."= \t'.split("");
const WORDS = ["ann", "a@b.", "example.com", "ann@example.com", "=?utf-8?q?a?=", "=?x?b?", "?="];
const BYTES = ["\0", "\xc3\xa0", "\xe9", "\xa0", "\xef\xbb\xbf", "\r", "\n", "\r\n", "\r\n "];
const DOUBLED = ["\r\r\n", "\r\r\n ", "\r".repeat(997)];
const LONG = ["x".repeat(990), " ".repeat(990), "\xc3\xa9".repeat(400), "a,".repeat(500)];
const NAMES = ["From", "To", "Subject", "References", "Content-Type", "X", "Bcc "];
const REQUIRED = ["Date", "Message-ID"];
const value = scraps(
  ...SPECIALS,
  ...WORDS,
  ...BYTES,
  ...DOUBLED,
  ...LONG,
  "; name=",
  "*0*=",
  "utf-8''",
);
const block = fc
  .array(fc.tuple(fc.constantFrom(...NAMES, ...REQUIRED), value), { maxLength: 4 })
  .map((fields) => fields.map(([name, text]) => `${name}:${text}\r\n`).join(""));

const mime = scraps(
  ...["a", "b"].flatMap((name) => [
    `Content-Type: multipart/mixed; boundary=${name}\r\n`,
    `\r\n--${name}\r\n`,
    `\r\n--${name}\r\n`,
    `\r\r\n--${name}\r\r\n`,
    `--${name}--`,
  ]),
  ...["rfc822", "delivery-status"].map((type) => `Content-Type: message/${type}\r\n`),
  ...["8bit", "binary", "base64", "quoted-printable", "uuencode"].map(
    (label) => `Content-Transfer-Encoding: ${label}\r\n`,
  ),
  ...BYTES,
  ...DOUBLED,
  ...LONG,
  "From ",
  "=",
  "X :",
).map((body) => `Content-Type: multipart/mixed; boundary=a\r\n\r\n--a\r\n${body}`);

async function expectSettled(message: string, size: number) {
  const once = await repair(message);
  expectFitToTravel(once.text);
  expect(once.body).not.toMatch(/[\x80-\xff]/);
  expect((await repair(message, { chunkSize: size })).text).toBe(once.text);
  expect((await repair(once.text)).text).toBe(once.text);
}

describe("fuzzing", () => {
  it("settles any header block in one repair", async () => {
    await fc.assert(fc.asyncProperty(block, chunkSize, expectSettled), FUZZ);
  });

  it("settles any broken MIME in one repair", async () => {
    await fc.assert(fc.asyncProperty(mime, chunkSize, expectSettled), FUZZ);
  });

  it("reads from any From only addresses that it reads again alone", () => {
    const property = fc.property(scraps(...SPECIALS, ...WORDS, "é", ", "), (from) => {
      for (const { address } of parseAddressList(from).mailboxes) {
        const mailboxes = [{ name: "", address }];
        expect(parseAddressList(address)).toEqual({ mailboxes, malformed: false });
      }
    });
    fc.assert(property, FUZZ);
  });

  it("never takes a display name for an address", () => {
    const property = fc.property(value, (name) => {
      const field = makeField("From", formatMailbox({ name, address: "eve@other.test" }));
      expect(parseAddressList(fieldValue(field))).toMatchObject({
        mailboxes: [{ address: "eve@other.test" }],
        malformed: false,
      });
    });
    fc.assert(property, FUZZ);
  });

  it("writes any text as one legal field that reads back", () => {
    const property = fc.property(scraps(...SPECIALS, ...WORDS, "é", "😀", LONG[0]), (text) => {
      const { raw } = textField("Subject", text);
      expectFitToTravel(raw.toString("latin1"));
      expect(parseHeader(raw).map((field) => decodeWords(fieldValue(field)))).toEqual([
        text.trim(),
      ]);
    });
    fc.assert(property, FUZZ);
  });

  it.each(["base64", "quoted-printable"] as const)("decodes its own %s", async (encoding) => {
    const property = fc.asyncProperty(value, chunkSize, async (text, size) => {
      const encoded = await gather(encodeContent(inChunks(bytes(text), size), encoding));
      expect(encoded.toString("latin1")).not.toMatch(/^-|^.{77}|[ \t]$|[^\t\r\n -~]/m);
      const decoded = await gather(decodeContent(inChunks(encoded, size), encoding));
      expect(decoded.toString("latin1")).toBe(text);
    });
    await fc.assert(property, FUZZ);
  });
});
