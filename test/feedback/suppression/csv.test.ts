import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CSV_HEADER, csvLine } from "../../../src/feedback/suppression/csv-export.js";
import { readSuppressions } from "../../../src/feedback/suppression/csv-import.js";
import { parseDate } from "../../../src/feedback/suppression/dates.js";

const read = (text, options = {}) =>
  readSuppressions(Buffer.from(text), "list.csv", { source: "import", ...options });

const AT = Date.UTC(2026, 2, 1, 9, 30);

test.for([
  [
    "SendGrid",
    "status,reason,email,created\n5.1.1,550 No such user,ann@b.test,1772357400",
    "bounce",
  ],
  [
    "Mailgun",
    'address,code,error,created_at\nann@b.test,550,Gone,"Sun, 01 Mar 2026 09:30:00 UTC"',
    "bounce",
  ],
  [
    "Mailchimp",
    "Email Address,Address,MEMBER_RATING,OPTIN_TIME,UNSUB_TIME\nann@b.test,1 High St,2,2020-01-01 00:00:00,2026-03-01 09:30:00",
    "unsubscribe",
  ],
  [
    "SES",
    "EmailAddress,Reason,LastUpdateTime\nann@b.test,COMPLAINT,2026-03-01T10:30:00+01:00",
    "complaint",
  ],
  [
    "Postmark",
    "EmailAddress,SuppressionReason,Origin,CreatedAt\nann@b.test,HardBounce,Recipient,2026-03-01T04:30:00-05:00",
    "bounce",
  ],
  [
    "Excel, with a title",
    "\ufeffsep=;\r\nOur list;;\r\n\r\nE-Mail;Date;\r\n Ann <ANN@b.test> ;46082,395833;\r\n;;\r\n",
    "manual",
  ],
  [
    "a tab-separated UTF-16 file",
    Buffer.from("\ufeffemail\tdate\r\nmailto:ann@b.test\tMarch 1, 2026 9:30 AM\r\n", "utf16le"),
    "manual",
  ],
])("reads the layout of %s", ([, text, reason]) => {
  expect(read(text)).toMatchObject({
    entries: [{ address: "ann@b.test", reason, createdAt: AT }],
    faults: [],
  });
});

test("a bare list loses no first line, and names the line that is wrong", () => {
  const { entries, faults } = read(
    "ann@b.test\n\nbob@@b.test\ncy@b.test\nd@b.test,e@b.test\n*@b.test",
  );
  expect(entries.map(({ address }) => address)).toEqual(["ann@b.test", "cy@b.test"]);
  expect(faults.map((fault) => fault.slice(0, 6))).toEqual(["line 3", "line 5", "line 6"]);
});

test("a stream's name may be typed loosely", () => {
  const { entries } = read("email,stream\na@b.test,News.", { streams: ["news"] });
  expect(entries).toMatchObject([{ stream: "news" }]);
});

test("never guesses which is the day", () => {
  const text = "email,expires\na@b.test,01/03/2026\n";
  expect(read(text).faults).toEqual([expect.stringMatching(/line 2: "01.03.2026" .*--dates/)]);
  expect(read(text, { dates: "mdy" }).entries[0].expiresAt).toBe(Date.UTC(2026, 0, 3));
  expect(read(`${text}c@b.test,25/03/2026`).entries[0].expiresAt).toBe(Date.UTC(2026, 2, 1));
  expect(() => read(`${text}c@b.test,25/03/2026\nd@b.test,03/25/2026`)).toThrow(
    "day first in line 3",
  );
});

test.for([
  "2026-02-30",
  "26/03/01",
  "1.77E+09",
  "2026-03-01 09:30 CST",
  "2026-03-01 25:00",
  "1 Foo 2026",
  "2026",
])("refuses the date %s", (text) => expect(parseDate(text)).toBeTypeOf("string"));

test("refuses those who are still subscribed, and what is no table of addresses", () => {
  expect(read("email,status\na@b.test,Subscribed").faults).toHaveLength(1);
  expect(() => read("Email Address,MEMBER_RATING\na@b.test,2")).toThrow("subscribed members");
  expect(() => read("From,To\na@b.test,c@d.test")).toThrow("no one column");
  expect(() => read('email,note\na@b.test,"open\nc@d.test,x')).toThrow("not CSV after line 1");
  expect(() => read("PK\x03\x04")).toThrow("workbook");
  expect(() => read("a@b\n".repeat(2_000_002))).toThrow("over 2 million rows");
});

