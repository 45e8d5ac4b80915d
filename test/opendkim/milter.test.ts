import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { loadSettings } from "../../src/config/load.js";
import { sealpostIn } from "../support/command.js";
import { installation, ONE_KEY } from "./installation.js";

async function imported(conf: string, files = {}, ...flags: string[]) {
  const { folder, settingsFile, ...old } = installation({ conf: ONE_KEY + conf, ...files });
  const args = ["import", "opendkim", old.conf, "--milter", "--json", "--config", settingsFile];
  const result = await sealpostIn([...args, "--map", `/etc=${folder}/etc`, ...flags]);
  if (result.status !== 0) return { ...result, wrote: existsSync(settingsFile) } as any;
  const { findings, ignored } = JSON.parse(result.stdout);
  const written = parse(readFileSync(settingsFile, "utf8"), { schema: "failsafe" });
  const said = findings.map((it) => `${it.kind} ${it.line} ${it.message}`);
  return { written, milter: written.milter, settings: loadSettings(settingsFile), said, ignored };
}

const SOCKET = "Socket inet:8891@localhost\n";

describe("import opendkim --milter", () => {
  it("carries over the milter's settings, and sets up no relay", async () => {
    const conf = `Socket local:/run/dkim/sock\nUMask 007\nUserID opendkim:postfix\nMode s
InternalHosts 10.0.0.0/8, !10.0.9.0/24, .a.test\nPeerList $/peers\nMTA MSA,ORIGINATING
MacroList {cert_issuer}=Our CA|Other,verify\nAuthservID mx.a.test\nSyslog yes
On-Default t\nOn-NoSignature accept\nOn-BadSignature r\nOn-DNSError Quarantine`;
    const files = { peers: "[2001:db8::1]\nscanner.a.test" };
    const { written, settings, said, ignored } = await imported(conf, files, "--data", "/srv/d");
    expect(written.milter).toEqual({
      address: "unix:/run/dkim/sock",
      socketMode: "660",
      socketGroup: "postfix",
      mode: ["sign"],
      internal: ["10.0.0.0/8", "!10.0.9.0/24", ".a.test"],
      peers: ["[2001:db8::1]", "scanner.a.test"],
      daemons: ["MSA", "ORIGINATING"],
      macros: { cert_issuer: ["Our CA", "Other"], verify: ["*"] },
      authservId: "mx.a.test",
      onBadSignature: "reject",
      onNoSignature: "accept",
      onKeyNotFound: "tempfail",
      onDnsError: "quarantine",
      onSecurity: "tempfail",
      onInternalError: "tempfail",
    });
    expect(settings).toMatchObject({ listen: [], upstream: [], data: "/srv/d" });
    expect(written.access).toBeUndefined();
    expect(said).toEqual([expect.stringMatching(/^note 4 .*in the group postfix/)]);
    expect(ignored).toEqual(["Syslog"]);
  });

  it.each([
    [SOCKET, { address: "127.0.0.1:8891", mode: ["sign", "verify"] }, undefined],
    ["Socket inet6:8891@[::1]", { address: "[::1]:8891" }, undefined],
    ["Socket inet:12301", { address: "0.0.0.0:12301", allow: ["127.0.0.1", "::1"] }, /allow/],
    ["Socket inet:8891@10.0.0.2", { allow: ["127.0.0.1", "::1", "10.0.0.2"] }, /allow/],
    ["", { address: "127.0.0.1:8891" }, /^differs .*no Socket/],
    ["Socket /run/s\nUMask 0117\nUserID dkim", { socketMode: "660", socketGroup: "mail" }, /mail/],
    ["Socket local:/run/s\nUMask 18", { socketMode: "644" }, /^note/],
    ["Socket local:s\nBaseDirectory /run/d", { address: "unix:/run/d/s" }, /^note/],
    [`${SOCKET}Mode v`, { mode: ["verify"] }, undefined],
    [`${SOCKET}MinimumKeyBits 2048`, {}, /^differs 5 MinimumKeyBits/],
    [`${SOCKET}On-SignatureError reject`, {}, /^differs 5 .*try again later/],
  ])("reads %j", async (conf, expected, finding) => {
    const files = { "etc/passwd": "dkim:x:120:8::/:/bin/false", "etc/group": "mail:x:8:" };
    const { milter, said } = await imported(conf, files);
    expect(milter).toMatchObject(expected);
    const findings = finding ? [finding] : [];
    expect(said).toEqual(findings.map((it) => expect.stringMatching(it)));
  });

  it("reads a wildcard as a pattern only where OpenDKIM did", async () => {
    const hosts = "*.a.test\n192.168.*\n!192.168.7.*\nmx*.b.test\n10.0.0.1/8\nlocalhost";
    const refile = await imported(`${SOCKET}InternalHosts refile:$/hosts`, { hosts });
    const carried = [".a.test", "192.168.0.0/16", "!192.168.7.0/24", "localhost"];
    expect(refile.milter.internal).toEqual(carried);
    expect(refile.said.join()).toMatch(/^differs 4 .*mx\*.b.test.*note 5 .*never matched/);
    const file = await imported(`${SOCKET}InternalHosts $/hosts`, { hosts });
    expect(file.milter.internal).toEqual(["localhost"]);
  });

  it.each([
    ["Socket tcp:8891:x", /line 4: Socket must be/],
    ["Socket local:/s\nUMask 009", /line 5: UMask must be/],
    ["Mode sign", /line 4: Mode must be/],
    ["On-Default allow", /line 4: On-Default must be/],
    ["InternalHosts refile:$/hosts", /line 2: The exclusion !guest\*/],
  ])("stops at %j, and writes nothing", async (conf, error) => {
    const result = await imported(conf, { hosts: "*.a.test\n!guest*.a.test" });
    expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching(error), wrote: false });
  });

  it("leaves OpenDKIM its socket in a trial", async () => {
    const { milter } = await imported("Socket local:/run/s\nUserID a:b\nMode s", {}, "--trial");
    expect(milter).toEqual({ address: "127.0.0.1:8892", trial: "true", mode: ["sign"] });
    const clash = await imported("Socket inet:8892@localhost", {}, "--trial");
    expect(clash.stderr).toMatch(/Give --trial another address/);
  });

  it("sets up the relay too, if given an upstream", async () => {
    const { settings } = await imported(SOCKET, {}, "--upstream", "direct", "--data", "/srv/d");
    expect(settings).toMatchObject({ upstream: [{ kind: "direct" }], milter: { trial: false } });
    expect(settings.queue.url.file).toBe(join("/srv/d", "queue.db"));
  });
});
