// Other people's signed mail keeps its author's signature, as far as the next hop allows.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { CARDS_AND_SECRETS } from "../guard/engine.js";
import { drained, recorded, reportsAt } from "../support/outcomes.js";
import { missingPostfix, startPostfix } from "../support/postfix.js";
import { deliveredBy, relayHome, relayIn, submit } from "../support/relay.js";
import { lines, readWithPython, utf8 } from "../support/repair.js";
import { scriptedServer } from "../support/scripted-server.js";
import { authorsRecord, signedElsewhere } from "../support/signed-elsewhere.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

const EVE = { from: "eve@other.test" };
const forwarding = { domain: "example.com", sender: "forward@example.com" };
const FROM = "From: Eve <eve@other.test>";
const USUAL = ["Date: Thu, 24 Dec 2026 10:00:00 +0000", "Message-ID: <1@other.test>"];
const TEXT = ["Content-Type: text/plain; charset=utf-8", "Content-Transfer-Encoding: 8bit"];
const GREETING = utf8("Grüße aus Köln");

const mail = (fields: string[] = [], body = [GREETING]) =>
  lines(FROM, ...USUAL, "MIME-Version: 1.0", ...TEXT, ...fields, "", ...body);
const multipart = (type: string) =>
  lines(FROM, `Content-Type: ${type}; boundary=b`, "", "--b", ...TEXT, "", GREETING, "--b--");
const isSevenBit = (bytes: Buffer) => bytes.every((byte) => byte < 128);

async function relayTo(extensions: string[] | undefined, settings: object = {}) {
  const hop = await scriptedServer({ extensions });
  const home = relayHome(hop.port, settings);
  const running = await relayIn(home);
  const verify = (...messages: Buffer[]) => dkimpy(messages, { ...home.dns, ...authorsRecord() });
  return { ...running, hop, home, verify, send: deliveredBy(running.port, hop) };
}

let made: Record<string, Buffer> | undefined;
const kinds = () =>
  (made ??= {
    "8-bit text": signedElsewhere(mail()),
    "8-bit text that is not declared": signedElsewhere(lines(FROM, "", "Gr\xfc\xdfe")),
    "an 8-bit part": signedElsewhere(multipart("multipart/mixed")),
    "ASCII labelled 8bit": signedElsewhere(mail([], ["Hello"])),
    "raw 8-bit fields": signedElsewhere(
      lines(utf8("From: Zoë <eve@other.test>"), `Subject: ${GREETING}`, "", "Hello"),
    ),
    "oversigned fields that it lacks": signedElsewhere(lines(FROM, "", GREETING), {
      also: ["Date", "Message-ID"],
    }),
    "signed Bcc and Return-Path": signedElsewhere(
      mail(["Bcc: bob@example.net", "Return-Path: <eve@other.test>"]),
    ),
    "repeated and useless fields": signedElsewhere(
      lines(FROM, "To: a@example.net.", "To: b@example.net", "Message-ID: <>", "", GREETING),
    ),
    "a large body": signedElsewhere(mail([], Array(20_000).fill(GREETING))),
  });

