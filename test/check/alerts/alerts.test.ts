import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../src/base/clock.js";
import { parseSettings } from "../../../src/config/load.js";
import { FORGER, RELAY, reportXml, type Row } from "../../dmarc/reports.js";
import { TOKENS } from "../../support/admin.js";
import { missingBrowser, openPage } from "../../support/browser.js";
import { certificateAuthority } from "../../support/certificates.js";
import { missingPostgres, usePostgres } from "../../support/postgres.js";
import { relayHome, submit } from "../../support/relay.js";
import { mailauth } from "../../support/verifiers.js";
import { alertScene, DMARC, SPF } from "./scene.js";

describe("the watch on SPF and DMARC", () => {
  test("shows two SPF records and no DMARC in the API and metrics, and alerts once each way", async () => {
    const { dns, start, nextMail, expectQuiet, events, until, home } = await alertScene();
    dns.set("example.com", { txt: [SPF, "v=spf1 mx -all"] });
    dns.remove("_dmarc.example.com");
    const { ask, metric, domain, open } = await start();

    expect(await domain()).toMatchObject({ spf: { state: "fault" }, dmarc: { state: "warning" } });
    const { faults, warnings } = (await ask("GET /api/overview")).body;
    expect(faults).toEqual([expect.stringContaining("has 2 SPF records")]);
    expect(warnings).toEqual([expect.stringContaining("has no DMARC record")]);
    expect(await metric('sealpost_spf_dns_state{domain="example.com",state="fault"}')).toBe(1);

    const mail = await nextMail();
    expect(mail.subject).toBe("Alert: The SPF record of example.com is broken");
    expect(mail.text).toContain("Publish: example.com TXT v=spf1 ip4:8.8.4.0/24 mx -all");
    expect(await mailauth([mail.bytes], home.dns)).toEqual([[true]]);
    expect(await metric('sealpost_alerts_open{kind="spf"}')).toBe(1);
    expect(await home.runIn("alerts")).toMatchObject({
      status: 1,
      stdout: expect.stringContaining("is broken"),
    });
    await expectQuiet(2 * HOUR);

    dns.set("example.com", { txt: SPF });
    expect((await nextMail(5 * MINUTE)).subject).toMatch(/^Cleared: The SPF record/);
    await until(() => events().length === 2);
    expect(events().map(({ type }) => type)).toEqual(["alert.raised", "alert.cleared"]);
    expect(events()[1].data).toMatchObject({ id: events()[0].data.id, domain: "example.com" });
    expect(await open()).toEqual([]);
  });

  test.skipIf(missingBrowser())("keeps the console from being green", async () => {
    const { dns, start } = await alertScene();
    dns.set("example.com", { txt: [SPF, "v=spf1 mx -all"] });
    dns.remove("_dmarc.example.com");
    const { url, relay } = await start();
    const page = await openPage();
    await page.goto(url + (await relay.loginPath!(TOKENS.ops)));
    await page.getByRole("heading", { name: "Receivers cannot verify some mail" }).waitFor();
    expect(await page.locator(".concern h2").allTextContents()).toEqual([
      "Fault: The SPF record of example.com is broken",
      "Warning: The DMARC record of example.com needs a look",
    ]);
    await page.goto(`${url}/domains`);
    expect(await page.locator("main").textContent()).toMatch(
      /Signing, bad SPF[^]*has 2 SPF records/,
    );
  });

  test("notices a policy that was weakened while no relay ran, and accepts it after 30 days", async () => {
    const { dns, start, nextMail } = await alertScene();
    await (await start()).relay.stop();
    dns.set("_dmarc.example.com", { txt: DMARC.replace("reject", "none") });
    const { domain } = await start();
    const mail = await nextMail();
    expect(mail.subject).toBe("Alert: The DMARC record of example.com has been weakened");
    expect(mail.text).toContain(`restore the earlier record: ${DMARC}`);
    expect((await domain()).dmarc.state).toBe("warning");
    expect((await nextMail(30 * DAY)).subject).toMatch(/^Cleared: The DMARC record/);
  });

  test("takes a failure of DNS for neither a loss nor a recovery", async () => {
    const { dns, start, nextMail, expectQuiet } = await alertScene();
    const { domain } = await start();
    dns.remove("_dmarc.example.com");
    expect((await nextMail(HOUR)).subject).toBe("Alert: The DMARC record of example.com has gone");
    dns.set("_dmarc.example.com", { failure: "servfail" });
    await expectQuiet(30 * MINUTE);
    expect((await domain()).dmarc.state).toBe("unknown");
    expect((await nextMail(HOUR)).subject).toMatch(/^Alert: DNS gives no answer for the DMARC/);
  });
});

