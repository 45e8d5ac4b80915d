import { once } from "node:events";
import { createServer, type AddressInfo, type Socket } from "node:net";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { systemClock, type Clock } from "../../src/base/clock.js";
import { imapSchema } from "../../src/config/imap.js";
import { openImap } from "../../src/imap/open.js";
import { certificateAuthority } from "../support/certificates.js";
import { testDns } from "../support/dns.js";
import { missingImapServer, startDovecot, type Dovecot } from "../support/dovecot.js";
import { scratchFolder } from "../support/scratch.js";
import { CLIENT, tokenServer } from "../support/token-server.js";

async function optionsWith(clock: Clock = systemClock) {
  const here = { a: "127.0.0.1" };
  const { resolver } = await testDns({ "imap.example.net": here, "other.example.net": here });
  return { resolver, clock, setting: "check.imap" };
}

async function open(given: object, clock?: Clock) {
  const session = await openImap(imapSchema.parse(given), await optionsWith(clock));
  onTestFinished(() => session.close());
  return session;
}

describe.skipIf(missingImapServer())("with Dovecot", () => {
  const certificate = certificateAuthority().issue(["imap.example.net"]);
  let dovecot: Dovecot;
  let goodToken = "";
  beforeAll(async () => {
    dovecot = await startDovecot({ tls: certificate, takesToken: (token) => token === goodToken });
  });
  afterAll(() => dovecot.stop());
  const secured = (url: string) => ({
    ...dovecot.settings,
    url,
    ca: certificate.save(scratchFolder()).ca,
  });

  test("reads a message byte for byte, leaves it unread, and removes it alone", async () => {
    const message = "Subject: one\r\n\r\nGrüße  \r\n\r\n";
    dovecot.put(message, "Work");
    dovecot.put("Subject: two\r\n\r\n", "Work");
    const session = await open(dovecot.settings);
    await session.openFolder("Work");
    const [one, two] = await session.search({ all: true });
    expect(await session.fetch(one, 1000)).toEqual({
      bytes: Buffer.from(message),
      truncated: false,
    });
    expect(await session.fetch(one, 7)).toEqual({ bytes: Buffer.from("Subject"), truncated: true });
    await session.flag(two, "\\Deleted");
    await session.remove(one);
    expect(await session.fetch(one, 1000)).toBeUndefined();
    expect(dovecot.messages("Work")).toEqual([{ text: "Subject: two\r\n\r\n", flags: "T" }]);
  });

  test("verifies the certificate, with implicit TLS and with STARTTLS", async () => {
    for (const url of [`imaps://HOST:${dovecot.tlsPort}`, `imap://HOST:${dovecot.port}`]) {
      const right = secured(url.replace("HOST", "imap.example.net"));
      expect(await (await open(right)).junkFolders()).toEqual(["Junk"]);
      await expect(open({ ...right, ca: undefined })).rejects.toThrow("in check.imap.ca");
      const wrong = secured(url.replace("HOST", "other.example.net"));
      await expect(open(wrong)).rejects.toThrow("a name that the certificate holds");
    }
  });

  test("says when the port does not begin with TLS", async () => {
    await expect(open(secured(`imaps://imap.example.net:${dovecot.port}`))).rejects.toThrow(
      "write imap:// for STARTTLS",
    );
  });

  test("names a wrong password and a missing folder as the operator's to mend", async () => {
    await expect(open({ ...dovecot.settings, password: "wrong" })).rejects.toMatchObject({
      kind: "refused",
      message: expect.stringContaining("refused the login of probe@example.net: Authentication"),
    });
    await expect((await open(dovecot.settings)).openFolder("Nope")).rejects.toMatchObject({
      kind: "refused",
      message: expect.stringContaining("Cannot open the folder Nope"),
    });
  });

  test("logs in by OAuth2, keeps the token, and replaces one that was revoked", async () => {
    const tokens = await tokenServer();
    const oauth = { ...CLIENT, tokenUrl: tokens.tokenUrl };
    const settings = imapSchema.parse({ ...dovecot.settings, password: undefined, oauth });
    let ahead = 0;
    const options = await optionsWith({ ...systemClock, monotonic: () => ahead });
    goodToken = "access-1";
    await (await openImap(settings, options)).close();
    await (await openImap(settings, options)).close();
    expect(tokens.issued).toBe(1);
    [goodToken, ahead] = ["access-2", 120_000];
    await (await openImap(settings, options)).close();
    expect(tokens.issued).toBe(2);
  });
});

describe("with a server that misbehaves", () => {
  const login = { user: "ann", password: "hunter2hunter2" };

  async function serverThat(greeting: string, answer: (line: string) => string) {
    const heard: string[] = [];
    const server = createServer((socket: Socket) => {
      socket.on("error", () => {}).write(greeting);
      socket.on("data", (data) => {
        heard.push(data.toString());
        socket.write(answer(data.toString().trim()));
      });
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    return { port: (server.address() as AddressInfo).port, heard };
  }
  const GREETING = "* OK [CAPABILITY IMAP4rev1] Hello\r\n";

  test("sends no login to another machine that offers no STARTTLS", async () => {
    const { port, heard } = await serverThat(GREETING, (line) => `${line.split(" ")[0]} OK\r\n`);
    await expect(open({ ...login, url: `imap://imap.example.net:${port}` })).rejects.toThrow(
      "The login was not sent",
    );
    expect(heard.join("")).not.toContain("hunter2");
  });

  test("keeps a password that the server quotes out of the error", async () => {
    const { port } = await serverThat(GREETING, (line) => `${line.split(" ")[0]} NO ${line}\r\n`);
    await expect(open({ ...login, url: `imap://127.0.0.1:${port}` })).rejects.toThrow(
      'LOGIN "ann" "…"',
    );
  });

  test("gives up on one that never greets", async () => {
    const { port } = await serverThat("", () => "");
    const hasty: Clock = { ...systemClock, after: (_, act) => systemClock.after(20, act) };
    await expect(open({ ...login, url: `imap://127.0.0.1:${port}` }, hasty)).rejects.toMatchObject({
      kind: "unavailable",
      message: expect.stringContaining("no answer in 30s"),
    });
  });
});

test.each([
  [{ url: "imaps://ann:hunter2@imap.example.net", password: "x" }, "must hold no login"],
  [{ url: "imap.example.net", password: "x" }, "must be imaps://HOST"],
  [{ url: "imaps://imap.example.net" }, "needs password or oauth"],
])("refuses the settings %j", (given, message) => {
  const { error } = imapSchema.safeParse({ user: "ann", ...given });
  expect(error?.message).toContain(message);
  expect(error?.message).not.toContain("hunter2");
});
