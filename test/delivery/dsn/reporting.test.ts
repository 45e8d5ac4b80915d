import { isAscii } from "node:buffer";
import fc from "fast-check";
import { simpleParser } from "mailparser";
import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../src/base/clock.js";
import { silentLog } from "../../../src/base/log/log.js";
import { bouncesSchema } from "../../../src/config/bounces.js";
import { attemptOf } from "../../../src/delivery/attempt.js";
import { reportsOn } from "../../../src/delivery/dsn/reporting.js";
import { decideOutcomes } from "../../../src/delivery/outcomes.js";
import { reply } from "../../../src/message/smtp-reply.js";
import { answer, LATER, OK, UNKNOWN } from "../../support/delivery.js";
import { fakeClock } from "../../support/fake-clock.js";
import { missingPython, readReports } from "../../support/read-reports.js";
import { newMessage } from "../../support/store.js";

/** The outcomes and reports of one attempt at a message of some age. */
async function attempt(given, { age = 0, to = {}, mail = {}, bounces = {}, hop = {} }: any = {}) {
  const clock = fakeClock();
  const message = newMessage({ acceptedAt: clock.now() - age, ...mail });
  const recipients = [{ address: "bob@b.test", position: 0, attempts: 0, warned: false, ...to }];
  const claim: any = { message, header: message.header, body: message.body, recipients };
  const settings = { hostname: "relay.example.com", bounces: bouncesSchema.parse(bounces) };
  const decisions = decideOutcomes(
    claim,
    { ...attemptOf(answer({ envelope: claim } as any, given)), ...hop },
    { now: clock.now(), delayWarning: settings.bounces.delayWarning, waitFor: () => MINUTE },
  );
  const reports: any[] = [];
  const prepareReport = async (report) => reports.splice(0, 0, report);
  const options: any = { clock, log: silentLog, settings: () => settings, prepareReport };
  await reportsOn(claim, decisions, options);
  const content: Buffer | undefined = reports[0]?.content;
  const action = content && /^Action: (\w+)/m.exec(String(content))[1];
  return { outcome: decisions[0].outcome, report: reports[0], content, action };
}

describe("who is told what", () => {
  const notify = (...events: string[]) => ({ to: { notify: events } });
  test.each([
    ["a delivery", OK, {}, "delivered", undefined],
    ["NOTIFY=SUCCESS", OK, notify("SUCCESS"), "delivered", "relayed"],
    [
      "SUCCESS passed on",
      OK,
      { ...notify("SUCCESS"), hop: { dsnPassedOn: true } },
      "delivered",
      undefined,
    ],
    ["a refusal", UNKNOWN, {}, "bounced", "failed"],
    ["NOTIFY=NEVER", UNKNOWN, notify("NEVER"), "bounced", undefined],
    ["NOTIFY without FAILURE", UNKNOWN, notify("SUCCESS", "DELAY"), "bounced", undefined],
    ["a null sender", UNKNOWN, { mail: { sender: "" } }, "failed", undefined],
    ["a short delay", LATER, { age: 3 * HOUR }, "deferred", undefined],
    ["a long delay", LATER, { age: 4 * HOUR }, "deferred", "delayed"],
    ["a second long delay", LATER, { age: DAY, to: { warned: true } }, "deferred", undefined],
    ["NOTIFY without DELAY", LATER, { age: DAY, ...notify("FAILURE") }, "deferred", undefined],
    ["warnings off", LATER, { age: DAY, bounces: { delayWarning: "off" } }, "deferred", undefined],
    ["a delayed null sender", LATER, { age: DAY, mail: { sender: "" } }, "deferred", undefined],
    ["an expiry", LATER, { age: 5 * DAY }, "bounced", "failed"],
    ["an expired null sender", LATER, { age: 5 * DAY, mail: { sender: "" } }, "failed", undefined],
  ])("%s", async (_, given, changes, kind, expected) => {
    const { outcome, action } = await attempt(given, changes);
    expect([outcome.kind, action]).toEqual([kind, expected]);
  });
});

test.each([
  [{}, {}, "postmaster@example.com"],
  [{ signatures: [] }, {}, "postmaster@relay.example.com"],
  [{}, { from: "mailer@example.org" }, "mailer@example.org"],
])("with %j and %j, a report is from %s", async (mail, bounces, from) => {
  const { report, content } = await attempt(UNKNOWN, { mail, bounces });
  expect((await simpleParser(content)).from.value[0].address).toBe(from);
  expect(report.envelope).toMatchObject({
    sender: "",
    recipients: [{ address: "ann@example.com" }],
  });
});

test.each([
  ["a failure", UNKNOWN, {}, true],
  ["a failure above the size", UNKNOWN, { bounces: { returnSize: "10b" } }, false],
  ["a delay", LATER, { age: DAY }, false],
])("RET=FULL and %s", async (_, given, changes, whole) => {
  const { content } = await attempt(given, { mail: { ret: "FULL" }, ...changes });
  expect(content.includes("Subject: Hello\r\n\r\nHello.\r\n")).toBe(whole);
  expect(content.includes("From: ann@example.com\r\nSubject: Hello\r\n")).toBe(true);
});

