// What printers, UPS cards and old libraries send, and what the log says when they are refused.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { MINUTE, SECOND } from "../../../src/base/clock.js";
import { hashPassword } from "../../../src/directory/passwords.js";
import { listenersWithFakeService } from "../../submission/fake-submission-service.js";
import { certificateAuthority } from "../../support/certificates.js";
import { run } from "../../support/command.js";
import { missingProgram } from "../../support/presence.js";
import { scratchFolder } from "../../support/scratch.js";
import { CLOSED, dial, greet } from "../../support/smtp-dialogue.js";

const authority = certificateAuthority();
const leaf = authority.issue(["127.0.0.1"]);
const trust = { ca: authority.cert };
const users = { büro: { password: await hashPassword("sésame") } };
const clear = { address: "127.0.0.1:0", authWithoutTls: true };
const implicit = { address: "127.0.0.1:0", tls: "implicit" };
const latin1 = (text: string) => Buffer.from(text, "latin1").toString("base64");
const utf8 = (text: string) => Buffer.from(text).toString("base64");

function withTls(settings = {}) {
  const cert = join(scratchFolder(), "relay.pem");
  writeFileSync(cert, `${leaf.cert}\n${leaf.key}`);
  return listenersWithFakeService({ tls: { cert }, ...settings });
}

describe("an address in nested brackets", () => {
  it.each([
    "<Ann Lee <ann@example.com>>",
    "<<ann@example.com>>",
    " < <ann@example.com> >",
    "<<<ann@example.com>>>",
    '<"Lee, Ann <eve@other.test>" <ann@example.com>>',
    "<ann@example.com <ann@example.com>>",
    "<J\xf6rg M\xfcller <ann@example.com>>",
    "<=?utf-8?q?J=C3=B6rg?= <ann@example.com>>",
  ])("is taken from %j, with its parameters", async (path) => {
    const { address, submissions } = await listenersWithFakeService();
    const client = await greet(address);
    const commands = `MAIL FROM:${path} RET=HDRS\r\nRCPT TO:${path} NOTIFY=NEVER\r\nDATA\r\n.\r\n`;
    client.send(Buffer.from(commands, "latin1"));
    expect(await client.codes(4)).toEqual([250, 250, 354, 250]);
    expect(submissions[0].envelope).toEqual({
      sender: "ann@example.com",
      ret: "HDRS",
      recipients: [{ address: "ann@example.com", notify: ["NEVER"] }],
    });
  });

  it.each(["<eve@other.test <ann@example.com>>", "<<a@example.com> <b@example.com>>"])(
    "is refused where there are two, as in %s",
    async (path) => {
      const client = await greet((await listenersWithFakeService()).address);
      expect(await client.say(`MAIL FROM:${path}`)).toMatch(/^501 5\.1\.7 /);
    },
  );
});

describe("a client with no name", () => {
  it.each(["HELO", "EHLO", "EHLO  ", "NOOP"])("sends mail after %j", async (greeting) => {
    const { address, submissions } = await listenersWithFakeService();
    const client = await dial(address);
    await client.reply();
    expect(await client.say(greeting)).toMatch(/^250[ -]/);
    expect(await client.submit()).toMatch(/^250 /);
    expect(submissions[0].submitter.helo).toBe("");
  });

  it("need not greet again after STARTTLS, but must still have the right to send", async () => {
    const { address, submissions } = await withTls({ access: { networks: [], users } });
    const client = await greet(address);
    await client.say("STARTTLS");
    await client.shakeHands(trust);
    expect(await client.submit()).toMatch(/^530 5\.7\.0 /);
    expect(await client.login("büro", "sésame")).toMatch(/^235 /);
    expect(await client.submit()).toMatch(/^250 /);
    expect(submissions[0].submitter).toMatchObject({ helo: "", protocol: "ESMTPSA" });
  });
});

describe("a login", () => {
  it.each([
    ["PLAIN in Latin-1", [`AUTH PLAIN ${latin1("\0büro\0sésame")}`]],
    ["PLAIN with a final NUL", [`AUTH PLAIN ${utf8("\0büro\0sésame\0")}`]],
    ["PLAIN when asked, with both", ["AUTH PLAIN", latin1("büro\0büro\0sésame\0")]],
    ["LOGIN in Latin-1", ["AUTH LOGIN", latin1("büro"), latin1("sésame")]],
    ["LOGIN with final NULs", [`AUTH LOGIN ${utf8("büro\0")}`, utf8("sésame\0")]],
  ])("succeeds by %s", async (_name, commands) => {
    const { address } = await listenersWithFakeService({ listen: clear, access: { users } });
    expect(await (await greet(address)).say(...commands)).toMatch(/^235 /);
  });

  it("still fails with a wrong password, or with text after the NUL", async () => {
    const { address } = await listenersWithFakeService({ listen: clear, access: { users } });
    const client = await greet(address);
    expect(await client.say(`AUTH PLAIN ${latin1("\0büro\0sèsame")}`)).toMatch(/^535 /);
    expect(await client.say(`AUTH PLAIN ${latin1("\0büro\0sésame\0x")}`)).toMatch(/^501 /);
    expect(await client.say("AUTH LOGIN", "*")).toMatch(/^501 .*aborted/);
  });
});

