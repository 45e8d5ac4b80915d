import { describe, expect, it } from "vitest";
import { expectFitToTravel, lines, repair } from "../support/repair.js";

const DATE = "Date: Mon, 5 Jan 2026 12:00:00 +0000";

async function expectRepair(given: string[], wanted: string[], name: string) {
  const once = await repair(lines(...given, ""));
  expect(once.header).toBe(lines(...wanted, ""));
  expect(once.repairs).toContain(name);
  await expectUntouched(...wanted);
}

async function expectUntouched(...fields: string[]) {
  const header = lines(...fields, "");
  expect(await repair(header)).toMatchObject({ header, repairs: [] });
}

describe("a Date or Message-ID", () => {
  it.each([
    DATE,
    "Date: 5 Jan 26 12:00 EST",
    "Date: Mon,5 Jan 2026 9:05:07 -0800 (PST)",
    "Date: Monday, 05-Jan-2026 12:00:00 GMT",
    "Date: Thu,\r\n 29\r\n Feb 2024 (leap) 23:59:60 +0000",
    "Date: Mon Jan  5 12:00:00 2026",
    "Date: Mon Jan 05 2026 12:00:00 GMT+0000 (Coordinated Universal Time)",
    "Date: Jan 5 12:00:00 CET 2026",
    "Message-ID: <a@b>",
    "Message-ID:\r\n <a$b/c=@[192.0.2.1]> (added by a gateway)",
    'Message-ID: <"a b@c"@example.com>',
  ])("is kept: %j", (field) => expectUntouched(field));

  it.each(["Date:", "Date: \r\n ", "Message-ID:", "Message-ID: <>", "message-id: < @ >"])(
    "is dropped where it is empty: %j",
    (field) => expectRepair([field], [], "unusable-field"),
  );

  it.each([
    "Date: 0",
    "Date: Invalid Date",
    "Date: 25.12.2026 12:00",
    "Date: Fr, 25 Dez 2026 12:00:00 +0100",
    "Date: 31 Feb 2026 12:00:00 +0000",
    "Date: 5 Jan 2026 25:00:00 +0000",
    "Date: 5 Jan 2026",
    "Message-ID: null",
    "Message-ID: <12345>",
    "Message-ID: <12345@>",
    "Message-ID: <@example.com>",
    "Message-ID: <1@my printer>",
    "Message-ID: <1@a> <2@a>",
  ])("is renamed where it cannot be used: %j", (field) =>
    expectRepair([field], [`X-Original-${field}`], "unusable-field"),
  );

  it.each(["1@a", "<1@a", "<<1@a>>", "< 1@a >"])("gets its brackets right: %j", (id) =>
    expectRepair([`Message-Id: ${id}`], ["Message-ID: <1@a>"], "unusable-field"),
  );

  it("is kept where it follows one that cannot be used", () =>
    expectRepair(["Date:", DATE], [DATE], "unusable-field"));
});

describe("a field that may stand only once", () => {
  it.each([
    [
      ["To: a@x", "X: 1", "TO:b@x,\r\n\tc@x"],
      ["To: a@x,\r\n b@x,\r\n\tc@x", "X: 1"],
    ],
    [["Cc:", "Cc: a@x,", "Cc: ", "Cc: b@x"], ["Cc: a@x,\r\n b@x"]],
    [["Reply-To: a@x", "Reply-To:  a@x"], ["Reply-To: a@x"]],
    [["To: nobody:;", "To: a@x"], ["To: nobody:;,\r\n a@x"]],
    [['To: "Ann <a@x>', "To: b@x"], ['To: b@x,\r\n "Ann <a@x>']],
    [["To: a@x.", "To: a@x"], ["To: a@x"]],
    [["Subject: a", "Subject: a", "Subject:"], ["Subject: a"]],
    [
      ["Subject: a", "subject: b", "Subject: b"],
      ["Subject: a", "X-Original-subject: b"],
    ],
    [
      ["Sender: a@x", "Sender: b@x"],
      ["Sender: a@x", "X-Original-Sender: b@x"],
    ],
    [
      ["Message-ID: <1@x>", "Message-ID: <2@x>"],
      ["Message-ID: <1@x>", "X-Original-Message-ID: <2@x>"],
    ],
    [["MIME-Version: 1.0", "Mime-Version: 1.0"], ["MIME-Version: 1.0"]],
    [
      ["Content-Type: text/html", "Content-Type: a/b"],
      ["Content-Type: text/html", "X-Original-Content-Type: a/b"],
    ],
  ])("stands once: %j", (given, wanted) => expectRepair(given, wanted, "repeated-field"));

  it("is folded again where its new name makes the line too long", async () => {
    const { header } = await repair(lines("Subject: a", `Subject: ${"b ".repeat(494)}b`, ""));
    expectFitToTravel(header);
    expect(header).toContain("X-Original-Subject: b");
  });

  it("is 7-bit once it is renamed, though an address in it had no such form", async () => {
    const { header } = await repair(lines("Sender: a@x", "Sender: zo\xc3\xab@x", ""));
    expect(header).toMatch(/^X-Original-Sender: =\?utf-8\?[ -~]+\r$/m);
  });

  it("is not one of these", () =>
    expectUntouched("Received: a", "Received: a", "Comments: a", "Comments: b"));
});

describe("the dot after a domain", () => {
  it.each([
    ["From: Ann Jr. <ann@example.com.>", "From: Ann Jr. <ann@example.com>"],
    ["To: a@x.,b@y. (B.),\r\n c@z.", "To: a@x,b@y (B.),\r\n c@z"],
    ['Cc: g: "a@x." <"b."@x.>, c@y.;', 'Cc: g: "a@x." <"b."@x>, c@y;'],
    ["Resent-To: <@relay.:a@x.>", "Resent-To: <@relay:a@x>"],
    ["Disposition-Notification-To: a@x. net.", "Disposition-Notification-To: a@x. net"],
  ])("is dropped from %j", (given, wanted) => expectRepair([given], [wanted], "final-dot"));

  it("stays where it ends no address", () =>
    expectUntouched("Subject: Ask a@x.", "Message-ID: <1@x.>", "To: a.@x (or b@x.)", "Cc: a@x.."));
});

it("settles an address list that reads differently once it is encoded", async () => {
  const { header } = await repair(lines("From:<>\xe9(<\xe9>", ""));
  expect(await repair(header)).toMatchObject({ header, repairs: [] });
});
