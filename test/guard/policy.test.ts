import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { compileFilter } from "../../src/guard/filter.js";
import { readPolicyFile, parsePolicy } from "../../src/guard/policy.js";
import { scratchFolder } from "../support/scratch.js";
import { filterText, filtered } from "./engine.js";

function saved(files: Record<string, string | Uint8Array>) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return join(folder, "policy");
}

const apply = (file: string, text: string) =>
  filterText(compileFilter(readPolicyFile(file)), text, "").filteredText;
const ssn = (strategy: object) => ({ identifiers: { ssn: { ssnFilterStrategies: [strategy] } } });

describe("a policy", () => {
  it("gives the spans of the Phileas manuals", () => {
    const { filteredText, spans } = filtered(
      { ssn: {}, emailAddress: {} },
      "My SSN is 123-45-6789 and email is john@example.com.",
    );
    expect(filteredText).toBe(
      "My SSN is {{{REDACTED-ssn}}} and email is {{{REDACTED-email-address}}}.",
    );
    expect(spans).toMatchObject([
      { filterType: "ssn", characterStart: 10, characterEnd: 21 },
      { filterType: "email-address", characterStart: 35, characterEnd: 51, confidence: 1 },
    ]);
  });

  it.each([
    ["YAML with an empty entry", "identifiers:\n  ssn:\n"],
    [
      "JSON with tabs",
      JSON.stringify(
        {
          identifiers: {
            ssn: {},
            url: { requireHttpWwwPrefix: true },
            zipCode: { requireDelimiter: false },
          },
        },
        null,
        "\t",
      ),
    ],
    ["UTF-16", Buffer.from('\ufeff{"identifiers":{"ssn":{}}}\r\n', "utf16le")],
  ])("may be %s", (_, policy) => {
    expect(apply(saved({ policy }), "123-45-6789")).toBe("{{{REDACTED-ssn}}}");
  });

  it("reads terms from files beside it, and a key from the environment", () => {
    vi.stubEnv("GUARD_KEY", "ab".repeat(32));
    onTestFinished(() => void vi.unstubAllEnvs());
    const dictionaries = [
      { files: ["names"], dictionaryFilterStrategies: [{ strategy: "CRYPTO_REPLACE" }] },
    ];
    const policy = JSON.stringify({
      crypto: { key: "env:GUARD_KEY" },
      ignored: [{ files: ["fine"] }],
      identifiers: { dictionaries },
    });
    expect(
      apply(saved({ policy, names: "\ufeffAlice \r\n\r\nBob\r\n", fine: "bob" }), "Alice, Bob"),
    ).toMatch(/^\{\{[\w+/=]+\}\}, Bob$/);
  });

  it("is refused where a dictionary's file is empty", () => {
    const policy = "identifiers: { dictionaries: [{ files: names }] }";
    expect(() => readPolicyFile(saved({ policy, names: "\r\n" }))).toThrow(/names is empty/);
  });

  it("names the line of a mistake", () => {
    expect(() =>
      readPolicyFile(saved({ policy: "identifiers:\n  ssn: {}\n  creditCards: {}" })),
    ).toThrow(/line 3: identifiers.creditCards .*"creditCard"/);
  });

  it.each([
    ['// Cards only\n{ "identifiers": {} }', 1],
    ['{\r\n  // Cards only\r\n  "identifiers": {}\r\n}', 2],
    ['{\n"identifiers": {\n"ssn": {} /* for HR */ } }', 3],
    ['{ "identifiers": { "dictionaries": [{ "terms": [\n// staff\n"Ann" ] }] } }', 2],
    ['{ "identifiers": {} }\n// The end', 2],
  ])("in JSON is refused for a comment, with its line: %j", (policy, line) => {
    expect(() => readPolicyFile(saved({ policy }))).toThrow(
      new RegExp(`line ${line}: /[/*] starts a comment, and JSON has no comments`),
    );
  });

  it("may have the marks of a comment in its values", () => {
    const policy = `# a // b\n{ "description": "a \\" // b", name: 'c /* d', ignored: [http://e], identifiers: { ssn: {} } }`;
    expect(apply(saved({ policy }), "123-45-6789")).toBe("{{{REDACTED-ssn}}}");
  });

  it.each<[object, RegExp]>([
    [{ identifiers: { phEye: [{}] } }, /only a policy file may use phEye/],
    [{ identifiers: { surname: {} } }, /identifiers.surname asks for a list of names/],
    [ssn({ condition: "population < 20000" }), /population, which is only for zipCode/],
    [ssn({ condition: 'token == "a" or token == "b"' }), /condition cannot be read/],
    [ssn({ condition: "confidence > 1 and" }), /condition cannot be read/],
    [ssn({ strategy: "FPE_ENCRYPT_REPLACE" }), /FPE_ENCRYPT_REPLACE/],
    [ssn({ strategy: "SHIFT_DATE" }), /only for date/],
    [ssn({ strategy: "CRYPTO_REPLACE" }), /needs crypto.key/],
    [{ identifiers: { identifiers: [{ pattern: "(a)\\1" }] } }, /pattern must be in RE2/],
    [
      { identifiers: { identifiers: [{ pattern: "a", groupNumber: 1 }] } },
      /groupNumber names a group/,
    ],
    [
      { identifiers: { dictionaries: [{ terms: ["a"], fuzzy: true }] } },
      /fuzzy is supported only as false/,
    ],
    [{ identifiers: { dictionaries: [{ files: ["names"] }] } }, /only a policy file may name/],
    [{ name: "empty" }, /identifiers is missing/],
  ])("is refused by name: %j", (policy, message) => {
    expect(() => parsePolicy(policy)).toThrow(message);
  });

  it("passes over disabled types, and ignored terms and patterns", () => {
    const identifiers = {
      ssn: { enabled: false },
      emailAddress: { ignored: ["noreply@example.com"] },
      creditCard: { ignored: ["4111111111111111"] },
    };
    const text =
      "123-45-6789, NoReply@example.com, ann@corp.example, 4111-1111-1111-1111 cvv 123, ";
    const rest = { ignoredPatterns: [{ name: "ours", pattern: ".*@corp\\.example" }] };
    expect(filtered(identifiers, `${text}ann@corp.example.org`, "", rest).filteredText).toBe(
      `${text}{{{REDACTED-email-address}}}`,
    );
  });

  it("matches dictionary terms as whole words, in any case, the longest first", () => {
    const dictionaries = [
      {
        terms: ["John", "Acme", "Acme Corp", "top-secret", "Zoë", "機密"],
        dictionaryFilterStrategies: { redactionFormat: "#" },
      },
    ];
    expect(
      filtered(
        { dictionaries },
        "JOHN Johnson, Acme\r\nCorp, Acme Inc, top-secret top, zoë Zoëlle, 社外機密です",
      ).filteredText,
    ).toBe("# Johnson, #, # Inc, # top, # Zoëlle, 社外#です");
  });

  it("runs custom patterns in linear time, with their label and group", () => {
    const identifierFilterStrategies = { redactionFormat: "<%l>" };
    const identifiers = [
      {
        pattern: "mrn (\\d+)",
        caseSensitive: false,
        groupNumber: 1,
        classification: "record",
        identifierFilterStrategies,
      },
      { pattern: "(a+)+b" },
    ];
    const run = "a".repeat(5000);
    expect(filtered({ identifiers }, `😀 MRN 42 ${run}`).filteredText).toBe(
      `😀 MRN <record> ${run}`,
    );
  });
});

describe("overlapping values", () => {
  const text = "https://example.com/?to=ann@example.com";

  it("resolve to the one that holds the other", () => {
    expect(filtered({ url: {}, emailAddress: {} }, text).filteredText).toBe("{{{REDACTED-url}}}");
  });

  it("are not hidden by one that is let through", () => {
    const url = { urlFilterStrategies: { strategy: "SAME" } };
    expect(filtered({ url, emailAddress: {} }, text).filteredText).toBe(
      "https://example.com/?to={{{REDACTED-email-address}}}",
    );
  });

  it("leave nothing of either where they cross", () => {
    expect(
      filtered(
        { dictionaries: [{ terms: ["Main St Bank"] }], streetAddress: {} },
        "at 123 Main St Bank.",
      ).filteredText,
    ).toBe("at {{{REDACTED-dictionary}}}.");
  });
});