describe("a refused command", () => {
  const logins = { listen: clear, access: { users } };

  it.each([
    [["STARTTLS"], {}, "tls-unavailable"],
    [["AUTH LOGIN"], {}, "auth-unavailable"],
    [["AUTH LOGIN"], { access: { users } }, "auth-needs-tls"],
    [["AUTH CRAM-MD5"], logins, "auth-mechanism"],
    [[`AUTH PLAIN ${utf8("root\0büro\0sésame")}`], logins, "login"],
    [["EHLO a\0b"], {}, "command"],
    [["XCLIENT ADDR=10.0.0.1"], {}, "command"],
    [["RCPT TO:<bob@example.net>"], {}, "command"],
    [["MAIL FROM:<>", "MAIL FROM:<>"], {}, "command"],
    [["MAIL FROM:<> BODY=BINARYMIME"], {}, "command"],
    [["MAIL FROM:<a b@example.com>"], {}, "address"],
    [["DATA"], {}, "command"],
    [["BDAT 0 LAST"], {}, "command"],
    [["BDAT some"], {}, "command"],
  ])("such as %j is recorded once, with a remedy", async (commands, settings, reason) => {
    const { address, refusals } = await listenersWithFakeService(settings);
    const answer = await (await greet(address)).say(...commands);
    const reply = expect.stringMatching(`^${answer.slice(0, 3)} 5\\.`);
    expect(refusals).toMatchObject([
      { reason, client: "127.0.0.1", reply, remedy: expect.any(String) },
    ]);
  });

  it("is named in the record, and those sent behind it add none", async () => {
    const { address, refusals } = await listenersWithFakeService();
    const client = await greet(address);
    client.send("MAIL FROM:<scan@>\r\nRCPT TO:<bob@example.net>\r\nDATA\r\n");
    expect(await client.codes(3)).toEqual([501, 503, 503]);
    expect(refusals).toMatchObject([{ command: "MAIL FROM:<scan@>" }]);
  });

  it("never puts a password in the record", async () => {
    const { address, refusals } = await listenersWithFakeService(logins);
    const client = await greet(address);
    await client.say("AUTH PLAIN secret", "AUTH secret", "AUTH PLAIN", "secret", "secret");
    expect(refusals.map(({ command }) => command)).toEqual([
      "AUTH PLAIN",
      "AUTH",
      "AUTH",
      undefined,
    ]);
    expect(JSON.stringify(refusals)).not.toContain("secret");
  });
});

describe("a failed TLS handshake", () => {
  const warnings = (log: any) => log.lines.filter(({ level }: any) => level === "warn");
  const oneLine = (cause: string, remedy: string) => [
    {
      client: "127.0.0.1",
      cause: expect.stringContaining(cause),
      remedy: expect.stringContaining(remedy),
    },
  ];

  it("by a printer with only TLS 1.0 is logged once a minute", async () => {
    const { address, log, clock } = await withTls();
    const old = {
      minVersion: "TLSv1",
      maxVersion: "TLSv1",
      ciphers: "DEFAULT:@SECLEVEL=0",
    } as const;
    const attempt = async () => {
      const client = await greet(address);
      await expect(client.startTls({ ...trust, ...old })).rejects.toThrow(/protocol|disconnected/);
      expect(await client.reply()).toBe(CLOSED);
    };
    for (let count = 0; count < 5; count++) await attempt();
    await expect.poll(() => warnings(log)).toMatchObject(oneLine("TLS 1.1 or older", "firmware"));
    await clock.advance(MINUTE);
    await attempt();
    await expect.poll(() => warnings(log)[1]).toMatchObject({ omitted: 4 });
  });

  it.skipIf(missingProgram("openssl"))(
    "is logged where the client distrusts the certificate",
    async () => {
      const { address, log } = await withTls({ listen: implicit });
      const target = `127.0.0.1:${address.port}`;
      await run("openssl", ["s_client", "-connect", target, "-verify_return_error"]);
      await expect
        .poll(() => warnings(log))
        .toMatchObject(oneLine("does not accept the relay's certificate", "trust the issuer"));
    },
  );

  it("is logged where the client begins with TLS on a STARTTLS listener", async () => {
    const { address, log } = await withTls();
    const client = await dial(address);
    await client.reply();
    await expect(client.shakeHands(trust)).rejects.toThrow(/disconnected|ECONNRESET/);
    await expect.poll(() => warnings(log)).toMatchObject(oneLine("began with TLS", "STARTTLS"));
  });

  it("is logged where the client waits for plain text, but not for a port check", async () => {
    const { address, log, clock } = await withTls({ listen: implicit });
    await dial(address);
    (await dial(address)).socket.end();
    await expect.poll(() => log.lines).toMatchObject([{ level: "debug" }]);
    await clock.advance(30 * SECOND);
    await expect
      .poll(() => warnings(log))
      .toMatchObject(oneLine("waiting for plain text", "tls: implicit"));
  });
});
