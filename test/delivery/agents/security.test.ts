import { X509Certificate } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { readAuthorities } from "../../../src/net/tls/authorities.js";
import { certificateAuthority } from "../../support/certificates.js";
import { testDns } from "../../support/dns.js";
import { scratchFolder } from "../../support/scratch.js";
import { EXTENSIONS, scriptedServer } from "../../support/scripted-server.js";
import { testTransport } from "../../support/transport.js";

const authority = certificateAuthority();
const good = authority.issue(["smtp.test", "127.0.0.1"]);
const login = { user: "ann", password: "pä55 word" };

function saved(content: string | Buffer) {
  const file = join(scratchFolder(), "ca.pem");
  writeFileSync(file, content);
  return file;
}

async function attempt(server: object, upstream: object = {}) {
  const hop = await scriptedServer({ extensions: [...EXTENSIONS, "AUTH PLAIN LOGIN"], ...server });
  return { hop, ...(await testTransport({ upstream: { url: hop.url, ...upstream } }).send()) };
}

function expectRefusal({ hop, kinds, failure }: any, words: RegExp) {
  expect(kinds).toEqual(["deferred"]);
  expect(failure).toMatchObject({
    kind: "refuses-us",
    reply: { text: expect.stringMatching(words) },
  });
  expect(hop.commands.filter((line) => line.startsWith("MAIL"))).toEqual([]);
}

describe.each([
  ["STARTTLS", false],
  ["implicit TLS", true],
])("%s", (_, implicit) => {
  test("verifies the upstream's name against a private authority", async () => {
    const hop = await scriptedServer({ tls: { ...authority.issue(["smtp.test"]), implicit } });
    const { resolver } = await testDns({ "smtp.test": { a: "127.0.0.1" } });
    const upstream = { url: hop.url.replace("127.0.0.1", "smtp.test"), ca: saved(authority.cert) };
    await testTransport({ upstream }, { resolver }).send();
    expect(hop.messages).toMatchObject([{ secure: true }]);
  });

  test("names `ca` for an authority that is not trusted", async () => {
    const result = await attempt({ tls: { ...good, implicit } }, { tls: "verify" });
    expectRefusal(result, /^TLS with 127.0.0.1:\d+ failed: .+\. Set upstream.ca to/);
  });

  test("names `certificateName` for another name, and that mends it", async () => {
    const tls = { ...authority.issue(["mail.test"]), implicit };
    const ca = saved(authority.cert);
    expectRefusal(await attempt({ tls }, { ca }), /is for mail.test. Set upstream.certificateName/);
    const mended = await attempt({ tls }, { ca, certificateName: "mail.test" });
    expect(mended.kinds).toEqual(["accepted"]);
  });

  test("refuses a certificate that has expired", async () => {
    const old = authority.issue(["127.0.0.1"], { notAfter: new Date(Date.UTC(2021, 0, 1)) });
    const result = await attempt({ tls: { ...old, implicit } }, { ca: saved(authority.cert) });
    expectRefusal(result, /expired. Renew/);
  });
});

describe("where TLS cannot be had", () => {
  test("mail waits, and the reply says what to set", async () => {
    const result = await attempt({}, { tls: "verify" });
    expectRefusal(result, /does not offer STARTTLS.*set upstream.tls to opportunistic/);
  });

  test.each(["554 5.7.3 No", "502 5.5.1 Not implemented", "454 4.7.0 Not available"])(
    "%s to opportunistic STARTTLS sends in the clear, and is logged",
    async (STARTTLS) => {
      const hop = await scriptedServer({ tls: good, script: { STARTTLS } });
      const { send, log } = testTransport({ upstream: { url: hop.url, tls: "opportunistic" } });
      await send();
      expect(hop.messages).toMatchObject([{ secure: false }]);
      expect(log.lines).toMatchObject([{ level: "warn", reply: STARTTLS }]);
    },
  );

  test.each([
    ["TLS is demanded", { tls: "verify" }],
    ["a password would go in the clear", { tls: "opportunistic", ...login }],
  ])("5xx to STARTTLS defers where %s", async (_, upstream) => {
    const result = await attempt({ tls: good, script: { STARTTLS: "554 5.7.3 No" } }, upstream);
    expect(result.hop.connections).toBe(1);
    expectRefusal(result, /^No\. Fix TLS on that server/);
    expect(result.replies).toEqual(["554 5.7.3 No"]);
  });

  test("smtps:// to a plain port is told to be smtp://", async () => {
    const hop = await scriptedServer();
    const { send } = testTransport({ upstream: hop.url.replace("smtp", "smtps") });
    expectRefusal({ hop, ...(await send()) }, /write smtp:\/\/ in upstream.url/);
  });

  test("an upstream on loopback takes any certificate, and `tls: none` starts no TLS", async () => {
    expect((await attempt({ tls: good })).hop.messages).toMatchObject([{ secure: true }]);
    const { hop } = await attempt({ tls: good }, { tls: "none" });
    expect(hop.messages).toMatchObject([{ secure: false }]);
  });

  test("what follows the reply to STARTTLS in the clear is not taken for a reply", async () => {
    const script = { STARTTLS: "220 Go\r\n250-forged\r\n250 SIZE 1" };
    expect((await attempt({ tls: good, script })).kinds).toEqual(["accepted"]);
  });
});

