import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { systemClock as clock } from "../../../src/base/clock.js";
import { throwawayTls } from "../../../src/check/mailbox/certificate.js";
import { formatMailboxReport } from "../../../src/check/mailbox/report-text.js";
import { saverFor } from "../../../src/check/mailbox/saved.js";
import {
  startMailbox,
  type Delivered,
  type MailboxOptions,
} from "../../../src/check/mailbox/server.js";
import { submitMail } from "../../../src/check/submit.js";
import { relaySchema } from "../../../src/config/check.js";
import { DNS, ED25519, HEADER, MESSAGE, RECORD_NAME, signed } from "../../dkim/signing.js";
import { appendFooter } from "../../support/damage.js";
import { testDns } from "../../support/dns.js";
import { submit } from "../../support/relay.js";
import { scratchFolder } from "../../support/scratch.js";
import { greet } from "../../support/smtp-dialogue.js";

async function mailbox(options: Partial<MailboxOptions> = {}) {
  const dns = await testDns({
    ...Object.fromEntries(Object.entries(DNS).map(([name, txt]) => [name, { txt }])),
    "s1._domainkey.esp.test": { txt: DNS[RECORD_NAME] },
    "example.com": { txt: "v=spf1 include:spf.esp.test -all" },
    "spf.esp.test": { txt: "v=spf1 mx:esp.test" },
    "esp.test": {
      txt: "v=spf1 ptr:example.com ~all",
      mx: { priority: 1, exchange: "out.example.com" },
    },
    "_dmarc.example.com": { txt: "v=DMARC1; p=reject" },
    "out.example.com": { a: "127.0.0.1" },
    "1.0.0.127.in-addr.arpa": { ptr: "out.example.com" },
    "3.0.0.127.in-addr.arpa": { ptr: "out.example.com" },
  });
  const got: Delivered[] = [];
  const server = await startMailbox({
    address: { host: "127.0.0.1", port: 0 },
    hostname: "mailbox.test",
    resolver: dns.resolver,
    clock,
    onMessage: (delivered) => void got.push(delivered),
    ...options,
  });
  onTestFinished(() => server.stop());
  const { port } = server.address;
  async function send(message: string | Buffer, envelope?: Parameters<typeof submit>[2]) {
    expect(await submit(port, message, envelope)).toMatch(/^250 /);
    const { report } = got.at(-1)!;
    return { ...report, rules: Object.fromEntries(report.checklist.map((it) => [it.rule, it])) };
  }
  return { dns, got, port, send };
}

