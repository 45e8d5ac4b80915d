import { expect, it } from "vitest";
import { repair, utf8 } from "../support/repair.js";

it.each([
  ["j@x.test\u00a0", "j@x.test"],
  ['"Jörg" j@x.test', "=?utf-8?Q?J=C3=B6rg?= j@x.test"],
  ["<j@x.test> Jörg", "<j@x.test> =?utf-8?Q?J=C3=B6rg?="],
  ["(Jörg <j@x.test>, <b@x.test>", "=?utf-8?B?KErDtnJn?= <j@x.test>, <b@x.test>"],
])("encodes the name and keeps the address in the ill-formed To: %s", async (given, mended) => {
  const { header, utf8Header } = await repair(utf8(`To: ${given}\r\n\r\n`));
  expect([header, utf8Header]).toEqual([`To: ${mended}\r\n\r\n`, false]);
});

it("encodes the name that is left where an 8-bit address too long for a line is cut", async () => {
  const once = await repair(utf8(`To: é${"x".repeat(995)}ann@example.com\r\n\r\n`));
  expect(once.utf8Header).toBe(false);
  expect((await repair(once.text)).text).toBe(once.text);
});

it.each(["X-A>B", "X-A,B", "X-A;B"])(
  "never folds an overlong field inside its name, %s",
  async (name) => {
    const { header } = await repair(`${name}:${"x".repeat(995)}\r\n\r\n`);
    const again = await repair(header);
    expect(header.slice(0, name.length + 1)).toBe(`${name}:`);
    expect(again.header).toBe(header);
  },
);
