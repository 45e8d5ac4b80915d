import { expect, it } from "vitest";
import { parsePath } from "../../../src/smtp/server/path.js";

it.each([
  ["MAIL FROM: Ann Lee <ann@example.com> SIZE=5", "ann@example.com", { SIZE: "5" }],
  ['MAIL FROM:<ann@example.com> ENVID=">', "ann@example.com", { ENVID: '">' }],
  ["MAIL FROM:root AUTH=<>", "root", { AUTH: "<>" }],
])("finds the address in %s", (command, address, parameters) => {
  expect(parsePath("MAIL", Buffer.from(command))).toEqual({ address, parameters });
});

it.each(['"a b>,c"@example.com', '"<\\" "@example.com'])("says why it refuses <%s>", (address) => {
  const command = Buffer.from(`RCPT TO:<${address}>`);
  expect(() => parsePath("RCPT", command)).toThrow("501 5.1.3 The address holds an angle bracket");
});