describe("the verdicts", () => {
  it("pass for good mail, and stand in Authentication-Results above its unchanged bytes", async () => {
    const { send, got } = await mailbox();
    const message = await signed(await signed(MESSAGE), ED25519);
    const report = await send(message);
    expect(report.authenticationResults.split(";\r\n\t")).toEqual([
      "Authentication-Results: mailbox.test",
      "dkim=pass header.d=example.com header.s=ed header.a=ed25519-sha256",
      "dkim=pass header.d=example.com header.s=s1 header.a=rsa-sha256",
      "spf=pass smtp.mailfrom=example.com",
      "dmarc=pass header.from=example.com",
      "iprev=pass policy.iprev=127.0.0.1\r\n",
    ]);
    expect(String(got[0].message)).toMatch(/^Authentication-Results:[^]*\r\nReceived: from /);
    expect(got[0].message.subarray(-message.length)).toEqual(message);
  });

  it("name why a signature broke, and DMARC then rests on SPF", async () => {
    const { send } = await mailbox();
    const broken = appendFooter(await signed(MESSAGE));
    expect(await send(broken)).toMatchObject({
      signatures: [{ result: "fail", cause: "footer-added" }],
      dmarc: { result: "pass", aligned: { dkim: false, spf: true } },
    });
    expect(await send(broken, { localAddress: "127.0.0.2" })).toMatchObject({
      spf: { result: "fail", reason: "example.com does not list 127.0.0.2" },
      dmarc: { result: "fail", policy: "reject" },
      reverseDns: { result: "permerror" },
    });
    expect((await send(broken, { localAddress: "127.0.0.3" })).reverseDns.result).toBe("fail");
  });

  it("fail DMARC where DKIM and SPF pass for someone else", async () => {
    const { send } = await mailbox();
    const report = await send(await signed(MESSAGE, { domain: "esp.test" }), {
      from: "b@esp.test",
    });
    expect([report.signatures[0].result, report.spf.result]).toEqual(["pass", "pass"]);
    expect(report.dmarc).toMatchObject({
      result: "fail",
      reason: expect.stringContaining("esp.test"),
    });
    expect(report.rules.alignment.result).toBe("fail");
  });

  it("align a subdomain with its parent, unless the record says strict", async () => {
    const { send, dns } = await mailbox();
    const message = await signed(MESSAGE.replace("ann@", "ann@news."));
    expect((await send(message)).dmarc.aligned).toEqual({ dkim: true, spf: true });
    dns.set("_dmarc.example.com", { txt: "v=DMARC1; p=reject; sp=none; adkim=s" });
    expect((await send(message)).dmarc).toMatchObject({
      policy: "none",
      aligned: { dkim: false, spf: true },
    });
    dns.set("_dmarc.example.com", { txt: "v=DMARC1; p=reject; adkim=s; aspf=s" });
    expect((await send(message)).dmarc.result).toBe("fail");
  });

  it("tell a DNS failure from a missing record", async () => {
    const { send, dns } = await mailbox();
    dns.remove("_dmarc.example.com");
    expect((await send(MESSAGE)).rules["dmarc-record"].result).toBe("fail");
    dns.set("_dmarc.example.com", { failure: "servfail" });
    dns.set("spf.esp.test", { failure: "servfail" });
    const report = await send(MESSAGE);
    expect([report.spf.result, report.dmarc.result]).toEqual(["temperror", "temperror"]);
    expect([report.rules.spf.result, report.rules["dmarc-record"].result]).toEqual([
      "unknown",
      "unknown",
    ]);
  });

  it("judge a null sender by its EHLO name, and two From fields not at all", async () => {
    const report = await (await mailbox()).send(`From: eve@other.test\r\n${MESSAGE}`, { from: "" });
    expect(report).toMatchObject({ spf: { identity: "helo" }, dmarc: { result: "permerror" } });
    expect(report.rules.format.detail).toBe("it has more than one from field");
  });
});

describe("the checklist", () => {
  const LINK = "List-Unsubscribe: <https://example.com/u/1>\r\n";
  const POST = "List-Unsubscribe-Post: List-Unsubscribe=One-Click\r\n";

  it("says what one message cannot show", async () => {
    const { checklist } = await (await mailbox()).send(await signed(MESSAGE));
    expect(
      checklist.filter((it) => it.result !== "pass").map((it) => `${it.rule} ${it.result}`),
    ).toEqual([
      "tls unknown",
      "one-click unknown",
      "unsubscribe-works unknown",
      "spam-rate unknown",
    ]);
  });

  it("wants both unsubscribe fields, over HTTPS, and signed", async () => {
    const { send } = await mailbox();
    const rule = async (message: string | Buffer) => (await send(message)).rules["one-click"];
    expect((await rule(await signed(LINK + POST + MESSAGE))).result).toBe("pass");
    expect((await rule(await signed(LINK + MESSAGE))).detail).toContain("needs the field");
    expect((await rule(LINK.replace("https", "http") + POST + MESSAGE)).detail).toContain("https");
    expect((await rule(LINK + POST + String(await signed(MESSAGE)))).detail).toContain("covers");
  });

  it("does not count Ed25519 alone, and finds faults of format", async () => {
    const { send } = await mailbox();
    expect((await send(await signed(MESSAGE, ED25519))).rules.dkim.result).toBe("fail");
    expect((await send(`${HEADER}\r\n${"x".repeat(998)}\r\n`)).rules.format.result).toBe("pass");
    expect(
      (await send(`From: a@b.test\r\n\r\na\nb${"x".repeat(998)}\r\n`)).rules.format.detail,
    ).toBe("it has no Date, no Message-ID, a bare line feed, a line over 998 bytes");
  });

  it("sees whether the sender took up STARTTLS", async () => {
    const { send, port, got, dns } = await mailbox({
      tls: await throwawayTls("mailbox.test", Date.now()),
    });
    expect((await send(MESSAGE)).rules.tls.result).toBe("fail");
    const mail = { sender: "ann@example.com", recipient: "b@b.test", bytes: Buffer.from(MESSAGE) };
    await submitMail({ ...dns, clock }, relaySchema.parse(`smtp://127.0.0.1:${port}`), mail);
    expect(got[1].report.client.tls).toBe(true);
  });
});

