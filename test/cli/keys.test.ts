// keygen, dns and import key.
import { createPrivateKey } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { resolverLookup } from "../../src/dns/key-lookup.js";
import { verifyMessage } from "../dkim/signing.js";
import { certificateFor } from "../keys/saved-forms.js";
import { missingBind, startBind, zoneFile } from "../support/bind.js";
import { run, sealpostIn } from "../support/command.js";
import { testDns, zoneOf } from "../support/dns.js";
import { rsaKey } from "../support/keys.js";
import { findProgram } from "../support/presence.js";
import { scratchFolder } from "../support/scratch.js";

const NAME = "s1._domainkey.example.com";
const S1 = "--domain example.com --selector s1";
const { key, pem, record } = rsaKey();

function project(files: Record<string, string | Buffer> = {}) {
  const cwd = scratchFolder();
  const write = (name: string, content: string | Buffer) => {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content, { mode: 0o600 });
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  return {
    cwd,
    write,
    read: (name: string) => readFileSync(join(cwd, name), "utf8"),
    cli: (line: string, options = {}) => sealpostIn(line.split(" "), { cwd, ...options }),
  };
}

const settings = (more = {}) =>
  JSON.stringify({ domains: { "example.com": { selectors: "s1" } }, upstream: "direct", ...more });

describe("keygen", () => {
  test("makes a 2048-bit key whose record dns prints again, and never overwrites it", async () => {
    const { cli, read } = project();
    const made = await cli("keygen --domain Example.COM. --selector s1 --format json");
    const written = read("keys/example.com/s1.pem");
    expect(createPrivateKey(written).asymmetricKeyDetails?.modulusLength).toBe(2048);
    expect(JSON.parse(made.stdout)).toEqual([
      { name: NAME, type: "TXT", value: expect.stringContaining("k=rsa; p=") },
    ]);
    expect((await cli("dns --format json")).stdout).toBe(made.stdout);
    const again = await cli(`keygen ${S1} --algorithm ed25519`);
    expect(again).toMatchObject({
      status: 2,
      stdout: "",
      stderr: expect.stringContaining("never overwritten"),
    });
    expect(read("keys/example.com/s1.pem")).toBe(written);
  });

  test("uses the settings' folder, and sets t=y on request", async () => {
    const { cli } = project({ "config/sealpost.yaml": settings({ keys: "../secrets" }) });
    const { stdout } = await cli(`keygen ${S1} --algorithm ed25519 --testing --json`);
    expect(JSON.parse(stdout)).toMatchObject({
      file: expect.stringContaining(join("secrets", "example.com", "s1.pem")),
      record: { value: expect.stringContaining("k=ed25519; t=y; p=") },
    });
  });

  test.each([
    ["--domain ../up --selector s1", "a domain name"],
    ["--domain example.com --selector s1._domainkey", "without ._domainkey"],
    [`${S1} --bits 512`, "1024 to 4096"],
  ])("refuses %s, and writes nothing", async (flags, words) => {
    const { cli, cwd } = project();
    expect(await cli(`keygen ${flags}`)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(words),
    });
    expect(readdirSync(cwd)).toEqual([]);
  });
});

test("import key converts a .pfx, and says how to give its passphrase", async () => {
  const { cli, read } = project({
    "a.pfx": certificateFor(key).pfx("open", "3des"),
    pass: "open\r\n",
  });
  const locked = await cli(`import key a.pfx ${S1}`);
  expect(locked).toMatchObject({ status: 2, stderr: expect.stringContaining("--passphrase-file") });
  expect((await cli(`import key a.pfx ${S1} --passphrase-file pass`)).stdout).toContain(record);
  expect(read("keys/example.com/s1.pem")).toBe(pem);
});

describe("dns", () => {
  const names = ({ stdout }) => JSON.parse(stdout).map(({ name }) => name);

  test("prints the keys that sign, and one that is not listed yet when it is named", async () => {
    const keys = { "keys/example.com/s1.pem": pem, "keys/example.com/s2.pem": pem };
    const { cli } = project({ ...keys, "config/sealpost.yaml": settings() });
    expect(names(await cli("dns --json"))).toEqual([NAME]);
    expect(names(await cli("dns --json --selector s2"))).toEqual(["s2._domainkey.example.com"]);
  });

  test("names a bad key, prints the rest, and exits 1", async () => {
    const { cli } = project({ "k/example.com/s1.pem": pem, "k/example.org/s1.pem": "" });
    const result = await cli("dns --json --keys k");
    expect(names(result)).toEqual([NAME]);
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("s1.pem is empty") });
    expect(await cli("dns")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("holds no key"),
    });
  });

  test("--check exits 1 with the mistake and the remedy, and 0 once it is mended", async () => {
    const dns = await testDns({ ...zoneOf("example.com"), [NAME]: { txt: `"${record}"` } });
    dns.set("_dmarc.example.com", { txt: "v=DMARC1; p=none; x=\u001b[2J" });
    const file = settings({ dns: dns.settings });
    const { cli } = project({ "keys/example.com/s1.pem": pem, "config/sealpost.yaml": file });
    const { status, stdout } = await cli("dns --check");
    expect(status).toBe(1);
    expect(stdout).toMatch(/FAULT +DKIM.*\n +Quotation marks/);
    expect(stdout).toContain(`Value  ${record}`);
    expect(stdout).not.toContain("\u001b");
    dns.set(NAME, { txt: record });
    const mended = await cli("dns --check --json");
    expect(mended.status).toBe(0);
    expect(JSON.parse(mended.stdout)).toMatchObject({
      ok: true,
      domains: [{ keys: [{ published: true }], spf: { findings: [{ code: "spf-missing" }] } }],
    });
  });
});

describe.skipIf(missingBind())("with real BIND", () => {
  test("a 4096-bit key's zone line is accepted, and its record verifies mail", async () => {
    const { cli, cwd, write } = project();
    const { stdout: line } = await cli(`keygen ${S1} --bits 4096 --format bind`);
    write("zone", zoneFile("example.com", line));
    const checked = await run(findProgram("named-checkzone")!, ["example.com", "zone"], { cwd });
    expect(checked).toMatchObject({ status: 0, stdout: expect.stringContaining("OK") });

    const bind = await startBind({ "example.com": line });
    const input = "From: ann@example.com\r\nSubject: Hello\r\n\r\nHello.\r\n";
    const signed = await cli(`sign ${S1} --key keys/example.com/s1.pem`, { input });
    const verdicts = await verifyMessage([signed.bytes], { lookup: resolverLookup(bind.resolver) });
    expect(verdicts).toMatchObject([{ result: "pass" }]);
  });

  test("a key sent by nsupdate is then found, through a CNAME into another zone", async () => {
    const alias = "s1._domainkey IN CNAME s1._domainkey.host.test.";
    const bind = await startBind({ "example.com": alias, "host.test": "" });
    const { cli } = project({
      "keys/example.com/s1.pem": pem,
      "keys/host.test/s1.pem": pem,
      "config/sealpost.yaml": settings({ dns: bind.settings }),
    });
    const check = async () => JSON.parse((await cli("dns --check --json")).stdout).domains[0].keys;
    expect(await check()).toMatchObject([{ findings: [{ code: "alias-dangling" }] }]);
    const { stdout: update } = await cli("dns --domain host.test --format nsupdate");
    expect(await bind.nsupdate("host.test", update)).toMatchObject({ status: 0, stderr: "" });
    expect(await check()).toMatchObject([
      { published: true, servers: ["ns1.host.test"], negativeTtl: 120_000 },
    ]);
  });
});
