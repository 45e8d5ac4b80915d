import { createPublicKey } from "node:crypto";
import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { domainsSchema } from "../../src/config/domains.js";
import { withOrigin } from "../../src/config/values.js";
import { inspectKeyring, requireSomeKey } from "../../src/keys/keyring.js";
import { ed25519Key, rsaKey } from "../support/keys.js";
import { scratchFolder } from "../support/scratch.js";

const { key, pem } = rsaKey();
const publicPem = createPublicKey(key).export({ type: "spki", format: "pem" });

function folderWith(files: Record<string, string | Buffer>) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: 0o600 });
  }
  return folder;
}

function load(folder: string, given, overrides = []) {
  const origin = { folder, env: { KEY: pem, PASS: "open" } };
  const domains = withOrigin(origin, () => domainsSchema.parse(given));
  return inspectKeyring({ folder, domains, overrides }).then(requireSomeKey);
}

const names = (signing) => signing.signers.map(({ selector, domain }) => `${selector} ${domain}`);

test("the nearest configured domain that takes subdomains signs, by whole labels", async () => {
  const keyring = await load(folderWith({ "example.com/s1.pem": pem }), {
    "Example.COM.": {},
    "news.example.com": {},
    "shop.example.com": { subdomains: false },
    "example.org": { subdomains: false },
  });
  const expected = {
    "example.com": "example.com",
    "a.b.example.com": "example.com",
    "eu.news.example.com": "news.example.com",
    "shop.example.com": "shop.example.com",
    "eu.shop.example.com": "example.com",
    "www.example.org": undefined,
    "notexample.com": undefined,
    "example.com.other.test": undefined,
  };
  expect(Object.keys(expected).map((from) => keyring.domainFor(from))).toEqual(
    Object.values(expected),
  );
});

test("each selector signs with its domain's settings, or a stream's in their place", async () => {
  const folder = folderWith({ "example.com/01.pem": pem, "example.com/e1.pem": ed25519Key().pem });
  const signing = { canonicalization: { header: "relaxed", body: "relaxed" }, expires: 1000 };
  const settings = {
    selectors: ["01", "e1"],
    expires: "2d",
    identity: "@example.com",
    oversign: "To",
  };
  const keyring = await load(folder, { "example.com": settings }, [{ signing }]);
  const common = { identity: "@example.com", policy: { oversign: ["to"] } };
  const own = {
    ...common,
    canonicalization: { header: "simple", body: "simple" },
    expiresIn: 172_800_000,
  };
  expect(keyring.signingFor("example.com")).toMatchObject({
    signers: [
      { ...own, selector: "01" },
      { ...own, selector: "e1" },
    ],
  });
  expect(keyring.signingFor("example.com", signing).signers[0]).toMatchObject({
    ...common,
    canonicalization: signing.canonicalization,
    expiresIn: 1000,
  });
  expect([...keyring.faults, ...keyring.warnings]).toEqual([]);
});

test("a key may be in a shared file, in the settings, in the environment or encrypted", async () => {
  const locked = key.export({
    type: "pkcs8",
    format: "pem",
    cipher: "aes-128-cbc",
    passphrase: "open",
  });
  const sources = [
    "shared.key",
    "file:shared.key",
    pem,
    "${KEY}",
    key.export({ type: "pkcs1", format: "der" }).toString("base64"),
    { inline: locked, passphrase: "open" },
    { file: "locked.key", passphrase: "${PASS}" },
  ];
  const domains = Object.fromEntries(
    sources.map((k, index) => [`d${index}.test`, { keys: { k } }]),
  );
  const keyring = await load(folderWith({ "shared.key": pem, "locked.key": locked }), domains);
  expect(keyring.faults).toEqual([]);
  for (const domain of Object.keys(domains)) {
    expect(keyring.signingFor(domain).signers[0].key.publicKey.equals(createPublicKey(key))).toBe(
      true,
    );
  }
});

describe("a bad key", () => {
  test("holds up its own domain alone, even beside a good key", async () => {
    const folder = folderWith({
      "a.test/s1.pem": pem,
      "b.test/s1.pem": pem,
      "b.test/s2.pem": publicPem,
    });
    const keyring = await load(folder, { "a.test": {}, "b.test": { selectors: ["s1", "s2"] } });
    const cause = expect.stringContaining(`${join(folder, "b.test", "s2.pem")} holds a public key`);
    expect(names(keyring.signingFor("a.test"))).toEqual(["s1 a.test"]);
    expect(keyring.signingFor("b.test")).toEqual({ kind: "broken", cause });
    expect(keyring.faults).toEqual([cause]);
  });

  test("stops start-up where it is the only one", async () => {
    await expect(load(scratchFolder(), { "a.test": {} })).rejects.toThrow(
      /No key can be loaded.*s1\.pem: it does not exist.*keygen --domain a\.test --selector s1/s,
    );
  });

  test("in the settings is named by its place, and never shown", async () => {
    const loading = load(scratchFolder(), { "a.test": { keys: { s1: pem.slice(0, 500) } } });
    await expect(loading).rejects.toThrow(
      /domains\.a\.test\.keys\.s1 holds a key that is cut[^+/]*$/,
    );
  });
});