describe.each(["SQLite", "PostgreSQL"])("two relays on one %s queue", (engine) => {
  const isAbsent = engine === "PostgreSQL" && missingPostgres();
  const cluster = engine === "PostgreSQL" && !isAbsent ? usePostgres() : undefined;
  test.skipIf(isAbsent)("send one alert and one clearing between them", async () => {
    const queue = cluster && { queue: { url: (await cluster().emptyLocation()).url } };
    const { dns, home, start, nextMail, expectQuiet, events, until } = await alertScene(queue);
    await start();
    await start();
    dns.remove("s1._domainkey.example.com");
    expect((await nextMail(HOUR)).subject).toMatch(/^Alert: DKIM record s1 of example.com is/);
    await expectQuiet();
    dns.set("s1._domainkey.example.com", { txt: home.dns["s1._domainkey.example.com"] });
    expect((await nextMail(5 * MINUTE)).subject).toMatch(/^Cleared: DKIM record s1/);
    await expectQuiet();
    await until(() => events().length >= 2);
    expect(events()).toHaveLength(2);
  });
});

describe("delivery", () => {
  test("tells of an upstream that stays down by the alerts' own route, and not again after a restart", async () => {
    const { upstream, start, nextMail, expectQuiet } = await alertScene();
    await upstream.stop();
    const first = await start();
    await submit(first.port);
    await expectQuiet(10 * MINUTE);
    expect((await nextMail(5 * MINUTE)).subject).toBe("Alert: The upstream cannot be reached");
    await first.relay.stop();
    await start();
    await expectQuiet(20 * MINUTE);
    await upstream.start();
    expect((await nextMail(MINUTE)).subject).toBe("Cleared: The upstream cannot be reached");
  });

  test("tells at once of an upstream that is paused, with its reply", async () => {
    const { upstream, start, nextMail } = await alertScene({}, { downFor: "1d" });
    upstream.script = { MAIL: "530 5.7.0 Authentication required" };
    await submit((await start()).port);
    const mail = await nextMail();
    expect(mail.subject).toBe("Alert: The upstream refuses this relay, and is paused");
    expect(mail.text).toContain("530 5.7.0 Authentication required");
  });

  test("tells of a bounce that was refused, until the operator deals with it", async () => {
    const { upstream, start, nextMail } = await alertScene();
    upstream.script = { RCPT: "550 5.1.1 No such user" };
    const { port, ask, home } = await start();
    await submit(port);
    await expect.poll(async () => (await ask("GET /api/overview")).body.queue.failed).toBe(1);
    expect((await nextMail(5 * MINUTE)).subject).toMatch(/^Alert: Some mail could be neither/);
    await home.runIn("queue", "delete", "--state", "failed");
    expect((await nextMail(5 * MINUTE)).subject).toMatch(/^Cleared: Some mail/);
  });

  test("tells of bounces that would loop", async () => {
    const { dns, start, nextMail } = await alertScene({ upstream: "direct" });
    dns.set("example.com", { mx: { exchange: "relay.example.com", priority: 10 } });
    await start();
    expect((await nextMail()).subject).toBe("Alert: Bounces cannot reach your own senders");
  });
});

test("tells of a certificate as its end nears and passes, and of its renewal", async () => {
  const { home, clock, start, nextMail, expectQuiet } = await alertScene();
  const issue = (days: number) => {
    const notAfter = new Date(clock.now() + days * DAY);
    const { cert, key } = certificateAuthority()
      .issue(["relay.example.com"], { notAfter })
      .save(home.folder);
    home.configure({ tls: { cert, key } });
  };
  issue(30);
  const { reload } = await start();
  await expectQuiet();
  expect((await nextMail(10 * DAY)).subject).toBe(
    "Alert: The certificate in tls expires on 2026-01-31",
  );
  expect((await nextMail(21 * DAY)).subject).toBe(
    "Alert: The certificate in tls expired on 2026-01-31",
  );
  issue(90);
  await reload();
  expect((await nextMail()).subject).toMatch(/^Cleared: The certificate/);
});

