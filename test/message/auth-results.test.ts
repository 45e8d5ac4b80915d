import fc from "fast-check";
import { expect, it } from "vitest";
import { reverseName } from "../../src/check/auth/reverse-dns.js";
import { formatResults, receiverResults } from "../../src/message/auth-results.js";
import { parseHeader } from "../../src/message/header.js";

const read = (...values: string[]) =>
  receiverResults(
    parseHeader(Buffer.from(values.map((it) => `Authentication-Results: ${it}\r\n`).join(""))),
  );

const briefly = (...values: string[]) =>
  read(...values)?.results.map(({ method, result }) => `${method}=${result}`);

it("reads comments, quoted text, versions and spaces around the equals sign", () => {
  const value =
    'mx.example.net 1;\r\n dkim/1 = Pass (a; b=c) reason="x; spf=fail" header.i=@example.com header.b=ab/c=;\r\n' +
    " spf=pass (domain of a@b) smtp.mailfrom=ann@example.com";
  expect(read(value)).toEqual({
    server: "mx.example.net",
    results: [
      {
        method: "dkim",
        result: "pass",
        properties: { reason: "x; spf=fail", "header.i": "@example.com", "header.b": "ab/c=" },
      },
      { method: "spf", result: "pass", properties: { "smtp.mailfrom": "ann@example.com" } },
    ],
  });
});

it("reads a field that names no server, as Microsoft 365 writes it", () => {
  const value =
    "spf=pass (sender IP is 192.0.2.1) smtp.mailfrom=example.com; dkim=pass header.d=example.com;dmarc=pass action=none header.from=example.com;compauth=pass reason=100";
  expect(read(value)?.server).toBe("");
  expect(briefly(value, "dkim=none")).toEqual([
    "spf=pass",
    "dkim=pass",
    "dmarc=pass",
    "compauth=pass",
  ]);
});

it("believes only the topmost server", () => {
  const fields = [
    "mx.test; spf=pass",
    "mx.test; dkim=fail",
    "hop.test; none",
    "mx.test; dkim=pass",
  ];
  expect(briefly(...fields)).toEqual(["spf=pass", "dkim=fail"]);
  expect(briefly("mx.test; none")).toEqual([]);
  expect(read()).toBeUndefined();
});

it("writes any value so that it adds no result and no field", () => {
  const pieces = fc.constantFrom(";", '"', "\\", "(", ")", "\r\n", " ", "dkim=pass", "é", "=");
  const property = fc.property(fc.string({ unit: pieces }), (text) => {
    const results = [
      { method: "dkim", result: "fail", properties: { "header.d": text } },
      { method: "spf", result: "none", properties: {} },
    ];
    const header = parseHeader(Buffer.from(formatResults({ server: "mx.test", results })));
    expect(header).toHaveLength(1);
    expect(receiverResults(header)?.results.map(({ result }) => result)).toEqual(["fail", "none"]);
  });
  fc.assert(property, { seed: 8601 });
});

it("names an address in the reverse tree", () => {
  expect(reverseName("192.0.2.1")).toBe("1.2.0.192.in-addr.arpa");
  expect(reverseName("2001:DB8::a1")).toBe(`1.a.${"0.".repeat(22)}8.b.d.0.1.0.0.2.ip6.arpa`);
});
