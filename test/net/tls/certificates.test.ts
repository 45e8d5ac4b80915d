import { createPrivateKey, X509Certificate } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { TLSSocket } from "node:tls";
import { describe, expect, it } from "vitest";
import { DAY } from "../../../src/base/clock.js";
import { loadTls, selfSignedCertificate } from "../../../src/net/tls/certificates.js";
import { listenersWithFakeService } from "../../submission/fake-submission-service.js";
import { certificateAuthority } from "../../support/certificates.js";
import { run } from "../../support/command.js";
import { missingProgram } from "../../support/presence.js";
import { scratchFolder } from "../../support/scratch.js";
import { CLOSED, dial, greet } from "../../support/smtp-dialogue.js";

const authority = certificateAuthority();
const clientAuthority = certificateAuthority("Client CA");
const ours = authority.issue(["relay.test", "127.0.0.1"]);
const trust = { ca: authority.cert };
const selfSigned = await selfSignedCertificate("relay.test");

function file(content: string | Buffer) {
  const path = join(scratchFolder(), "file");
  writeFileSync(path, content);
  return path;
}

const pem = (leaf: { cert: string; key: string } = ours) => ({
  cert: file(leaf.cert),
  key: file(leaf.key),
});
const mode = (tls: string) => ({ address: "127.0.0.1:0", tls });

describe("TLS", () => {
  it("is offered by STARTTLS where there is a certificate, and only once", async () => {
    const { address, submissions } = await listenersWithFakeService({ tls: pem() });
    const client = await greet(address);
    expect(client.offer).toContain("STARTTLS");
    expect(await client.startTls(trust)).not.toContain("STARTTLS");
    expect(await client.say("STARTTLS")).toMatch(/^503 /);
    await client.submit("a".repeat(500_000) + "\r\n");
    expect(submissions[0].submitter.protocol).toBe("ESMTPS");
    expect(submissions[0].text).toHaveLength(500_002);
  });

  it("carries over no command, greeting or envelope from before the handshake", async () => {
    const { address, submissions } = await listenersWithFakeService({ tls: pem() });
    const client = await greet(address);
    await client.envelope();
    expect(await client.say("STARTTLS\r\nEHLO injected\r\nMAIL FROM:<eve@a.test>")).toMatch(
      /^220 /,
    );
    await client.shakeHands(trust);
    expect(await client.say("DATA")).toMatch(/^503 /);
    expect(await client.submit()).toMatch(/^250 /);
    expect(submissions).toMatchObject([
      { submitter: { helo: "" }, envelope: { sender: "ann@example.com" } },
    ]);
  });

  it("can be required, implicit or left off for each listener", async () => {
    const listen = ["required", "implicit", "none"].map(mode);
    const { listeners } = await listenersWithFakeService({ listen, tls: pem() });
    const required = await greet(listeners.addresses[0]);
    expect(await required.submit()).toBe("530 5.7.0 Send STARTTLS first");
    await required.startTls(trust);
    expect(await required.submit()).toMatch(/^250 /);
    expect(await (await greet(listeners.addresses[1], { tls: trust })).submit()).toMatch(/^250 /);
    expect((await greet(listeners.addresses[2])).offer).not.toContain("STARTTLS");
  });

  it("is 1.2 or later, and a failed handshake is logged", async () => {
    const { address, log } = await listenersWithFakeService({
      listen: mode("implicit"),
      tls: pem(),
    });
    const old = { ...trust, minVersion: "TLSv1", ciphers: "DEFAULT:@SECLEVEL=0" } as const;
    await greet(address, { tls: { ...old, maxVersion: "TLSv1.2" } });
    await expect(dial(address, { tls: { ...old, maxVersion: "TLSv1.1" } })).rejects.toThrow(
      /protocol version|disconnected/,
    );
    await expect
      .poll(() => log.lines)
      .toMatchObject([{ level: "warn", error: "ERR_SSL_UNSUPPORTED_PROTOCOL" }]);
  });

  it("closes a connection that never shakes hands, or sends plain text", async () => {
    const { address, clock } = await listenersWithFakeService({ tls: pem() });
    const [silent, plain] = [await greet(address), await greet(address)];
    await plain.say("STARTTLS");
    plain.send("EHLO again.test\r\n");
    expect(await plain.reply()).toBe(CLOSED);
    await silent.say("STARTTLS");
    await clock.advance(30_000);
    expect(await silent.reply()).toBe(CLOSED);
  });

  it("takes a renewed certificate on reload, and keeps open connections", async () => {
    const listen = mode("implicit");
    const { address, reload } = await listenersWithFakeService({ listen, tls: pem() });
    const before = await greet(address, { tls: trust });
    await reload({ listen, tls: pem(selfSigned) });
    await greet(address, { tls: { ca: selfSigned.cert, servername: "relay.test" } });
    expect(await before.submit()).toMatch(/^250 /);
  });

  it("is not pretended to without a certificate", async () => {
    await expect(listenersWithFakeService({ listen: mode("implicit") })).rejects.toThrow(
      "has tls: implicit, but there is no certificate",
    );
  });
});

