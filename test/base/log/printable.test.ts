import { expect, it } from "vitest";
import { printableJson } from "../../../src/base/log/printable.js";

it("keeps JSON's layout and value, and nothing in it that could steer a terminal", () => {
  const value = { "to\u202e": "a\u009b2J\u001b\n\u2028\u2066\\\u007fé" };
  const json = printableJson(JSON.stringify(value, undefined, 2));
  expect(json).toBe('{\n  "to\\u202e": "a\\u009b2J\\u001b\\n\\u2028\\u2066\\\\\\u007fé"\n}');
  expect(JSON.parse(json)).toEqual(value);
});
