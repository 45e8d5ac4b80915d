import { describe, expect, it } from "vitest";
import { decodeWords } from "../../src/message/encoded-words.js";
import { formatDate, makeField, textField } from "../../src/message/field.js";
import { parameterised, parameterText } from "../../src/message/parameters.js";
import { withRequiredFields } from "../../src/message/required-fields.js";

describe("a field that we write", () => {
  it("stays one field whatever its value holds", () => {
    const { raw } = makeField("X-Note", "a\r\nBcc: b\nc\rd\0e\r\n\r\n");
    expect(String(raw)).toBe("X-Note: a Bcc: b c d e\r\n");
  });

  it("needs a proper name", () => {
    expect(() => makeField("A: b\r\nC", "d")).toThrow("is not a field name");
  });

  it("keeps encoded words within 76 columns, and characters whole", () => {
    const lines = String(textField("Subject", "😀é".repeat(40)).raw)
      .trimEnd()
      .split("\r\n");
    expect(Math.max(...lines.map((line) => line.length))).toBeLessThanOrEqual(76);
    const alone = lines.map((line) => decodeWords(line.slice(line.indexOf("=?"))));
    expect(alone.join("")).toBe("😀é".repeat(40));
  });

  it("gives dates in UTC", () => {
    expect(formatDate(Date.UTC(2026, 0, 5, 9, 8, 7))).toBe("Mon, 05 Jan 2026 09:08:07 +0000");
  });

  it("is not added where the message has its own Date and Message-ID", () => {
    const header = [makeField("DATE", "today"), makeField("Message-Id", "<1@a>")];
    expect(withRequiredFields(header, { now: 0, domain: "example.com" })).toBe(header);
  });
});

describe("decoding", () => {
  it.each([
    ["=?ISO-8859-1?Q?a?= b", "a b"],
    ["=?ISO-8859-1?Q?a?=  =?ISO-8859-2?Q?_b?=", "a b"],
    ["=?utf-8?Q?=C3?= =?utf-8?Q?=A9?=", "é"],
    ["=?windows-1252*en?Q?=80?=", "€"],
    ["=?iso-2022-jp?B?GyRCRnwbKEI=?= =?iso-2022-jp?B?GyRCS1wbKEI=?=", "日本"],
    ["=?nonsense?Q?caf=E9?=", "café"],
    ["=?utf-8?X?a?=", "=?utf-8?X?a?="],
  ])("reads %s", (value, text) => {
    expect(decodeWords(value)).toBe(text);
  });

  it.each([
    ['Text/Plain (note); NAME = "a;\\"b"', 'a;"b'],
    ["text/plain; name=a.txt (a comment)", "a.txt"],
    ["text/plain; name=report(1).pdf; b=c", "report(1).pdf"],
    ["text/plain; name=plain; name*=iso-8859-1'en'caf%E9", "café"],
    ["text/plain; name*1=%41; name*0*=utf-8''%C3%A9", "é%41"],
    ['text/plain; name="=?utf-8?Q?caf=C3=A9?="', "café"],
  ])("reads the parameter of %s", (value, text) => {
    const type = parameterised([makeField("Content-Type", value)], "content-type")!;
    expect([type.value, parameterText(type.parameters.get("name")!)]).toEqual(["text/plain", text]);
  });
});