describe("a client certificate", () => {
  const users = {
    exchange: { certificate: "mail.example.com", domains: "example.com" },
    pinned: { certificate: new X509Certificate(selfSigned.cert).fingerprint256 },
  };
  const start = () =>
    listenersWithFakeService({
      tls: { pfx: file(ours.pfx("x")), passphrase: "x", clientCa: file(clientAuthority.cert) },
      access: { networks: [], users },
    });
  const named = ["mail.example.com"];

  it.each([
    ["from tls.clientCa, by name", clientAuthority.issue(named), "exchange"],
    ["of any issuer, by fingerprint", selfSigned, "pinned"],
  ])("names a user: %s", async (_name, { cert, key }, user) => {
    const { address, submissions } = await start();
    const client = await greet(address);
    await client.startTls({ ...trust, cert, key });
    await client.submit();
    expect(submissions[0].submitter.user).toBe(user);
  });

  it.each([
    ["for another name", clientAuthority.issue(["other.example.com"])],
    ["with a wildcard", clientAuthority.issue(["*.example.com"])],
    ["that has expired", clientAuthority.issue(named, { notAfter: new Date(Date.UTC(2021, 0)) })],
    ["from the authority in the server's own .pfx", authority.issue(named)],
    ["that is absent", { cert: undefined, key: undefined }],
  ])("names nobody, on a resumed session too: one %s", async (_name, { cert, key }) => {
    const { address } = await start();
    const first = await greet(address);
    await first.startTls({ ...trust, cert, key });
    const session = (first.socket as TLSSocket).getSession();
    expect(await first.submit()).toMatch(/^530 5\.7\.0 .*present a client certificate/);
    const second = await greet(address);
    await second.startTls({ ...trust, cert, key, session });
    expect((second.socket as TLSSocket).isSessionReused()).toBe(true);
    expect(await second.submit()).toMatch(/^530 /);
  });

  it("cannot be matched by name with no authority to vouch for it", async () => {
    const starting = listenersWithFakeService({ tls: pem(), access: { users } });
    await expect(starting).rejects.toThrow("access.users.exchange.certificate is a name");
  });
});

describe("certificate files", () => {
  const load = (tls: object) => loadTls(tls, Date.now());
  const encrypted = createPrivateKey(ours.key).export({
    type: "pkcs1",
    format: "pem",
    cipher: "aes-128-cbc",
    passphrase: "x",
  });
  const notepad = (text: string) =>
    Buffer.from(`\ufeff${text.replace(/^(?=.)/gm, "  ")}`, "utf16le");

  it.each([
    ["one PEM file, in any order", () => ({ cert: file(ours.key + authority.cert + ours.cert) })],
    ["indented UTF-16", () => ({ cert: file(notepad(ours.cert)), key: file(notepad(ours.key)) })],
    ["DER", () => ({ ...pem(), cert: file(new X509Certificate(ours.cert).raw) })],
    ["an encrypted key", () => ({ ...pem(), key: file(encrypted), passphrase: "x" })],
    ["a .pfx under AES", () => ({ pfx: file(ours.pfx("x")), passphrase: "x" })],
    ["a .pfx under 3DES", () => ({ pfx: file(ours.pfx("x", "3des")), passphrase: "x" })],
  ])("may be %s", async (_name, settings) => {
    expect(await load(settings())).toMatchObject({
      certificate: { fingerprint256: ours.fingerprint },
      warnings: [],
    });
  });

  it.skipIf(missingProgram("openssl"))("may be an old .pfx under RC2, with an EC key", async () => {
    const cwd = scratchFolder();
    const openssl = (line: string) => run("openssl", line.split(" "), { cwd });
    await openssl("req -x509 -newkey ec -pkeyopt group:P-256 -nodes -subj /CN=ec -keyout k -out c");
    await openssl("pkcs12 -export -legacy -in c -inkey k -passout pass:x -out old.pfx");
    const { certificate } = await load({ pfx: join(cwd, "old.pfx"), passphrase: "x" });
    expect(certificate.subject).toBe("CN=ec");
  });

  it.each([
    [() => ({ cert: "/absent/cert.pem" }), "tls.cert names /absent/cert.pem, which cannot be read"],
    [() => ({ cert: file(ours.cert) }), "holds no private key"],
    [() => ({ ...pem(), cert: file(ours.cert.slice(0, 500)) }), "holds no whole certificate"],
    [() => ({ ...pem(), cert: file(ours.cert + ours.cert.slice(0, 500)) }), "no whole certificate"],
    [() => ({ cert: file(ours.pfx("x")) }), "goes in tls.pfx"],
    [() => ({ ...pem(), key: file(selfSigned.key) }), "does not belong to the certificate"],
    [() => ({ ...pem(), key: file(encrypted) }), "Give its passphrase as tls.passphrase"],
    [() => ({ pfx: file(ours.pfx("x")), passphrase: "y" }), "does not open with tls.passphrase"],
    [() => ({ pfx: file(ours.cert) }), "is not a PKCS#12 file"],
    [() => ({ ...pem(), clientCa: file("") }), "tls.clientCa"],
  ])("have their fault named: %#", async (settings, cause) => {
    await expect(load(settings())).rejects.toMatchObject({
      name: "Problem",
      message: expect.stringContaining(cause),
    });
  });

  it.each([
    [5, "expires in 5d"],
    [-1, "expired on"],
  ])("draw a warning with %i days left", async (days, warning) => {
    const leaf = authority.issue(["relay.test"], { notAfter: new Date(Date.now() + days * DAY) });
    expect((await load(pem(leaf))).warnings).toEqual([expect.stringContaining(warning)]);
  });
});
