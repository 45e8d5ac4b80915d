import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { certificateAuthority } from "../../support/certificates.js";
import { freePort } from "../../support/ports.js";
import {
  missingDovecot,
  missingPostfix,
  startPostfix,
  type Postfix,
} from "../../support/postfix.js";
import { scratchFolder } from "../../support/scratch.js";
import { startScriptedServer, type ScriptedServer } from "../../support/scripted-server.js";
import { testTransport } from "../../support/transport.js";

describe.skipIf(missingPostfix() || missingDovecot())("a real Postfix upstream", () => {
  const login = { user: "ann", password: "secret" };
  let tls: ReturnType<ReturnType<typeof certificateAuthority>["issue"]>;
  let sink: ScriptedServer;
  let postfix: Postfix;

  beforeAll(async () => {
    tls = certificateAuthority().issue(["127.0.0.1"]);
    sink = await startScriptedServer();
    const mainCf = ["smtpd_tls_received_header = yes", "smtpd_recipient_limit = 2"];
    postfix = await startPostfix({ relayTo: sink.port, tls, login, mainCf });
  });
  afterAll(() => Promise.all([postfix?.stop(), sink?.stop()]));

  const trusted = (more = {}) => {
    const { ca } = tls.save(scratchFolder());
    return { url: postfix.url, ca, ...login, ...more };
  };

  async function arrival(address: string) {
    const find = () => sink.messages.find(({ recipients }) => recipients.includes(address));
    await expect.poll(find).toBeDefined();
    return find()!;
  }

  test.each(["smtp", "smtps"])("takes mail over verified %s:// with a login", async (scheme) => {
    const url = `${scheme}://127.0.0.1:${scheme === "smtp" ? postfix.port : postfix.tlsPort}`;
    const text = ".\r\n..dots\r\n";
    await testTransport({ upstream: trusted({ url }) }).send([`${scheme}@b.test`], { text });
    const got = (await arrival(`${scheme}@b.test`)).bytes.toString();
    expect(got).toMatch(/using TLSv1.3[^]*Authenticated sender: ann/);
    expect(got.endsWith(`\r\n\r\n${text}`)).toBe(true);
  });

  test("gets nothing where its authority is not trusted", async () => {
    const { send } = testTransport({ upstream: { url: postfix.url, tls: "verify", ...login } });
    expect((await send()).failure).toMatchObject({
      kind: "refuses-us",
      reply: { status: "4.7.5" },
    });
  });

  test("refuses a wrong password, which defers the mail", async () => {
    const attempt = await testTransport({ upstream: trusted({ password: "wrong" }) }).send();
    expect(attempt).toMatchObject({
      kinds: ["deferred"],
      failure: { kind: "refuses-us", reply: { code: 535 } },
    });
  });

  test("takes over from an upstream that is down", async () => {
    const upstream = [`smtp://127.0.0.1:${await freePort()}`, trusted()];
    await testTransport({ upstream }).send(["failover@b.test"]);
    expect((await arrival("failover@b.test")).sender).toBe("ann@example.com");
  });

  test("takes five recipients, two at a time, in one attempt", async () => {
    const to = [1, 2, 3, 4, 5].map((number) => `r${number}@b.test`);
    const { kinds } = await testTransport({ upstream: trusted() }).send(to);
    expect(kinds).toEqual(Array(5).fill("accepted"));
    expect((await arrival("r5@b.test")).recipients).toEqual(["r5@b.test"]);
  });

  test("understands our DSN parameters and our quoting", async () => {
    const to = [{ address: "a b@b.test", notify: ["FAILURE"], orcpt: "rfc822;a+b@b.test" }];
    await testTransport({ upstream: trusted() }).send(to, { envid: "x=1" });
    expect(await arrival('"a b"@b.test')).toMatchObject({
      parameters: expect.arrayContaining(["ENVID=x+3D1"]),
      recipientParameters: [["ORCPT=rfc822;a+2Bb@b.test", "NOTIFY=FAILURE"]],
    });
  });
});
