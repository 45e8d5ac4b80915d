import { expect, onTestFinished, test } from "vitest";
import { silentLog } from "../../../src/base/log/log.js";
import { admitUnproven, reportHandlers } from "../../../src/feedback/reports/listener.js";
import { REPORT_BYTES } from "../../../src/feedback/reports/parse.js";
import { startSmtpServer } from "../../../src/smtp/server/server.js";
import { fakeClock } from "../../support/fake-clock.js";
import { letter, submit } from "../../support/relay.js";
import { greet } from "../../support/smtp-dialogue.js";
import { BOB, newsletter, REPORTS } from "../newsletter.js";
import { complaint } from "../reports.js";

async function listener(ingest: (report: Buffer) => Promise<unknown>) {
  const handlers = reportHandlers({ recipients: () => [REPORTS], ingest, log: silentLog });
  const address = { host: "127.0.0.1", port: 0 };
  const server = await startSmtpServer({ address, hostname: "relay.example.com", handlers });
  onTestFinished(() => server.close());
  return (message = letter(), to = REPORTS) => submit(server.address.port, message, { to: [to] });
}

test("takes mail only for its own addresses, in any case and with any tag", async () => {
  const mail = await listener(async () => {});
  for (const to of ["Reports@EXAMPLE.com", "reports+may@example.com"]) {
    expect(await mail(letter(), to)).toMatch(/^250 /);
  }
  for (const to of [BOB, "ann@example.com", "reports", "reports@example.com.example.net"]) {
    expect(await mail(letter(), to)).toMatch(/^550 5\.7\.1 /);
  }
});

test("answers 451 where the report cannot be stored, so that it comes again", async () => {
  const mail = await listener(() => Promise.reject(new Error("disk full")));
  expect(await mail()).toMatch(/^451 4\.3\.0 /);
});

test("keeps only the start of a large report", async () => {
  const sizes: number[] = [];
  const mail = await listener(async (report) => sizes.push(report.length));
  expect(await mail(letter() + `${"x".repeat(998)}\r\n`.repeat(3000))).toMatch(/^250 /);
  expect(sizes).toEqual([REPORT_BYTES]);
});

test("never relays or signs, even for a client that may submit", async () => {
  const { reportPort, mailIn, store } = await newsletter();
  expect(await submit(reportPort(), letter())).toMatch(/^550 5\.7\.1 /);
  expect(await mailIn(letter())).toMatchObject({ kind: "other", from: "ann@example.com" });
  expect((await store.trace("ann@example.com", { limit: 1 })).messages).toEqual([]);
  const client = await greet({ host: "127.0.0.1", port: reportPort() });
  expect(await client.say("AUTH PLAIN")).toMatch(/^5/);
});

test("puts off a flood of junk, and still takes a real complaint", async () => {
  const { send, reportPort, mailIn, store } = await newsletter({}, { clock: fakeClock() });
  const got = (await send([BOB]))[BOB];
  await Promise.all(Array.from({ length: 500 }, () => admitUnproven(store.state)));
  expect(await submit(reportPort(), letter(), { to: [REPORTS] })).toMatch(/^451 4\.7\.1 /);
  expect(await mailIn(complaint(got))).toMatchObject({ note: "suppressed" });
});

test("follows a reload, and keeps the old settings where the new cannot work", async () => {
  const { home, reload, reportPort, relay, hop } = await newsletter();
  const { feedback } = home.settings;
  const mail = (to: string) => submit(reportPort(), letter(), { to: [to] });
  const listen = { address: "127.0.0.1:0", recipients: "fbl@example.com" };

  const unsubscribe = { ...feedback.unsubscribe, address: `127.0.0.1:${hop.port}` };
  home.configure({ feedback: { listen, unsubscribe } });
  await expect(reload()).rejects.toThrow(/Check feedback\.unsubscribe\.address/);
  expect(await mail(REPORTS)).toMatch(/^250 /);
  expect((await fetch(feedback.unsubscribe.url)).status).toBe(404);

  home.configure({ streams: {}, feedback: { listen } });
  await reload();
  expect(await mail(REPORTS)).toMatch(/^550 /);
  expect(await mail("fbl@example.com")).toMatch(/^250 /);
  expect(relay.feedbackAddresses?.unsubscribe).toBeUndefined();
});