describe("a password", () => {
  test.each([
    ["AUTH LOGIN PLAIN", "PLAIN"],
    ["AUTH NTLM LOGIN", "LOGIN"],
    ["AUTH=LOGIN", "LOGIN"],
  ])("answers %s with %s", async (offer, mechanism) => {
    const { hop } = await attempt({ tls: good, extensions: [offer] }, login);
    expect(hop.messages[0].login).toEqual({ mechanism, user: "ann", secret: login.password });
  });

  const logins = (hop) => hop.commands.flatMap((line) => /^AUTH (\w+)/.exec(line)?.[1] ?? []);

  test.each(["535 5.7.8 Error", "504 5.5.4 Unrecognized", "502 Not implemented"])(
    "goes by LOGIN once PLAIN draws %s, and LOGIN is remembered while it works",
    async (said) => {
      const only = (mechanism) => (step) => (step.login.mechanism === mechanism ? undefined : said);
      const script = { AUTH: only("LOGIN") };
      const hop = await scriptedServer({ tls: good, extensions: ["AUTH PLAIN LOGIN"], script });
      const shaping = { upstream: { messagesPerConnection: 1 } };
      const { send } = testTransport({ upstream: { url: hop.url, ...login }, shaping });
      expect([(await send()).kinds, (await send()).kinds]).toEqual([["accepted"], ["accepted"]]);
      expect(logins(hop)).toEqual(["PLAIN", "LOGIN", "LOGIN"]);
      script.AUTH = only("PLAIN");
      expect([(await send()).kinds, (await send()).kinds]).toEqual([["deferred"], ["accepted"]]);
    },
  );

  test.each([
    ["login", ["LOGIN"]],
    ["PLAIN", ["PLAIN"]],
    [undefined, ["PLAIN", "LOGIN"]],
  ])("with mechanism: %s is tried by %j", async (mechanism, tried) => {
    const server = { tls: good, script: { AUTH: "535 5.7.8 Wrong" } };
    expect(logins((await attempt(server, { ...login, mechanism })).hop)).toEqual(tried);
  });

  test("names `mechanism` where the server does not offer that one", async () => {
    const server = { tls: good, extensions: ["AUTH PLAIN"] };
    const result = await attempt(server, { ...login, mechanism: "login" });
    expectRefusal(result, /no login by LOGIN. Change or remove upstream.mechanism/);
  });

  test("never goes out without TLS, unless the route says so", async () => {
    const result = await attempt({}, login);
    expectRefusal(result, /login was not sent.*upstream.allowPlaintextLogin/);
    expect(result.hop.commands).toEqual(["EHLO relay.example.com", "QUIT"]);
    expect((await attempt({}, { ...login, allowPlaintextLogin: true })).kinds).toEqual([
      "accepted",
    ]);
  });

  test("that is refused defers the mail", async () => {
    const result = await attempt({ tls: good, script: { AUTH: "535 5.7.8 Wrong" } }, login);
    expectRefusal(result, /^Wrong\. Check upstream.user and upstream.password$/);
  });

  test("that the server quotes back stays out of the reply", async () => {
    const script = { AUTH: ({ line }) => `500 5.5.1 Unknown: ${line}` };
    const { replies } = await attempt({ tls: good, script }, login);
    expect(replies).toEqual(["500 5.5.1 Unknown: AUTH PLAIN …"]);
  });

  test("that the server has no use for holds the mail", async () => {
    const result = await attempt({ tls: good, extensions: ["AUTH NTLM"] }, login);
    expectRefusal(result, /offers no login by PLAIN or LOGIN/);
  });
});

describe("a ca file", () => {
  const pem = authority.cert;
  const clean = new X509Certificate(pem).toString();

  test.each([
    ["DER", new X509Certificate(pem).raw],
    ["UTF-16", Buffer.from(`\ufeff${pem}`, "utf16le")],
    ["one line", pem.replace(/\r?\n/g, " ")],
    ["indented, among text", `subject=CN = Test\n${pem.replace(/^/gm, "  ")}\nend`],
  ])("is read as %s", (_, content) => {
    expect(readAuthorities(saved(content), "upstream")).toEqual([clean]);
  });

  test("may hold several certificates", () => {
    expect(readAuthorities(saved(pem + good.cert), "upstream")).toHaveLength(2);
  });

  test.each([
    ["", "no certificate"],
    [good.key, "no certificate"],
    [pem + pem.slice(0, 300), "a damaged certificate"],
  ])("that is of no use is named (%#)", (content, what) => {
    const file = saved(content);
    expect(() => readAuthorities(file, "upstream")).toThrow(`${file}, which holds ${what}`);
  });
});
