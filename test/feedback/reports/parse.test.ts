import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseReport } from "../../../src/feedback/reports/parse.js";
import { savedMessages } from "../../../src/feedback/reports/saved.js";
import { memoryBody } from "../../../src/message/body.js";
import { headerValue } from "../../../src/message/header.js";
import { CORPUS, missingCorpus } from "../../support/presence.js";
import { bounce, complaint, report } from "../reports.js";

const parse = (text: string) => parseReport(Buffer.from(text));
const ORIGINAL = "Message-ID: <1@example.com>\r\nSubject: News\r\n\r\nHello.\r\n";

describe.skipIf(missingCorpus())("the public corpus", () => {
  const read = (file: string) => readFileSync(`${CORPUS}/reports/${file}`);
  const entries = (): any[] => JSON.parse(read("manifest.json").toString());
  const verdict = async (file: string, change = (text: string) => text) => {
    const bytes = Buffer.from(change(read(file).toString("latin1")), "latin1");
    const { kind, recipients, status } = await parseReport(bytes);
    return { file, structured: true, kind, recipients, status };
  };

  test.each([
    ["as they are", undefined],
    ["with CRLF", (text: string) => text.replace(/\r?\n/g, "\r\n")],
  ])("agrees with the manifest on every structured report, %s", async (_, change) => {
    const structured = entries().filter((entry) => entry.structured);
    expect(structured.length).toBeGreaterThan(40);
    for (const entry of structured) expect(await verdict(entry.file, change)).toEqual(entry);
  });

  test("guesses at none of the others", async () => {
    for (const { file, kind = "other" } of entries().filter((entry) => !entry.structured)) {
      const marked = /^arf-2[234]/.test(file) ? "complaint" : file === "arf-26.eml" && "opt-out";
      expect(await verdict(file)).toMatchObject({ file, kind: marked || kind, status: null });
    }
  });

  test("reads who complained from Microsoft's variant", async () => {
    expect((await verdict("arf-22.eml")).recipients).toEqual(["kijitora@example.com"]);
  });

  test("finds both messages of an mbox", async () => {
    expect(await savedMessages("", memoryBody(read("rfc3464-28.eml")).read())).toHaveLength(2);
  });
});

test("a report of one failure and one delay names only the failure", async () => {
  const groups = [
    "Final-Recipient: rfc822; slow@example.net\r\nAction: delayed\r\nStatus: 4.4.1\r\n",
    "Action: Failed\r\nStatus: 5.1.1 (no such user)\r\nFinal-Recipient: RFC822;<gone@example.net>\r\n",
  ];
  for (const between of ["\r\n", ""]) {
    expect(await parse(report("delivery-status", groups.join(between), ORIGINAL))).toMatchObject({
      kind: "bounce",
      recipients: ["gone@example.net"],
      status: "5.1.1",
    });
  }
});

test("one recipient's status is never read as another's", async () => {
  const fields =
    "Final-Recipient: rfc822; a@example.net\r\nAction: failed\r\n\r\n" +
    "Status: 5.1.1\r\nAction: failed\r\nFinal-Recipient: rfc822; b@example.net\r\n";
  const { deliveries } = await parse(report("delivery-status", fields, ORIGINAL));
  expect(deliveries.map(({ status }) => status)).toEqual([undefined, "5.1.1"]);
});

test.each([
  ["abuse", "complaint"],
  ["Fraud (phishing)", "complaint"],
  ["auth-failure", "auth-failure"],
  ["not-spam", "other"],
  ["constructor", "other"],
])("Feedback-Type %s is %s", async (type, kind) => {
  expect((await parse(complaint(ORIGINAL, { type }))).kind).toBe(kind);
});

test("reads parts in base64, and an address in RFC 6533's escapes", async () => {
  const encoded = (type: string, text: string) =>
    `--b\r\nContent-Type: ${type}\r\nContent-Transfer-Encoding: base64\r\n\r\n${btoa(text)}\r\n`;
  const fields = "Final-Recipient: utf-8; j\\x{F6}rg@example.net\r\nAction: failed\r\n";
  const read = await parse(
    "Content-Type: multipart/report; boundary=b\r\n\r\n" +
      encoded("message/global-delivery-status", fields) +
      encoded("message/global-headers", ORIGINAL),
  );
  expect(read.recipients).toEqual(["jörg@example.net"]);
  expect(headerValue(read.original, "message-id")).toBe("<1@example.com>");
});

test("a bounce that someone attaches or quotes is not a bounce", async () => {
  const attached = `Content-Type: multipart/mixed; boundary=x\r\n\r\n--x\r\nContent-Type: message/rfc822\r\n\r\n${bounce(ORIGINAL)}\r\n--x--\r\n`;
  expect((await parse(attached)).kind).toBe("other");
  const quoted = `Auto-Submitted: auto-replied\r\n\r\n${bounce(ORIGINAL)}`;
  expect(await parse(quoted)).toMatchObject({ kind: "auto-reply", recipients: [] });
});

test("MIME past the limits is other", async () => {
  const nested = "Content-Type: message/rfc822\r\n\r\n".repeat(500);
  expect((await parse(nested)).kind).toBe("other");
});

test("a damaged complaint is never an error, and never a bounce", async () => {
  const whole = complaint(ORIGINAL);
  const cut = fc.tuple(fc.nat(whole.length), fc.nat(40), fc.string({ unit: "binary" }));
  const holds = fc.asyncProperty(cut, async ([at, length, put]) => {
    const { kind } = await parse(whole.slice(0, at) + put + whole.slice(at + length));
    expect(["complaint", "other"]).toContain(kind);
  });
  await fc.assert(holds, { seed: 6, numRuns: 300 });
});

describe("a saved file", () => {
  const saved = (bytes: Buffer) => savedMessages("a.msg", memoryBody(bytes).read());

  test("may be UTF-16, begin with an empty line, or have CR for line ends", async () => {
    const text = bounce(ORIGINAL);
    for (const bytes of [
      Buffer.from(`\ufeff${text}`, "utf16le"),
      Buffer.from(`\r\n${text}`),
      Buffer.from(text.replaceAll("\n", "")),
    ]) {
      expect((await saved(bytes)).map(String)).toEqual([text]);
    }
  });

  test("in Outlook's format is refused, with what to do", async () => {
    await expect(saved(Buffer.from("d0cf11e0a1b11ae10000", "hex"))).rejects.toThrow(
      /a\.msg.*\.eml/,
    );
  });
});
