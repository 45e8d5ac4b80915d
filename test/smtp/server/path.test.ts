import { expect, it } from "vitest";
import { parsePath } from "../../../src/smtp/server/path.js";

it.each([
  ["MAIL FROM: Ann Lee <ann@example.com> SIZE=5", "ann@example.com", { SIZE: "5" }],
  ['MAIL FROM:<"a b>,c"@example.com> SIZE=5', '"a b>,c"@example.com', { SIZE: "5" }],
  ['MAIL FROM:<"<\\"> "@example.com>', '"<\\"> "@example.com', {}],
  ['MAIL FROM:<ann@example.com> ENVID=">', "ann@example.com", { ENVID: '">' }],
  ["MAIL FROM:root AUTH=<>", "root", { AUTH: "<>" }],
])("finds the address in %s", (command, address, parameters) => {
  expect(parsePath("MAIL", Buffer.from(command))).toEqual({ address, parameters });
});