describe("a stream's selector", () => {
  const files = { "a.test/s1.pem": pem, "a.test/news.pem": pem, "b.test/s1.pem": pem };
  const domains = { "a.test": {}, "b.test": {} };
  const signing = { selectors: ["news"] };

  test("signs under the domains that have it, and the rest keep their own", async () => {
    const keyring = await load(folderWith(files), domains, [{ signing }]);
    expect(names(keyring.signingFor("a.test", signing))).toEqual(["news a.test"]);
    expect(names(keyring.signingFor("b.test", signing))).toEqual(["s1 b.test"]);
    expect(keyring.faults).toEqual([]);
  });

  test.each([
    ["missing under the stream's own domain", files, { domain: "eu.b.test", signing }],
    ["unreadable", { ...files, "b.test/news.pem": publicPem }, { signing }],
    ["under no domain at all", files, { signing: { selectors: ["nwes"] } }],
  ])("holds up that stream alone where it is %s", async (_, content, stream) => {
    const keyring = await load(folderWith(content), domains, [stream]);
    expect(keyring.signingFor("b.test", stream.signing).kind).toBe("broken");
    expect(names(keyring.signingFor("b.test"))).toEqual(["s1 b.test"]);
    expect(keyring.faults).toHaveLength(1);
  });
});

test("a pending domain does not sign, but its key is listed", async () => {
  const keyring = await load(folderWith({ "a.test/s1.pem": pem }), { "a.test": { pending: true } });
  expect(keyring.signingFor("a.test")).toEqual({ kind: "pending" });
  expect(keyring.keys).toMatchObject([{ domain: "a.test", selector: "s1" }]);
});

describe("warnings", () => {
  test("a key under 1024 bits signs only with allowWeak", async () => {
    const weak = rsaKey("weak", 768).pem;
    const folder = folderWith({ "a.test/s1.pem": weak, "b.test/s1.pem": weak });
    const keyring = await load(folder, { "a.test": {}, "b.test": { allowWeak: true } });
    expect(keyring.signingFor("a.test").cause).toMatch(/768-bit.*allowWeak: true/);
    expect(keyring.signingFor("b.test").kind).toBe("sign");
    expect(keyring.warnings).toEqual([expect.stringMatching(/b\.test.s1\.pem is a 768-bit key/)]);
  });

  test.each([
    [rsaKey("small", 1024).pem, {}, "1024-bit key"],
    [pem, { hash: "sha1", allowWeak: true }, "SHA-1"],
    [ed25519Key().pem, {}, "Ed25519 alone"],
  ])("a doubtful key signs, with a warning: %#", async (content, settings, warning) => {
    const keyring = await load(folderWith({ "a.test/s1.pem": content }), { "a.test": settings });
    expect(keyring.signingFor("a.test").kind).toBe("sign");
    expect(keyring.warnings).toEqual([expect.stringContaining(warning)]);
  });

  test.skipIf(process.platform === "win32")("a key that others can read draws one", async () => {
    const folder = folderWith({ "a.test/s1.pem": pem });
    chmodSync(join(folder, "a.test/s1.pem"), 0o644);
    const { warnings } = await load(folder, { "a.test": {} });
    expect(warnings).toEqual([
      expect.stringContaining("s1.pem can be read by other users (mode 0644)"),
    ]);
  });
});

test.each([
  [{ selectors: [] }, "must name a selector"],
  [{ selectors: ["s1", "S1"] }, "each selector once"],
  [{ selectors: "../s1" }, "letters, digits and hyphens"],
  [{ canonicalization: "relaxed/strict" }, "simple or relaxed"],
  [{ headers: "From:To" }, "one header's name"],
  [{ identity: "@other.test" }, "must be at a.test"],
  [{ hash: "sha1" }, "allowWeak: true"],
  [{ keys: { s1: { file: "a", inline: "b" } } }, "not both"],
])("a domain's settings may not be %j", (settings, message) => {
  expect(domainsSchema.safeParse({ "a.test": settings }).error?.issues[0].message).toContain(
    message,
  );
});

test("one word of canonicalization stands for header and body alike", () => {
  const domains = domainsSchema.parse({ "a.test": { canonicalization: "Relaxed" } });
  expect(domains.get("a.test")?.canonicalization).toEqual({ header: "relaxed", body: "relaxed" });
});