describe.skipIf(missingDkimpy())("foreign mail that came signed", () => {
  describe.each([
    ["passed on unsigned", {}, []],
    ["forwarded", { forwarding }, [true]],
  ])("and is %s", (_, settings, ours) => {
    test("arrives byte for byte at a hop that offers 8BITMIME", async () => {
      const { send, verify } = await relayTo(["8BITMIME"], settings);
      const got: Buffer[] = [];
      for (const [kind, message] of Object.entries(kinds())) {
        const { bytes, parameters } = await send(message, EVE);
        const [, header, body] = /^(.*?\r\n)(\r\n.*)$/s.exec(message.toString("latin1"))!;
        expect(bytes.includes(header, 0, "latin1"), kind).toBe(true);
        expect(bytes.toString("latin1").endsWith(body), kind).toBe(true);
        expect(parameters, kind).toEqual(isSevenBit(message) ? [] : ["BODY=8BITMIME"]);
        got.push(bytes);
      }
      expect(await verify(...got)).toEqual(got.map(() => [...ours, true]));
    });

    test("is converted for a hop that does not, and only then signed by us", async () => {
      const { send, verify, log } = await relayTo([], settings);
      const sent = Object.values(kinds()).filter((message) => !isSevenBit(message));
      const got: Buffer[] = [];
      for (const message of sent) got.push((await send(message, EVE)).bytes);
      expect(got.filter((bytes) => !isSevenBit(bytes))).toEqual([]);
      expect(await verify(...got)).toEqual(got.map(() => [...ours, false]));
      expect(got.join("")).not.toMatch(/^Message-ID: <>/m);
      const contents = async (all: Buffer[]) =>
        (await readWithPython(all)).map(({ leaves }) => leaves.map(({ content }) => content));
      expect(await contents(got)).toEqual(await contents(sent));
      expect(log.filter(({ msg }) => msg.startsWith("converted to 7 bits"))).toHaveLength(
        sent.length,
      );
    });
  });

  test.skipIf(missingPostfix()).each([
    ["as it comes", [], [true, true]],
    ["with 8BITMIME switched off", ["smtpd_discard_ehlo_keywords = 8bitmime"], [true, false]],
  ])("passes through Postfix %s", async (_, mainCf, verdicts) => {
    const last = await scriptedServer();
    const postfix = await startPostfix({ relayTo: last.port, mainCf });
    onTestFinished(() => postfix.stop());
    const home = relayHome(postfix.port, { forwarding });
    const send = deliveredBy((await relayIn(home)).port, last);
    const { bytes } = await send(signedElsewhere(mail([`Subject: ${GREETING}`])), EVE);
    expect(await dkimpy([bytes], { ...home.dns, ...authorsRecord() })).toEqual([verdicts]);
  });

  test("has its line ends, its long fields and its unsigned fields repaired", async () => {
    const { send, verify, log } = await relayTo(undefined);
    const references = `References:${" <earlier@other.test>".repeat(80)}`;
    const signed = signedElsewhere(mail([references]), { method: "relaxed" }).toString("latin1");
    const added = lines("Return-Path: <eve@other.test>", `X-Note: ${GREETING}`);
    const message = Buffer.from((added + signed).replaceAll("\r\n", "\n") + "\r\n", "latin1");
    const { bytes, text } = await send(message, EVE);
    expect(await verify(bytes)).toEqual([[true]]);
    expect(text).toMatch(/^X-Note: .*=\?utf-8\?/im);
    expect(text).not.toMatch(/Return-Path|(?<!\r)\n|.{999}/);
    const { repairs } = log.find(({ msg }) => msg === "accepted");
    expect(repairs.toSorted()).toEqual(["8bit-field", "line-ends", "long-field", "private-field"]);
  });

  test("is listed under its Subject, where that is raw Latin-1", async () => {
    const { send, home } = await relayTo(undefined);
    const type = "Content-Type: text/plain; charset=iso-8859-1";
    await send(signedElsewhere(lines(FROM, "Subject: Gr\xfc\xdfe", type, "", "Hello")), EVE);
    expect((await home.runIn("trace", "bob@example.net", "--json")).stdout).toContain("Grüße");
  });

  test("keeps no Bcc, even a signed one, where it has several recipients", async () => {
    const { send } = await relayTo(undefined);
    const to = ["bob@example.net", "cy@example.net"];
    const { text } = await send(signedElsewhere(mail(["Bcc: cy@example.net"])), { ...EVE, to });
    expect(text).not.toMatch(/^Bcc:/m);
  });

  test.each([
    ["a line that no hop has to take", {}, mail([], [GREETING.repeat(100)])],
    ["a NUL", {}, mail([], [`${GREETING}\0`])],
    ["its From rewritten", { rewriteFrom: true }, mail()],
  ])("is repaired like any other with %s", async (_, more, message) => {
    const { send, verify } = await relayTo(undefined, { forwarding: { ...forwarding, ...more } });
    const { bytes } = await send(signedElsewhere(message), EVE);
    expect(isSevenBit(bytes)).toBe(true);
    expect(await verify(bytes)).toEqual([[true, false]]);
  });

  test("is read by the guard, and loses its signature only where something is redacted", async () => {
    const guard = { action: "redact", policy: CARDS_AND_SECRETS, timeout: "10m" };
    const { send, verify } = await relayTo(undefined, { guard });
    const clean = await send(signedElsewhere(mail()), EVE);
    const card = await send(signedElsewhere(mail([], [GREETING, "Card 4111 1111 1111 1111"])), EVE);
    expect(card.text).not.toContain("4111 1111");
    expect(await verify(clean.bytes, card.bytes)).toEqual([[true], [false]]);
  });

  test("gets no feedback field that its author has oversigned", async () => {
    const streams = { all: { suppress: true, feedbackId: "all:examplecom" } };
    const { send, verify } = await relayTo(undefined, { forwarding, streams });
    const { bytes, text } = await send(signedElsewhere(mail(), { also: ["Feedback-ID"] }), EVE);
    expect(text).toMatch(/^X-Sealpost-Token:/m);
    expect(await verify(bytes)).toEqual([[true, true]]);
  });

  test("waits while our key is missing, and is converted after a restart", async () => {
    const { port, hop, home, relay, verify } = await relayTo([], { forwarding });
    await hop.stop();
    expect(await submit(port, signedElsewhere(mail()), EVE)).toMatch(/^250 /);
    await relay.stop();
    rmSync(join(home.folder, "keys/example.com/s1.pem"));
    home.addKey("example.org", "s1");
    home.configure({ domains: { ...home.settings.domains, "example.org": { selectors: ["s1"] } } });
    await hop.start();
    const again = await relayIn(home);
    await expect.poll(() => recorded(home)[0].reason).toMatch(/^451 4\.6\.5 .*cannot be signed/);
    expect(hop.received).toEqual([]);
    home.addKey("example.com", "s1");
    await again.reload();
    expect(await drained(home)).toMatchObject([{ state: "delivered" }]);
    expect(await verify(hop.messages[0].bytes)).toEqual([[true, false]]);
  });

  test("bounces at a 7-bit hop where conversion would break an S/MIME or PGP signature", async () => {
    const { port, hop, home } = await relayTo([]);
    await submit(port, signedElsewhere(multipart("multipart/signed")), EVE);
    await drained(home);
    expect(String(reportsAt(hop)[0].bytes)).toContain("Status: 5.6.3");
  });
});