test("tells of a rotation that waits for its record, and gives the record", async () => {
  const { home, start, nextMail } = await alertScene();
  const { reload } = await start();
  expect((await home.runIn("rotate", "--domain", "example.com")).stderr).not.toMatch(/error/i);
  await reload();
  const mail = await nextMail(MINUTE);
  expect(mail.subject).toMatch(/^Alert: Key \S+ of example.com is waiting for you$/);
  expect(mail.text).toMatch(/Publish: \S+\._domainkey\.example\.com TXT v=DKIM1/);
});

test("tells of a new source, a fall in the pass rate, and reports that stop", async () => {
  const scene = await alertScene({ dmarc: { address: "reports@example.com" } });
  const { clock, nextMail, expectQuiet } = scene;
  const { ask } = await scene.start();
  const report = async (daysAgo: number, rows: Row[]) => {
    const body = reportXml(rows, { at: clock.now() - daysAgo * DAY });
    const headers = { "Content-Type": "application/xml" };
    expect((await ask("POST /api/dmarc/reports", { body, headers })).status).toBe(200);
  };
  for (let days = 10; days > 1; days -= 1) await report(days, [RELAY]);
  await expectQuiet(20 * MINUTE);

  await report(1, [RELAY, { ...FORGER, count: 200 }]);
  const raised = [await nextMail(15 * MINUTE), await nextMail()].map((it) => it.subject).sort();
  expect(raised).toEqual([
    expect.stringMatching(/^Alert: A new source sends as example.com: 203\.0\.113/),
    "Alert: The DMARC pass rate of example.com has fallen from 100% to 75%",
  ]);
  await ask("POST /api/dmarc/domains/example.com/marks", {
    json: { sources: [FORGER.ip], mark: "not-ours" },
  });
  expect((await nextMail(15 * MINUTE)).subject).toMatch(/^Cleared: A new source/);

  expect((await nextMail(5 * DAY)).subject).toMatch(/^Alert: DMARC reports .* stopped coming$/);
  await report(2, [RELAY]);
  await report(1, [RELAY]);
  const cleared = [await nextMail(15 * MINUTE), await nextMail()].map((it) => it.subject).sort();
  expect(cleared).toEqual([
    expect.stringMatching(/^Cleared: DMARC reports/),
    expect.stringMatching(/^Cleared: The DMARC pass rate/),
  ]);
});

test("watches the reports of a subdomain that has a DMARC record of its own", async () => {
  const scene = await alertScene({ dmarc: { address: "reports@example.com" } });
  const domain = "news.example.com";
  scene.dns.set(`_dmarc.${domain}`, { txt: DMARC });
  const { ask } = await scene.start();
  for (const daysAgo of [3, 2, 1]) {
    const body = reportXml([RELAY], { domain, at: scene.clock.now() - daysAgo * DAY });
    await ask("POST /api/dmarc/reports", { body });
  }
  expect((await scene.nextMail(5 * DAY)).subject).toContain(`for ${domain} have stopped`);
});

test("sends one digest each Monday", async () => {
  const dmarc = { address: "reports@example.com" };
  const { start, nextMail, expectQuiet } = await alertScene({ dmarc }, { digest: "weekly" });
  await start();
  await start();
  // The clock starts on a Thursday.
  await expectQuiet(4 * DAY);
  const mail = await nextMail(7 * HOUR);
  expect(mail.subject).toBe("Weekly digest: no open alerts");
  expect(mail.text).toContain(`DMARC: ${DMARC}`);
  expect(mail.text).toContain("Receivers reported no mail.");
  await expectQuiet(6 * DAY);
  expect((await nextMail(DAY)).text).toContain("The week to 2026-01-12");
});

test("a milter alone sends a test alert by its route, and ignores the kinds that it is told to", async () => {
  const alone = { milter: { address: "127.0.0.1:0" }, upstream: undefined, listen: undefined };
  const { home, dns, start, nextMail, expectQuiet } = await alertScene(alone, { ignore: ["spf"] });
  dns.set("example.com", { txt: "v=spf1 +all" });
  await start();
  expect((await home.runIn("alerts", "test")).status).toBe(0);
  expect((await nextMail()).subject).toBe("Alert: This is a test");
  await expectQuiet();
});

test.each([
  [{ to: "a@example.net", route: "pagr" }, /alerts\.route.*not under routes/],
  [{ digest: "weekly" }, /alerts.*needs an address/],
  [{ to: "nobody" }, /alerts\.to.*an address/],
])("refuses alerts: %j", (alerts, error) => {
  const home = relayHome(9, { alerts });
  expect(() => parseSettings(home.settings, home.folder)).toThrow(error);
});
