// A real relay sends to a hop, which does what the test says and then delivers to a real Dovecot.
import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { pipeline } from "node:stream";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { Problem } from "../../../src/base/problem.js";
import { imapInbox } from "../../../src/check/loop/imap-inbox.js";
import { formatCheck } from "../../../src/check/loop/report-text.js";
import { imapSchema } from "../../../src/config/imap.js";
import * as hop from "../../support/damage.js";
import { missingImapServer, startDovecot, type Dovecot } from "../../support/dovecot.js";
import { rsaKey } from "../../support/keys.js";
import { freePort } from "../../support/ports.js";
import { CLIENT, tokenServer } from "../../support/token-server.js";
import { KEY_NAME, loop, steeredClock } from "./loop.js";

const said = (results: string) => hop.addField("Authentication-Results", results);
const GOOD = "mx.example.net; dkim=pass header.i=@example.com; spf=pass; dmarc=pass";

describe.skipIf(missingImapServer())("a check by IMAP", () => {
  let dovecot: Dovecot;
  beforeAll(async () => {
    dovecot = await startDovecot({ takesToken: (token) => token === "access-1" });
  });
  afterAll(() => dovecot.stop());

  async function imapLoop(settings?: object, imap: object = {}) {
    const mailbox = imapSchema.parse({ ...dovecot.settings, ...imap });
    const world = await loop(settings, (wanted, signal, parts) =>
      imapInbox(mailbox, { ...parts, signal, setting: "check.imap" }, wanted),
    );
    const through = (damage: hop.Damage = (bytes) => bytes, folder?: string) => {
      world.next.script.message = ({ bytes }) => {
        dovecot.put(damage(hop.addTrace(bytes)), folder);
        return "250 2.0.0 Stored";
      };
      return world;
    };
    return { ...through(), through };
  }

  it("passes five kinds of clean mail, though the relay repaired two, and leaves none", async () => {
    const { check, next, store } = await imapLoop();
    const report = await check({ thorough: true });
    expect(report.result).toBe("pass");
    expect(report.probes.map((it) => [it.probe, it.outcome, it.signatures?.[0].cause])).toEqual(
      ["plain", "8-bit", "long-line", "html", "attachment"].map((kind) => [kind, "pass", null]),
    );
    const repaired = next.messages.filter(({ bytes }) => /Encoding: quoted-p/.test(String(bytes)));
    expect(repaired).toHaveLength(2);
    expect(dovecot.messages()).toEqual([]);
    expect(await store.state.list("probe:")).toEqual([]);
  });

  it("names each kind of damage that a hop does", async () => {
    const { through } = await imapLoop();
    const kinds: [hop.Damage, string, string?][] = [
      [hop.appendFooter, "footer-added"],
      [hop.toBase64, "body-reencoded"],
      [hop.trimLines, "body-whitespace"],
      [hop.changeFirstWord, "body-changed"],
      [hop.rewriteLinks, "body-changed"],
      [hop.refold("Subject"), "header-refolded", "Subject"],
      [hop.unfold("DKIM-Signature"), "header-refolded", "DKIM-Signature"],
      [hop.tagSubject(), "header-changed", "Subject"],
      [hop.setField("Message-ID", "<1@provider.example>"), "header-changed", "Message-ID"],
      [hop.addField("Reply-To", "list@example.org"), "header-added", "Reply-To"],
      [hop.removeField("Date"), "header-removed", "Date"],
    ];
    for (const [damage, cause, header] of kinds) {
      const report = await through(damage).check();
      expect(report.probes, cause).toMatchObject([
        { outcome: "broken", signatures: [{ cause, proved: true, ...(header && { header }) }] },
      ]);
      expect(formatCheck(report)).toMatch(new RegExp(`^FAIL: .*: ${cause}\\b[^]*Remedy: `));
    }
  });

  it("names a key that is missing, wrong or revoked, and a signature that has expired", async () => {
    const { check, dns } = await imapLoop({ domains: { "example.com": { expires: "1h" } } });
    const cause = async (parts = {}) => (await check({}, parts)).probes[0].signatures?.[0].cause;
    expect(await cause({ clock: steeredClock(2 * 3_600_000) })).toBe("expired");
    dns.set(KEY_NAME, { txt: rsaKey("another").record });
    expect(await cause()).toBe("key-mismatch");
    dns.set(KEY_NAME, { txt: "v=DKIM1; p=" });
    expect(await cause()).toBe("key-revoked");
    dns.remove(KEY_NAME);
    expect(await cause()).toBe("key-missing");
    dns.set(KEY_NAME, { failure: "servfail" });
    expect(await check()).toMatchObject({ result: "unknown" });
  });

  it("does not take the relay's own repairs for a hop's damage", async () => {
    const report = await (await imapLoop()).through(hop.tagSubject()).check({ thorough: true });
    const only = { cause: "header-changed", header: "Subject", proved: true, further: [] };
    expect(report.probes).toMatchObject(Array.from({ length: 5 }, () => ({ signatures: [only] })));
  });

  it("names damage with no queue in reach, and notices a signature that is gone", async () => {
    const { through } = await imapLoop();
    const withoutQueue = await through(hop.changeFirstWord).check({}, { store: undefined });
    expect(withoutQueue.probes[0].signatures).toMatchObject([
      { cause: "body-changed", proved: true },
    ]);
    expect((await through(hop.removeField("DKIM-Signature")).check()).probes).toMatchObject([
      { outcome: "broken", removedSignatures: [{ domain: "example.com", selector: "s1" }] },
    ]);
    expect((await through().check({ from: "eve@other.test" })).probes[0].outcome).toBe("unsigned");
  });

  it("finds a probe by any one of its three marks", async () => {
    const { through } = await imapLoop();
    const erasers = [
      hop.setField("Message-ID", "<1@provider.example>"),
      hop.setField("Subject", "Gone"),
      hop.removeField("Sealpost-Probe"),
    ];
    for (const spared of erasers) {
      const damage = hop.inTurn(...erasers.filter((each) => each !== spared));
      expect((await through(damage).check()).probes[0].place).toBe("INBOX");
    }
  });

  it("looks in the junk folder, and says so", async () => {
    const report = await (await imapLoop()).through(undefined, "Junk").check();
    expect(report).toMatchObject({ result: "fail", probes: [{ outcome: "junk", place: "Junk" }] });
    expect(dovecot.messages("Junk")).toEqual([]);
  });

  it("deletes its own probe alone, and with keep not even that", async () => {
    dovecot.put("Subject: Sealpost check 00000000000000000000 (plain)\r\n\r\n", "Busy");
    const { through } = await imapLoop({}, { folder: "Busy" });
    const withAnswers: hop.Damage = (bytes) => {
      const subject = /^Subject: (.*)/m.exec(String(bytes))![1];
      dovecot.put(`Subject: Re: ${subject}\r\nIn-Reply-To: <1@a.test>\r\n\r\n`, "Busy");
      dovecot.put(`Return-Path: <>\r\nSubject: Undeliverable: ${subject}\r\n\r\n`, "Busy");
      return bytes;
    };
    expect((await through(withAnswers, "Busy").check()).result).toBe("pass");
    expect(dovecot.messages("Busy").map(({ flags }) => flags)).toEqual(["", "", ""]);
    await through(undefined, "Busy").check({ keep: true });
    expect(dovecot.messages("Busy")).toHaveLength(4);
  });

  it("shows the receiver's results beside ours, and fails where the receiver does", async () => {
    const { through } = await imapLoop();
    expect(formatCheck(await through(said(GOOD)).check())).toMatch(
      /DKIM +here +pass.*\n +receiver +pass +header.i=@example.com\n +SPF +receiver +pass/,
    );
    const doubt = said("mx.example.net; dkim=permerror (no key) header.d=example.com");
    expect(
      (await through(hop.inTurn(said(GOOD.replace("mx.", "hop.")), doubt)).check()).probes,
    ).toMatchObject([
      { outcome: "receiver-fail", summary: expect.stringContaining("dkim=permerror") },
    ]);
  });

  it("lets the receiver's pass outweigh a change only when told to", async () => {
    const { check, dns } = (await imapLoop()).through(hop.inTurn(said(GOOD), hop.prependBanner));
    expect((await check()).probes).toMatchObject([
      { outcome: "broken", summary: expect.stringContaining("--trust-receiver") },
    ]);
    expect((await check({ trustReceiver: true })).result).toBe("pass");
    dns.remove(KEY_NAME);
    expect((await check({ trustReceiver: true })).result).toBe("fail");
  });

  it("names every cause in its first line, and the missing alignment behind dmarc=fail", async () => {
    const { through, dns } = await imapLoop();
    const twice = await through(hop.inTurn(hop.appendFooter, hop.tagSubject())).check();
    expect(formatCheck(twice).split("\n")[0]).toMatch(/: footer-added, header-changed$/);
    dns.set("_dmarc.example.com", { txt: "v=DMARC1; p=reject; adkim=s" });
    const strict = through(said("mx.example.net; dmarc=fail"));
    expect((await strict.check({ from: "ann@news.example.com" })).probes[0].summary).toContain(
      "does not align with news.example.com",
    );
  });

  it("warns of two SPF records and no DMARC, although the mail passes", async () => {
    const { through, dns } = await imapLoop();
    dns.set("example.com", { txt: ["v=spf1 mx -all", "v=spf1 a -all"] });
    dns.set("_dmarc.example.com", { txt: "no policy here" });
    const text = formatCheck(await through((bytes) => bytes).check());
    expect(text).toMatch(/^PASS: .*, with 2 warnings about SPF or DMARC\n/);
    expect(text).toMatch(/2 SPF records.*no DMARC record/s);
  });

  it("logs in again where the line is cut while it waits", async () => {
    const lines: Socket[] = [];
    const wire = createServer((near) => {
      const far = connect(dovecot.port, "127.0.0.1");
      lines.push(near);
      pipeline(near, far, near, () => {});
    });
    await once(wire.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void wire.close());
    const url = `imap://127.0.0.1:${(wire.address() as AddressInfo).port}`;
    const { check } = (await imapLoop({}, { url })).through((bytes) => (lines[0].destroy(), bytes));
    expect((await check()).result).toBe("pass");
    expect(lines).toHaveLength(2);
  });

  it("logs in by OAuth2", async () => {
    const { tokenUrl } = await tokenServer();
    const { check } = await imapLoop({}, { password: undefined, oauth: { ...CLIENT, tokenUrl } });
    expect((await check()).result).toBe("pass");
  });

  it("sends nothing where the mailbox cannot be read", async () => {
    const wrong = await imapLoop({}, { password: "wrong" });
    await expect(wrong.check()).rejects.toThrow(Problem);
    const down = await imapLoop({}, { url: `imap://127.0.0.1:${await freePort()}` });
    expect(await down.check()).toMatchObject({
      result: "unknown",
      probes: [{ summary: expect.stringMatching(/^Nothing was sent.*refused/) }],
    });
    for (const { store } of [wrong, down]) {
      expect((await store.trace("probe@example.net", { limit: 1 })).messages).toEqual([]);
    }
  });
});