describe.skipIf(missingDkimpy())("for Amazon SES", () => {
  async function relayToBoth(settings: object) {
    const ses = await scriptedServer();
    const upstream = { url: ses.url, tls: "none", provider: "ses" };
    const routes = { ses: { match: { to: "ses.test" }, upstream } };
    const { port, hop, verify } = await relayTo(undefined, { routes, ...settings });
    return async (message: Buffer, from: string) => {
      await submit(port, message, { from, to: ["bob@example.net", "cy@ses.test"] });
      await expect.poll(() => [hop.messages.length, ses.messages.length]).toEqual([1, 1]);
      const text = ses.messages[0].bytes.toString("latin1");
      // SES writes a Feedback-ID of its own.
      const rewritten = text.replace(/^Feedback-ID: .*/m, "Feedback-ID: 1.eu-west-1.x:AmazonSES");
      const [elsewhere, atSes] = await verify(
        hop.messages[0].bytes,
        Buffer.from(rewritten, "latin1"),
      );
      return { text, elsewhere, atSes };
    };
  }

  test("an earlier signature is renamed and Feedback-ID is unsigned, in that copy alone", async () => {
    const send = await relayToBoth({ streams: { all: { feedbackId: "all:examplecom" } } });
    const message = signedElsewhere(lines("From: ann@example.com", ...USUAL, "", "Hello"));
    const got = await send(message, "ann@example.com");
    expect(got).toMatchObject({ elsewhere: [true, true], atSes: [true] });
    expect(got.text).toMatch(/^X-Original-DKIM-Signature: v=1;/m);
    expect(got.text).toMatch(/^Feedback-ID: all:/m);
  });

  test("forwarded mail is repaired, since our signature takes the place of its author's", async () => {
    const send = await relayToBoth({ forwarding });
    const got = await send(signedElsewhere(mail()), EVE.from);
    expect(got).toMatchObject({ elsewhere: [true, true], atSes: [true] });
    expect(got.text).not.toContain(GREETING);
  });

  test("mail that we do not sign keeps one signature", async () => {
    const send = await relayToBoth({});
    const once = signedElsewhere(mail());
    const twice = Buffer.concat([once.subarray(0, once.indexOf("From: Eve")), once]);
    expect(await send(twice, EVE.from)).toMatchObject({ elsewhere: [true, true], atSes: [true] });
  });
});