test("a body that cannot be read does not stop the bounce", async () => {
  const read = () => {
    throw new Error("gone");
  };
  const { content } = await attempt(UNKNOWN, { mail: { ret: "FULL", body: { size: 9, read } } });
  expect(String(content)).toContain("Content-Type: text/rfc822-headers");
});

describe.skipIf(missingPython())("as Python's email package reads it", () => {
  test("each kind opens with what happened, and has the right status", async () => {
    const account = reply(535, "5.7.8", "Bad password");
    const results = [{ kind: "deferred", reply: account, remote: false }];
    const made = await Promise.all([
      attempt(UNKNOWN, { mail: { envid: "QQ+314" }, to: { orcpt: "rfc822;Robert@b.test" } }),
      attempt(LATER, { age: 5 * DAY }),
      attempt(LATER, { age: 4 * HOUR, hop: { results } }),
      attempt(OK, { to: { notify: ["SUCCESS"] } }),
    ]);
    const [refused, expired, delayed, relayed] = await readReports(made.map((one) => one.content));
    expect(refused).toMatchObject({
      header: { Subject: "Undeliverable: Hello", "Auto-Submitted": "auto-replied" },
      reportType: "delivery-status",
      types: ["multipart/report", "text/plain", "message/delivery-status", "text/rfc822-headers"],
      message: { "Original-Envelope-Id": "QQ+314", "Reporting-MTA": "dns; relay.example.com" },
      recipients: [
        {
          "Original-Recipient": "rfc822; Robert@b.test",
          "Final-Recipient": "rfc822; bob@b.test",
          Status: "5.1.1",
          "Remote-MTA": "dns; mx.example.net",
          "Diagnostic-Code": "smtp; 550 5.1.1 No such user",
        },
      ],
    });
    expect(refused.text).toMatch(/^Your message to bob@b.test could not be delivered\.\n/);
    expect(refused.text).toContain("There is no such mailbox");
    expect(expired.text).toContain("It was tried for 5 days");
    expect(expired.recipients).toMatchObject([
      { Action: "failed", Status: "4.4.7", "Diagnostic-Code": "smtp; 451 4.7.1 Greylisted" },
    ]);
    expect(delayed.text).toMatch(/^Your message .* has not been delivered yet, after 4 hours/);
    expect(delayed.recipients).toMatchObject([
      { Status: "4.7.8", "Will-Retry-Until": "Mon, 05 Jan 2026 20:00:00 +0000" },
    ]);
    expect(relayed.recipients).toMatchObject([{ Action: "relayed", Status: "2.0.0" }]);
  });

  test("a report on international mail needs no SMTPUTF8 to reach an ASCII sender", async () => {
    const header = Buffer.from("From: ann@example.com\r\nTo: jörg+x@bücher.test\r\n\r\n");
    const mail = { header, subject: "Grüße", sender: "ann@bücher.test" };
    const { content } = await attempt(UNKNOWN, { mail, to: { address: "jörg+x@bücher.test" } });
    expect(isAscii(content)).toBe(true);
    const [read] = await readReports([content]);
    expect(read.header).toMatchObject({
      Subject: "Undeliverable: Grüße",
      To: "ann@xn--bcher-kva.test",
    });
    expect(read.text).toContain("Your message to jörg+x@bücher.test");
    expect(read.recipients[0]["Final-Recipient"]).toBe(
      String.raw`utf-8; j\x{F6}rg\x{2B}x@b\x{FC}cher.test`,
    );
    const { attachments } = await simpleParser(content);
    expect(attachments.at(-1).contentType).toBe("message/global-headers");
    expect(attachments.at(-1).content).toEqual(header.subarray(0, -2));
  });

  test("no text from the message or the server can add a field, a recipient or a part", async () => {
    const pieces = ["\r\n", "\n\n", "\r", "\0", "Bcc: eve@c.test", "Action: delivered", "--", " "];
    const more = ["=?utf-8?Q?=0A?=", "\u2028", "\u0085", "é😀", "\ud800", "x".repeat(700)];
    const text = fc.string({ unit: fc.constantFrom(...pieces, ...more) });
    const made = await Promise.all(
      fc.sample(text, { seed: 4, numRuns: 60 }).map((odd) =>
        attempt(reply(550, "5.1.1", odd), {
          mail: { subject: odd, envid: odd, messageId: `<${odd}>` },
          to: { address: `${odd}@b.test`, orcpt: odd },
          hop: { peer: odd },
        }),
      ),
    );
    for (const { content } of made) {
      expect(
        String(content)
          .split("\r\n")
          .filter((line) => !/^[\t -~]{0,998}$/.test(line)),
      ).toEqual([]);
    }
    for (const read of await readReports(made.map(({ content }) => content))) {
      expect(read).toMatchObject({ defects: [], recipients: [{ Action: "failed" }] });
      expect(read.types).toHaveLength(4);
      expect({ ...read.header, ...read.message, ...read.recipients[0] }).not.toHaveProperty("Bcc");
    }
  });
});