test.for([
  "Email,Email Opt Out\nstays@b.test,FALSE\nleft@b.test,TRUE",
  "Email,Unsubscribed\nstays@b.test,\nleft@b.test,2026-03-01",
  "Email,Unsubscribed,Reason\nstays@b.test,no,\nleft@b.test,no,bounce",
  "Email,Subscribed\nstays@b.test,yes\nleft@b.test,no",
  "Email,Email status\nstays@b.test,Active\nleft@b.test,Unsubscribed",
  "Email,Newsletter\nstays@b.test,Subscribed\nleft@b.test,Unsubscribed",
  "\nstays@b.test,subscribed\nleft@b.test,unsubscribed",
  "email,reason\nstays@b.test,452 4.2.2 Mailbox full\nleft@b.test,550 No such user",
])("takes only those who left, from a whole audience: %j", (text) => {
  expect(read(text)).toMatchObject({
    entries: [{ address: "left@b.test" }],
    faults: [expect.stringMatching(/^line 2: .* is no reason to suppress stays@b.test/)],
  });
});

test("no row is passed over in silence", () => {
  const openQuote = 'email,note\na@b.test,"open\nc@b.test,x\nd@b.test,"closed"\ne@b.test,y';
  expect(read(openQuote).faults).toEqual([expect.stringMatching(/^line 4: .* left open/)]);
  expect(read("a@b.test\nemail\nc@b.test").faults).toEqual([
    expect.stringMatching(/^line 1: .* before the headings/),
  ]);
  expect(read("a.b.test\nc@b.test").notes).toEqual([expect.stringContaining("a.b.test")]);
});

test("an export holds no formula, whatever the separator, and imports back the same", () => {
  const text = fc
    .string({ unit: fc.constantFrom(...`=+-@＝'";,\t\r\n aé|`.split("")) })
    .map((it) => it.trim());
  const entry = fc.record({
    address: fc.constantFrom("=1+1@b.test", "'t@b.test", "-a@b.test", '"a, b"@b.test', "é@b.test"),
    reason: fc.constantFrom("bounce", "manual"),
    stream: fc.constantFrom("", "-news"),
    source: fc.constant("delivery"),
    detail: text,
    createdAt: fc.integer({ min: AT, max: 2 * AT }),
    expiresAt: fc.constantFrom(undefined, AT),
  });
  const property = fc.property(fc.array(entry, { maxLength: 3 }), (entries) => {
    const csv = CSV_HEADER + entries.map(csvLine).join("");
    expect(read(csv)).toEqual({ entries, faults: [], notes: [] });
    const cells = [...parse(csv).flat(), ...csv.split(/[;\t\r\n]"?/)];
    expect(cells.filter((cell) => /^ *[=+\-@＝]/.test(cell))).toEqual([]);
  });
  fc.assert(property, { seed: 6, numRuns: 200 });
});

const reasonsIn = (text: string) => read(text).entries.map(({ reason }) => reason);

test.for([
  ["ann@b.test,BOUNCE\nbob@b.test,COMPLAINT\n", ["bounce", "complaint"]],
  ['\ufeff"ann@b.test";"Complaint"\r\n\r\n', ["complaint"]],
  ["COMPLAINT\tann@b.test\n\tbob@b.test", ["complaint", "manual"]],
  ["sep=,\nann@b.test,BOUNCE\nbob@b.test,COMPLAINT\n", ["bounce", "complaint"]],
  ["Account list,\n,\nann@b.test,COMPLAINT\n", ["complaint"]],
  ["ann@b.test,ManualSuppression,Recipient", ["unsubscribe"]],
  ["ann@b.test,Spam\nbob@b.test,Smith\ncy@b.test,Jones", ["manual", "manual", "manual"]],
] as const)(
  "finds the reasons in a file with no headings, as SES's has none: %j",
  ([text, reasons]) => {
    expect(reasonsIn(text)).toEqual(reasons);
  },
);

test("Postmark's manual suppression is an unsubscribe where the recipient made it", () => {
  const file = `EmailAddress,SuppressionReason,Origin
ann@b.test,ManualSuppression,Recipient
bob@b.test,ManualSuppression,Customer
cy@b.test,ManualSuppression,Admin
di@b.test,SpamComplaint,Recipient`;
  expect(reasonsIn(file)).toEqual(["unsubscribe", "manual", "manual", "complaint"]);
});
