import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { loadSettings } from "../../src/config/load.js";
import { readPrivateKey } from "../../src/keys/key-file.js";
import { sealpost, sealpostIn } from "../support/command.js";
import { rsaKey } from "../support/keys.js";
import { installation, ONE_KEY, PATTERNS, TABLES } from "./installation.js";

const keytable = "a a.test:mail:$/one.key\nnews a.test:news:$/two.key";

describe("what cannot be carried over", () => {
  it.each([
    [
      "*@b.test a",
      /^differs signing:1 .*\*@b.test with d=a.test s=mail, and Sealpost relays it unsigned/,
    ],
    ["* a", /^differs signing:1 .*set forwarding/],
    [
      "*@shop-*.a.test news",
      /^differs signing:1 .*s=news, and Sealpost signs it with d=a.test s=mail/,
    ],
    ["n[0-9]{1,}@a.test news", /^differs signing:1 .*no upper bound, so this line is left out/],
    ["n[0-9]{9}@a.test news", /^differs signing:1 .*stands for over 2000 names/],
    ["(news@a.test news", /^differs signing:1 .*ends inside a group/],
    ["news@a\\.test news", /^note signing:1 .*looks for a backslash/],
    ["*@eu.a.test a", /^differs signing:\d OpenDKIM left mail from \*@\*.a.test unsigned/],
    ["ann@a.test a:ann@%", /^differs signing:1 The i= tag/],
    ["*@b.test typo", /^differs signing:1 .*no key named "typo"/],
    ["b.test a", /^note signing:1 .*as in \*@b.test/],
    ["*@a.test news", /^note signing:2 .*an earlier line/],
    ["", /^note keytable:2 No sender uses this key/],
  ])("is listed by its line: %s", async (line, finding) => {
    const old = installation({ conf: PATTERNS, keytable, signing: `${line}\n*@a.test a` });
    expect((await old.import()).said).toContainEqual(expect.stringMatching(finding));
    expect([...loadSettings(old.settingsFile).domains.keys()]).toEqual(["a.test"]);
  });

  it("is told apart from settings with no bearing on signing", async () => {
    const conf = `${ONE_KEY}Syslog yes\nBodyLengthDB /x\nFinalPolicyScript /x\nSelecter x\nDiagnostics no\nMode v`;
    const old = installation({ conf });
    const { findings, ignored } = await old.import();
    expect(findings.map(({ line }) => line)).toEqual([5, 6, 7, 9]);
    expect(ignored).toEqual(["Syslog", "Diagnostics"]);
    expect(readFileSync(old.settingsFile, "utf8")).toMatch(/^# - .*line 5: BodyLengthDB/m);
  });

  it("includes fields that Sealpost always or never signs", async () => {
    const conf = `${ONE_KEY}SignHeaders From,Received,X-*-Id,X-*\nOmitHeaders X-Spam`;
    const { said, options } = await installation({ conf }).import();
    expect(options.headers).toEqual(["from", "x-*"]);
    expect(said.join()).toMatch(/not sign received.*not sign x-\*-id.*signs x-spam/);
  });

  it("includes two keys under one selector", async () => {
    const { said } = await installation({
      conf: TABLES,
      keytable: keytable.replace(":news:", ":mail:"),
      signing: "a.test a\nnews@a.test news",
    }).import();
    expect(said).toEqual([expect.stringMatching(/^differs keytable:2 .*more than one key/)]);
  });
});

describe("InternalHosts", () => {
  it("grants relaying to no host that OpenDKIM did not plainly trust", async () => {
    const hosts = `localhost\n192.0.2.0/24\n[2001:db8::]/48\n10.0.0.0/8\n!10.1.2.3\n0.0.0.0/0\n*.a.test\n192.168.0.1/24`;
    const old = installation({ conf: `${ONE_KEY}InternalHosts refile:$/hosts`, hosts });
    const { findings } = await old.import();
    const { networks } = loadSettings(old.settingsFile).access;
    expect(networks.map(({ network }) => network.text)).toEqual([
      "127.0.0.1",
      "::1",
      "192.0.2.0/24",
      "2001:db8::/48",
    ]);
    const leftOut = findings.filter(({ kind }) => kind === "differs");
    expect(leftOut.map(({ line }) => line)).toEqual([4, 5, 6, 7, 8]);
  });
});

describe("keys and domains", () => {
  it("keeps SHA-1 signing, and says that receivers refuse it", async () => {
    const old = installation({ conf: `${ONE_KEY}SignatureAlgorithm rsa-sha1` });
    expect((await old.import()).said.join()).toContain("RFC 8301");
    const domain = loadSettings(old.settingsFile).domains.get("a.test");
    expect(domain).toMatchObject({ hash: "sha1", allowWeak: true, subdomains: false });
  });

  it("takes the domains of a wildcard from the user", async () => {
    const old = installation({ conf: `${ONE_KEY}Domain *` });
    await expect(old.import()).rejects.toThrow(/no domain that.*--domain/s);
    expect((await old.import({ domains: ["b.test"] })).keys).toMatchObject([{ domain: "b.test" }]);
  });

  it("does not take the name of a key for a domain", async () => {
    const old = installation({
      conf: PATTERNS,
      keytable: "s._domainkey.a.test %:s:$/one.key",
      signing: "*a.test s._domainkey.a.test",
    });
    expect((await old.import()).keys).toMatchObject([{ domain: "a.test" }]);
  });

  it("reads files that Windows saved, under BaseDirectory", async () => {
    const conf =
      "\ufeffBaseDirectory $/sub\r\nDomain file:list # ours\r\nSelector 01\r\nKeyFile ../two.key\r\n";
    const old = installation({ conf, "sub/list": "\ufeffa.test\r\n\r\nb.test\r\n" });
    await old.import();
    const key = await readPrivateKey(join(old.folder, "new/keys/b.test/01.pem"));
    expect(key.equals(rsaKey("two").key)).toBe(true);
  });
});

describe("an import that fails", () => {
  it.each([
    ["Syslog yes", /sets no Domain/],
    ["Include $/conf", /line 1: Include nests/],
    [`${ONE_KEY}KeyFile $/gone`, /line 4: Cannot read the key .*--map/],
    [`${ONE_KEY}Canonicalization loose`, /line 4: Canonicalization must/],
    [`${ONE_KEY}SignatureTTL 5d`, /line 4: SignatureTTL must/],
    [
      "KeyTable dsn:mysql://u:hunter2@db/x",
      /^(?!.*hunter2).*line 1: KeyTable is looked up in dsn:/,
    ],
    ["KeyTable a=a.test:s:hunter2\nSigningTable a.test=a", /^(?!.*hunter2).*The third field/s],
    ["KeyTable a=a.test:hunter2", /^(?!.*hunter2).*must be NAME DOMAIN:SELECTOR:KEY/],
    ["KeyTable a=a.test:s:/k\nSetupPolicyScript /x.lua", /line 2: A Lua script/],
  ])("names the line and writes nothing: %j", async (conf, error) => {
    const old = installation({ conf });
    await expect(old.import()).rejects.toThrow(error);
    expect(existsSync(join(old.folder, "new"))).toBe(false);
  });

  it("leaves another key where it is", async () => {
    const pem = rsaKey("two").pem;
    const old = installation({
      conf: `${ONE_KEY}Domain b.test,a.test`,
      "new/keys/a.test/mail.pem": pem,
    });
    await expect(old.import()).rejects.toThrow("never overwritten");
    expect(readdirSync(join(old.folder, "new/keys"))).toEqual(["a.test"]);
    expect(readFileSync(join(old.folder, "new/keys/a.test/mail.pem"), "utf8")).toBe(pem);
  });

  it("takes its keys back where the settings cannot be written", async () => {
    const old = installation({ conf: ONE_KEY, "new/sealpost.yaml": "mine" });
    await expect(old.import()).rejects.toThrow("already exists");
    expect(readdirSync(join(old.folder, "new"))).toEqual(["sealpost.yaml"]);
  });
});

describe("sealpost import opendkim", () => {
  it("imports a copy from another machine, to settings that pass config check", async () => {
    const { folder: cwd } = installation({
      conf: "KeyTable /etc/opendkim/keytable\nSigningTable refile:/etc/opendkim/signing\nUMask 007",
      keytable: keytable.replaceAll("$", "/etc/opendkim"),
      signing: "news@a.test news\n*@a.test a",
    });
    const args = [
      "import",
      "opendkim",
      "conf",
      "--map",
      "/etc/opendkim/=.",
      "--upstream",
      "smtp://127.0.0.1:9",
    ];
    const imported = await sealpost([...args, "--json"], { cwd });
    expect(JSON.parse(imported.stdout)).toEqual({
      settings: "config/sealpost.yaml",
      keys: ["mail", "news"].map((selector) => {
        return { domain: "a.test", selector, file: join("keys", "a.test", `${selector}.pem`) };
      }),
      findings: [],
      ignored: ["UMask"],
    });
    expect(await sealpostIn(["config", "check"], { cwd })).toMatchObject({ status: 0 });
    expect(await sealpostIn(args, { cwd })).toMatchObject({ status: 2 });
  });
});

it.each([
  ["On-Default accept", "pass"],
  ["On-Default tempfail", undefined],
  ["On-SignatureError tempfail\nOn-Default accept", undefined],
  ["On-Default reject\nOn-SignatureError accept", "pass"],
])("takes the action on a signing error from %j", async (lines, action) => {
  const { options } = await installation({ conf: ONE_KEY + lines }).import();
  expect(options.onSignError).toBe(action);
});

it("says where MultipleSignatures gave a sender the keys of two patterns", async () => {
  const { said } = await installation({
    conf: `${PATTERNS}MultipleSignatures yes`,
    keytable: "news a.test:news:$/one.key\neu a.test:eu:$/two.key",
    signing: "news-*@a.test news\nshop-*@a.test eu\n*-eu@a.test eu",
  }).import();
  expect(said.filter((line) => line.includes("matches both"))).toEqual([
    expect.stringMatching(/^differs signing:3 .*news-\*@a.test and \*-eu@a.test/),
  ]);
});
