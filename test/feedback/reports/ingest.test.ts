import { expect, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { silentLog } from "../../../src/base/log/log.js";
import { ingestReport } from "../../../src/feedback/reports/ingest.js";
import { tokensOf } from "../../../src/feedback/tokens.js";
import { temporaryStore } from "../../support/store.js";
import { BOB, CY, field, newsletter } from "../newsletter.js";
import { bounce, complaint, report } from "../reports.js";

const TOKEN = /^X-Sealpost-Token:.*\r\n(?: .*\r\n)*/m;
const withToken = (message: string, token: string) =>
  message.replace(TOKEN, `X-Sealpost-Token: ${token}\r\n`);
const tokenOf = (message: string) => field(message, "x-sealpost-token")!.replaceAll(" ", "");

test("a complaint with the recipient blanked stops the next newsletter, and no receipt", async () => {
  const { send, mailIn, store } = await newsletter();
  const blanked = complaint((await send([BOB, CY]))[BOB]);
  expect(blanked).not.toContain(BOB);
  const listed = await mailIn(blanked);
  expect(listed).toMatchObject({ kind: "complaint", tied: { address: BOB }, note: "suppressed" });

  expect(Object.keys(await send([BOB, CY]))).toEqual([CY]);
  expect(Object.keys(await send([BOB], { from: "receipts@example.com" }))).toEqual([BOB]);
  const [traced] = (await store.trace(listed!.tied!.queueId, { limit: 1 })).messages;
  expect(traced.events.map(({ kind }) => kind)).toEqual(["delivered", "complained"]);
});

test("a forged report is listed as not tied, and suppresses nobody", async () => {
  const { send, mailIn, suppressed, store } = await newsletter();
  await send([BOB]);
  const invented = "From: news@example.com\r\nMessage-ID: <guess@example.com>\r\n\r\n";
  await mailIn(complaint(invented, { names: BOB }));
  await mailIn(bounce(invented));
  // History can be searched by address too, which must not make a tie.
  await mailIn(bounce(`Message-ID: <${BOB}>\r\n\r\n`));
  expect((await store.reports({ tied: false }, { limit: 9 })).entries).toHaveLength(3);
  expect(await suppressed()).toEqual([]);
});

test("a changed token, or the token of a link, suppresses nobody", async () => {
  const { send, mailIn, suppressed } = await newsletter();
  const got = (await send([BOB]))[BOB];
  const token = tokenOf(got);
  const next = String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
  const ofLink = /\/u\/([\w-]+)/.exec(got)![1];
  for (const other of [token.slice(0, -1) + next, token.slice(1), token.toLowerCase(), ofLink]) {
    const listed = await mailIn(complaint(withToken(got, other), { names: BOB }));
    expect(listed?.note).toBe("not tied: its token was changed, or is not ours");
  }
  expect(await suppressed()).toEqual([]);
});

test("a recipient can suppress only themselves, whomever they name", async () => {
  const { send, mailIn, suppressed } = await newsletter();
  const mine = (await send([BOB, CY]))[CY];
  await mailIn(bounce(mine, { to: BOB }));
  await mailIn(complaint(mine, { names: BOB }));
  expect(await suppressed()).toEqual([`${CY} complaint`]);
});

test("a Message-ID, which co-recipients know, ties a report but neither suppresses nor counts", async () => {
  const { send, mailIn, suppressed, store } = await newsletter();
  const bare = (await send([BOB, CY, "di@example.net"]))[CY].replace(TOKEN, "");
  for (const forged of [complaint(bare, { names: BOB }), bounce(bare)]) {
    expect((await mailIn(forged))?.tied).toMatchObject({ stream: "news", address: BOB });
  }
  expect((await mailIn(complaint(bare)))?.tied).not.toHaveProperty("address");
  expect(await suppressed()).toEqual([]);
  expect((await store.totals(2)).filter((it) => it.complained + it.bounced > 0)).toEqual([]);
});

test("a report on person-to-person mail shows in its history, and suppresses nobody", async () => {
  const { send, mailIn, suppressed, store } = await newsletter();
  await mailIn(bounce((await send([BOB], { from: "ann@example.com" }))[BOB]));
  const [{ events }] = (await store.trace(BOB, { limit: 1 })).messages;
  expect(events.at(-1)).toMatchObject({
    kind: "reported",
    detail: expect.stringMatching(/^bounce 5\.1\.1/),
  });
  expect(await suppressed()).toEqual([]);
});

test("a later bounce suppresses only where the address itself does not exist", async () => {
  const { send, mailIn, suppressed } = await newsletter();
  const got = (await send([BOB]))[BOB];
  for (const harmless of [
    bounce(got, { status: "5.2.2", says: "552 Mailbox full" }),
    bounce(got, { status: "5.7.1", says: "550 Refused by snapshot" }),
    bounce(got, { action: "delayed", status: "4.1.1" }),
    bounce(got, { to: "bob@old-employer.example" }),
    complaint(got, { type: "auth-failure" }),
    complaint(got, { type: "not-spam" }),
    `Auto-Submitted: auto-replied\r\nContent-Type: message/rfc822\r\n\r\n${got}`,
  ]) {
    await mailIn(harmless);
  }
  expect(await suppressed()).toEqual([]);
  await mailIn(bounce(got, { to: "Bob@Example.NET" }));
  expect(await suppressed()).toEqual([`${BOB} bounce`]);
});

test("our own bounce, coming back as a report, is not counted again", async () => {
  const { send, mailIn, hop, store } = await newsletter();
  hop.script.RCPT = ({ address }) => (address === BOB ? "550 5.1.1 No such user" : undefined);
  const [ours] = Object.values(await send([BOB]));
  expect(await mailIn(ours)).toMatchObject({ kind: "bounce", note: "already known from delivery" });
  expect(await store.totals(2)).toMatchObject([{ bounced: 1 }]);
});

test("a complaint that comes twice is counted once, and does not undo the operator", async () => {
  const { send, mailIn, suppressed, store } = await newsletter();
  const got = (await send([BOB]))[BOB];
  await mailIn(complaint(got));
  await store.suppressions.remove(BOB);
  expect(await mailIn(complaint(got))).toBeUndefined();
  expect(await suppressed()).toEqual([]);
  expect(await store.totals(2)).toMatchObject([{ complained: 1 }]);
});

test("a token is read however it comes back", async () => {
  const { send, mailIn, suppressed } = await newsletter({
    stream: { cfblAddress: "f@example.com" },
  });
  const shapes = Object.entries({
    "cfbl@example.net": (got: string) => `CFBL-Feedback-ID: ${field(got, "cfbl-feedback-id")}\r\n`,
    "encoded@example.net": (got: string) =>
      `X-Sealpost-Token: =?us-ascii?B?${btoa(tokenOf(got))}?=`,
    "folded@example.net": (got: string) =>
      `x-sealpost-token:${tokenOf(got).replace(/.{9}/g, "\r\n\t$&")}`,
  });
  const got = await send(shapes.map(([to]) => to));
  for (const [to, shape] of shapes) await mailIn(complaint(shape(got[to])));
  expect(await suppressed()).toEqual(shapes.map(([to]) => `${to} complaint`));
});

test.each([
  ["abuse", { reason: "complaint", stream: "" }],
  ["opt-out", { reason: "unsubscribe", stream: "news" }],
])("a token outlives history: Feedback-Type %s", async (type, entry) => {
  const store = await temporaryStore();
  const to = { queueId: "01JFX3K9ZC7H2M4P6Q", stream: "news", address: BOB };
  const original = `X-Sealpost-Token: ${(await tokensOf(store.state)).make("report", to)}\r\n`;
  const settings = { streams: [{ name: "news", suppress: true }], webhooks: [] };
  const parts = { store, snapshot: () => ({ settings }), clock: systemClock, log: silentLog };
  const text = report("feedback-report", `Feedback-Type: ${type}\r\n`, original);
  expect(await ingestReport(Buffer.from(text), "test", parts)).toMatchObject({ suppressed: BOB });
  expect(await store.suppressions.find([BOB], "news")).toMatchObject([entry]);
});
