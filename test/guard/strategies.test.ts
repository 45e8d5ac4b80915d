// Most of these are the worked examples of the manuals for Phileas and for card masking.
import { createDecipheriv, createHash, randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import { compileFilter } from "../../src/guard/filter.js";
import { parsePolicy } from "../../src/guard/policy.js";
import { filterText, filtered, found, replaced } from "./engine.js";

const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");
const MASK = { strategy: "MASK" };

describe("strategies", () => {
  it.each<[string, object, string, string]>([
    ["age", {}, "The patient is 45 years old.", "The patient is {{{REDACTED-age}}}."],
    ["ssn", { redactionFormat: "[%t %v $&]" }, "123-45-6789", "[ssn 123-45-6789 $&]"],
    [
      "ssn",
      { strategy: "STATIC_REPLACE", staticReplacement: "XXX-XX-XXXX" },
      "Patient SSN: 123-45-6789.",
      "Patient SSN: XXX-XX-XXXX.",
    ],
    ["ssn", { strategy: "HASH_SHA256_REPLACE" }, "123-45-6789", sha256("123-45-6789")],
    ["ssn", { strategy: "SAME" }, "123-45-6789", "123-45-6789"],
    ["emailAddress", MASK, "Reach us at support@example.com.", `Reach us at ${"*".repeat(19)}.`],
    ["ssn", { ...MASK, maskCharacter: "#", maskLength: 3 }, "123-45-6789", "###"],
    ["zipCode", { ...MASK, unmaskedStart: 6, unmaskedEnd: 4 }, "90210", "*****"],
    ["creditCard", { strategy: "LAST_4" }, "5500-0000-0000-0004", "0004"],
    [
      "creditCard",
      { ...MASK, maskCharacter: "X", unmaskedStart: 6, unmaskedEnd: 4 },
      "my card is 4111 1111 1111 1111 maybe",
      "my card is 411111XXXXXX1111 maybe",
    ],
    [
      "creditCard",
      { ...MASK, unmaskedEnd: 4 },
      "my card is 4111*1111*1111*1111 maybe",
      "my card is ************1111 maybe",
    ],
    [
      "creditCard",
      { ...MASK, unmaskedEnd: 4 },
      "378282246310005 30569309025904",
      "***********0005 **********5904",
    ],
    [
      "creditCard",
      { ...MASK, unmaskedEnd: 4 },
      "3530111333300000 6011000000000004",
      "************0000 ************0004",
    ],
    [
      "creditCard",
      { ...MASK, unmaskedStart: 4, unmaskedEnd: 4 },
      "5500000000000004",
      "5500********0004",
    ],
    [
      "creditCard",
      { ...MASK, unmaskedEnd: 4, preserveSpacing: true },
      "3782 822463 10005",
      "**** ****** *0005",
    ],
    ["creditCard", { ...MASK, unmaskedEnd: 4, maskLength: 4 }, "5500000000000004", "****0004"],
    ["creditCard", { strategy: "TRUNCATE" }, "4111111111111111", "4111************"],
    ["ssn", { strategy: "TRUNCATE", truncateDirection: "TRAILING" }, "123-45-6789", "*******6789"],
    ["zipCode", { strategy: "TRUNCATE", truncateDigits: 2 }, "90210 90210-0110", "90*** 90***"],
    ["zipCode", { strategy: "ZERO_LEADING" }, "90210", "00010"],
    [
      "date",
      { strategy: "SHIFT_DATE", shiftYears: 1 },
      "01/15/1990, 2024-02-29",
      "01/15/1991, 2025-02-28",
    ],
    [
      "date",
      { strategy: "SHIFT_DATE", shiftDays: 17 },
      "January 15, 1990; 15th Dec 1990",
      "February 1, 1990; 1st Jan 1991",
    ],
    [
      "date",
      { strategy: "SHIFT_DATE", shiftMonths: -1 },
      "31/03/2021 1/5/21",
      "28/02/2021 12/5/20",
    ],
  ])("%s with %j", (key, strategy, text, expected) => {
    expect(replaced(key, strategy, text)).toBe(expected);
  });

  it("salts a hash on request", () => {
    const hashes = replaced(
      "ssn",
      { strategy: "HASH_SHA256_REPLACE", salt: true },
      "123-45-6789,,123-45-6789",
    ).split(",,");
    expect(new Set([...hashes, sha256("123-45-6789")]).size).toBe(3);
  });

  it("invents one value of the same form for each value and context", () => {
    const filter = compileFilter(
      parsePolicy({
        identifiers: { ssn: { ssnFilterStrategies: { strategy: "RANDOM_REPLACE" } } },
      }),
    );
    const invented = (context: string) => filterText(filter, "123-45-6789", context).filteredText;
    expect(invented("a")).toMatch(/^\d{3}-\d\d-\d{4}$/);
    expect(invented("a")).toBe(invented("a"));
    expect(new Set([invented("a"), invented("b"), "123-45-6789"]).size).toBe(3);
  });

  it("never invents a card that could be someone's", () => {
    const invented = Array.from({ length: 200 }, () =>
      replaced("creditCard", { strategy: "RANDOM_REPLACE" }, "4111111111111111"),
    );
    expect(found("creditCard", invented.join(", "))).toEqual([]);
  });

  it("encrypts a value so that the key's holder can read it", () => {
    const key = randomBytes(32);
    const identifiers = { ssn: { ssnFilterStrategies: { strategy: "CRYPTO_REPLACE" } } };
    const { filteredText } = filtered(identifiers, "123-45-6789", "", {
      crypto: { key: key.toString("hex") },
    });
    const sealed = Buffer.from(/^\{\{(.*)\}\}$/.exec(filteredText)![1]!, "base64");
    const cipher = createDecipheriv("aes-256-gcm", key, sealed.subarray(0, 12)).setAuthTag(
      sealed.subarray(-16),
    );
    expect(
      Buffer.concat([cipher.update(sealed.subarray(12, -16)), cipher.final()]).toString(),
    ).toBe("123-45-6789");
  });
});

describe("conditions", () => {
  it("pick the first strategy that holds", () => {
    const byContext = [
      { condition: 'context == "medical"' },
      { ...MASK, condition: 'context == "internal"' },
      { strategy: "SAME" },
    ];
    const contact = (context: string) =>
      replaced("emailAddress", byContext, "Contact: john@example.com", context);
    expect(contact("medical")).toBe("Contact: {{{REDACTED-email-address}}}");
    expect(contact("public")).toBe("Contact: john@example.com");

    const byToken = [{ condition: 'token startswith "123"' }, { strategy: "HASH_SHA256_REPLACE" }];
    expect(replaced("ssn", byToken, "SSN: 123-45-6789")).toBe("SSN: {{{REDACTED-ssn}}}");
    expect(replaced("ssn", byToken, "SSN: 987-65-4321")).toBe(`SSN: ${sha256("987-65-4321")}`);
  });

  it.each([
    ["confidence == 0.9", true],
    ["CONFIDENCE >= 0.9", true],
    ["confidence > 0.9", false],
    ["confidence < 1", true],
    ["confidence <= .5", false],
    ["confidence != 0.9", false],
    ['context is "a and b"', true],
    ['context is not "a and b"', false],
    ['type == "ssn" AND token != "x"', true],
    ['type == "ssn" and token == "x"', false],
  ])("take %s as %s, and fall back on redaction", (condition, holds) => {
    expect(replaced("ssn", { strategy: "LAST_4", condition }, "123-45-6789", "a and b")).toBe(
      holds ? "6789" : "{{{REDACTED-ssn}}}",
    );
  });
});