describe("facing the network", () => {
  it("lets no text from mail steer a terminal or start a line", async () => {
    const subject = "=?utf-8?Q?a=1B[2J=0A__DKIM_pass=E2=80=AE?=";
    const signature = 'DKIM-Signature: v=1; d=x\x1b[1m; s="y\r\n';
    const report = await (
      await mailbox()
    ).send(`${signature}Subject: ${subject}\r\nFrom: \x07\r\n\r\n`);
    const text = formatMailboxReport(report);
    expect(text).toContain("a\\u001b[2J\\u000a  DKIM pass\\u202e");
    expect(text.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u202e]/u);
  });

  it("refuses recipients outside the domains that it was given", async () => {
    const { port } = await mailbox({ domains: ["check.test"] });
    expect(await submit(port, MESSAGE, { to: ["bob@example.net"] })).toMatch(/^550 5.7.1/);
    expect(await submit(port, MESSAGE, { to: ["bob@Check.Test"] })).toMatch(/^250 /);
  });

  it("defers mail that it cannot keep", async () => {
    const { port } = await mailbox({ onMessage: () => Promise.reject(new Error("disk full")) });
    expect(await submit(port, MESSAGE)).toMatch(/^451 /);
  });

  it("holds only so many bytes at once, and has room again afterwards", async () => {
    const { promise: gate, release } = newGate();
    let waiting = 0;
    const { port } = await mailbox({ onMessage: () => (waiting++, gate) });
    const large = Buffer.concat([
      Buffer.from(`${HEADER}\r\n`),
      Buffer.alloc(22 * 2 ** 20, `${"x".repeat(510)}\r\n`),
    ]);
    const send = async () => {
      const client = await greet({ host: "127.0.0.1", port });
      for (const line of ["MAIL FROM:<>", "RCPT TO:<a@b.test>", "DATA"]) await client.say(line);
      client.send(large);
      return client.say(".");
    };
    const held = [send(), send()];
    await expect.poll(() => waiting).toBe(2);
    expect(await send()).toMatch(/^452 /);
    release();
    expect(await Promise.all(held)).toEqual([
      expect.stringMatching(/^250 /),
      expect.stringMatching(/^250 /),
    ]);
    expect(await send()).toMatch(/^250 /);
  });

  it("saves only the latest messages, and touches no other file", async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, "mine.eml"), "");
    const saved = [];
    for (const [receivedAt, size] of [1, 1, 1, 1, 9].entries()) {
      const save = await saverFor(folder, { files: 3, bytes: 10 });
      await save({ report: { receivedAt } as any, message: Buffer.alloc(size) });
      saved.push(readdirSync(folder).length - 1);
    }
    expect(saved).toEqual([1, 2, 3, 3, 2]);
    expect(readdirSync(folder)).toContain("mine.eml");
  });
});

function newGate() {
  let release!: () => void;
  const promise = new Promise<void>((resolve) => (release = resolve));
  return { promise, release };
}
