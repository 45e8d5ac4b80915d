import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { gather } from "../../src/message/body.js";
import { toCrlf } from "../../src/message/line-ends.js";
import { decodeContent } from "../../src/message/transfer-encoding.js";
import { mime, multipart, part, plain } from "../support/awkward-mail.js";
import { bytes, convertedTwice, FUZZ, inChunks, lines, repair } from "../support/repair.js";

const CTE = "Content-Transfer-Encoding";
const MESSAGE = mime(
  multipart("mixed", [
    part("caf\xe9\r\n\r\n.\r\nend", "Content-Type: text/plain;\r\n charset=latin1"),
    part(""),
    part(plain("\xe9=\r\nb\r\n", `${CTE}: quoted-printable`), "Content-Type: message/rfc822"),
    part("JVBE\r\nRi0x\r\n", "Content-Type: application/pdf", `${CTE}: base64`),
  ]),
);

describe("CRs before an LF", () => {
  it.each([2, 3, 50, 998])("are one line end where there are %i, however cut", async (count) => {
    const wanted = await repair(MESSAGE);
    const message = MESSAGE.replaceAll("\r", "\r".repeat(count));
    for (const chunkSize of [1, 2, 3, 7, 1000, 65_536]) {
      const found = await repair(message, { chunkSize });
      expect(found.text).toBe(wanted.text);
      expect(new Set(found.repairs)).toEqual(new Set(["line-ends", ...wanted.repairs]));
    }
  });

  it("are one line end where a block of the spool ends among them", async () => {
    for (let size = 65_490; size < 65_540; size += 1) {
      const filler = "x".repeat(size).replace(/x{70}/g, `${"x".repeat(69)}\n`);
      const second = part("\xe9", "Content-Type: text/html");
      const tail = `\r\n--b\r\n${second}\r\n--b--\r\n`;
      const head = plain(`--b\r\n\r\n${filler}`, "Content-Type: multipart/mixed; boundary=b");
      expect((await repair(head + convertedTwice(tail))).hash).toBe(
        (await repair(head + tail)).hash,
      );
    }
  });

  it("are one line end after a byte-order mark and an mbox line", async () => {
    const message = convertedTwice(`\xef\xbb\xbfFrom ann Mon\r\n${plain("a\r\n")}`);
    expect((await repair(message)).text).toBe(plain("a\r\n"));
  });

  it("are one line end inside multipart/signed, which restores what was signed", async () => {
    const message = mime(multipart("signed", [part("a\r\nb", "X-Kept: 1"), part("signature")]));
    expect((await repair(convertedTwice(message))).text).toBe(message);
  });

  it("are not taken into a binary part from the line end before its boundary", async () => {
    const message = mime(multipart("mixed", [part("\0a\r", `${CTE}: binary`)]));
    expect((await repair(convertedTwice(message))).text).toBe((await repair(message)).text);
  });

  it("end a soft line break", async () => {
    const decoded = decodeContent(inChunks(bytes("41=\r\r\n11= \r\r\r\n!"), 1), "quoted-printable");
    expect(String(await gather(decoded))).toBe("4111!");
  });

  it("are read as by one pattern over the whole text", async () => {
    const pieces = fc.constantFrom("a", "\r", "\n", "\r\r\n", "\r".repeat(997));
    const sizes = fc.integer({ min: 1, max: 1500 });
    const property = fc.asyncProperty(fc.array(pieces), sizes, async (some, size) => {
      const text = some.join("");
      const found = await gather(toCrlf(inChunks(bytes(text), size)));
      expect(String(found)).toBe(text.replace(/\r{0,998}\n|\r/g, "\r\n"));
    });
    await fc.assert(property, FUZZ);
  });
});

it("keeps a bare CR apart from the empty line that is written after it", async () => {
  const type = "Content-Type: multipart/digest; boundary=b";
  const { body } = await repair(plain("--b\r\r\xe9\r--b--\r", type));
  expect(body).toBe((await repair(plain("--b\n\n\xe9\n--b--\n", type))).body);
  const relabelled = await repair(
    plain(`--b\rContent-Type: multipart/mixed; boundary=b\r\xe9\r--b--\r`, type),
  );
  expect(relabelled.body).toBe(
    lines("--b", "Content-Type: multipart/mixed; boundary=b", "", "%E9", "--b--"),
  );
});

it("keeps the closing delimiter of an empty multipart that reuses its parent's boundary", async () => {
  const type = "Content-Type: multipart/mixed; boundary=a";
  const inner = part(lines("x".repeat(999), "--a--"), type);
  const later = part("ascii", `${CTE}: 8bit`);
  const once = await repair(plain(`--a\r\n${inner}--a\r\n${later}\r\n--a--\r\n\xe9\r\n`, type));
  expect(once.body.match(/^--a.*/gm)).toEqual(["--a", "--a--", "--a", "--a--"]);
  expect(await repair(once.text)).toMatchObject({ text: once.text, repairs: [] });
});
