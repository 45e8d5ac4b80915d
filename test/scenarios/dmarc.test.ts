import { expect, test } from "vitest";
import { DAY, FORGER, MICROSOFT, RELAY, SALESFORCE } from "../dmarc/reports.js";
import { reportMail, reportXml, type Row } from "../dmarc/reports.js";
import { adminOn, TOKENS } from "../support/admin.js";
import { missingBind, startBind } from "../support/bind.js";
import { missingBrowser, openPage } from "../support/browser.js";
import { testDns } from "../support/dns.js";
import { fakeClock } from "../support/fake-clock.js";
import { relayHome, submit } from "../support/relay.js";

const ADDRESS = "reports@example.com";
const RUA = `rua=mailto:${ADDRESS}`;
const RECEIVERS = ["one.example", "two.example", "three.example"];

async function scene(dns: { settings: object }, options = {}, dmarc = {}) {
  const home = relayHome(9, {
    dns: { ...dns.settings, checkKeys: false },
    dmarc: { address: ADDRESS, ...dmarc },
    feedback: { listen: { address: "127.0.0.1:0", recipients: [ADDRESS] } },
  });
  const admin = await adminOn(home, options);
  const port = admin.relay.feedbackAddresses!.reports!.port;
  return {
    ...admin,
    mail: (xml: string, from: string, level?: number) =>
      submit(port, reportMail(xml, from, level), { from: `dmarc@${from}`, to: [ADDRESS] }),
    status: async (domain = "example.com") =>
      (await admin.ask(`GET /api/dmarc/domains/${domain}`)).body,
    mark: (source: string, mark: string) =>
      admin.ask("POST /api/dmarc/domains/example.com/marks", { json: { sources: [source], mark } }),
  };
}

test.skipIf(missingBind())(
  "leads a domain from no record to reject in 90 days",
  async () => {
    const receiver = '@ TXT "v=spf1 ip4:127.0.0.1 -all"\n_dmarc TXT "v=DMARC1; p=reject"';
    const bind = await startBind({
      com: "",
      "example.com": "",
      ...Object.fromEntries(RECEIVERS.map((name) => [name, receiver])),
      "crm.example": "out A 198.51.100.40",
      "100.51.198.in-addr.arpa": "40 PTR out.crm.example.",
      // The forger claims the CRM's name, which does not lead back to it.
      "113.0.203.in-addr.arpa": "66 PTR out.crm.example.",
    });
    const clock = fakeClock();
    const { mail, status, mark } = await scene(bind, { clock });
    const crm: Row = { ip: "198.51.100.40", count: 25 };
    const forwarder: Row = { ...RELAY, ip: "198.51.100.90", count: 4, spf: undefined };
    const published: [number, string][] = [];
    const seen: any[] = [];
    let p = "none";

    for (let day = 0; day <= 90; day++) {
      if (day === 10) await mark("203.0.113.66", "not-ours");
      if (day === 10) await mark("crm.example", "ours");
      // First the CRM is only added to SPF. Later it signs.
      if (day === 36) crm.spf = ["example.com", "pass"];
      if (day === 78) crm.dkim = ["example.com", "crm", "pass"];
      const { next, sources } = await status();
      expect(sources.find(({ name }) => name === FORGER.ip)?.remedy).toBeUndefined();
      seen.push({ next, sources });
      if (next.ready && next.record) {
        const add = `update add ${next.recordName} 0 TXT "${next.record}"`;
        await bind.nsupdate("example.com", `update delete ${next.recordName} TXT\n${add}\nsend`);
        published.push([day, next.record]);
        p = /; p=(\w+)/.exec(next.record)![1];
      }
      const at = clock.now();
      await clock.advance(DAY);
      const rows = [RELAY, MICROSOFT, crm, forwarder, FORGER];
      const sent = RECEIVERS.map((reporter) =>
        mail(reportXml(rows, { at, reporter, p }), reporter),
      );
      for (const reply of await Promise.all(sent)) expect(reply).toMatch(/^250 /);
    }
    expect(seen[5].next.why).toMatch(/203.0.113.66 and crm.example fails\. Mark/);
    for (const { next } of seen.slice(10)) expect(next.why).not.toContain(FORGER.ip);
    const { next, sources } = seen[35];
    expect(next).toMatchObject({ step: "mend", ready: false });
    expect(next.why).toContain("crm.example does not sign its mail. Turn on DKIM for example.com");
    expect(next.affected.sources[0]).toEqual({ name: "crm.example", messages: 2250, ours: true });
    expect(Object.fromEntries(sources.map(({ name, kind }) => [name, kind]))).toEqual({
      "This relay": "relay",
      "Microsoft 365": "service",
      "crm.example": "unknown",
      "198.51.100.90": "forwarder",
      "203.0.113.66": "unknown",
    });
    expect(seen[77].next.holds).toEqual([expect.stringMatching(/^crm.example.*SPF alone/)]);
    expect(published).toEqual([
      [0, `v=DMARC1; p=none; ${RUA}`],
      [43, `v=DMARC1; p=quarantine; ${RUA}`],
      [85, `v=DMARC1; p=reject; ${RUA}`],
    ]);
    expect(await status()).toMatchObject({ policy: "reject", next: { step: "done" } });
  },
  240_000,
);

const ZONES = {
  "_dmarc.example.com": { txt: `v=DMARC1; p=none; ${RUA}` },
  "one.example": { txt: "v=spf1 ip4:127.0.0.1 -all" },
  "_dmarc.one.example": { txt: "v=DMARC1; p=reject" },
  "forged.example": { txt: "v=spf1 -all" },
  "_dmarc.forged.example": { txt: "v=DMARC1; p=reject" },
};

test("counts a report once, and only if its own mail passed DMARC", async () => {
  const { mail, status, ask, relay, home } = await scene(await testDns(ZONES));
  await mail(reportXml([FORGER]), "forged.example");
  expect(await status()).toMatchObject({ messages: 0, reports: { untrusted: { messages: 40 } } });
  // Uncompressed, this is past the 2 MiB that is read of a bounce.
  const real = reportXml([RELAY]).replace("<record>", `${" ".repeat(3e6)}<record>`);
  expect(await mail(real, "one.example", 0)).toMatch(/^250 /);
  await mail(reportXml([RELAY]), "one.example");
  await mail(reportXml([RELAY], { domain: "example.org" }), "one.example");
  await mail(`<feedback>${"<a>".repeat(40)}`, "one.example");
  expect(await status()).toMatchObject({ messages: 300, reports: { untrusted: { reports: 0 } } });
  expect((await ask("GET /api/dmarc/reports")).body).toMatchObject({ dropped: 1, refused: 1 });
  await relay.stop();
  const again = await home.run("dmarc", "status", "--domain", "example.com", "--json");
  expect(JSON.parse(again.stdout)).toMatchObject({ policy: "none", messages: 300, passing: 300 });
});

test("closes a parked domain at once, and never weakens a record", async () => {
  const txt = `v=DMARC1; p=reject; sp=none; adkim=s; ${RUA}`;
  const dns = await testDns({ "_dmarc.example.com": { txt } });
  const { status, ask } = await scene(dns, {}, { parked: ["example.org"] });
  const parked = (await status("example.org")).next;
  expect(parked).toMatchObject({ ready: true, record: `v=DMARC1; p=reject; ${RUA}` });
  expect(parked.warnings[0]).toContain("example.org._report._dmarc.example.com");
  await ask("POST /api/dmarc/reports", { body: reportXml([RELAY]) });
  const { next } = await status();
  expect(next).toMatchObject({ ready: false, record: txt.replace("none", "quarantine") });
  expect(next.holds.join()).toMatch(/1 day at the present policy.*1 receiver/);
});

test.skipIf(missingBrowser())(
  "shows a domain in Chromium, and takes an upload and a mark",
  async () => {
    const { url, relay } = await scene(await testDns(ZONES));
    const page = await openPage();
    await page.goto(`${url}${await relay.loginPath!(TOKENS.ops)}`);
    await page.getByRole("link", { name: "DMARC", exact: true }).click();
    const xml = reportXml([RELAY, SALESFORCE, FORGER], { reporter: "&lt;i&gt;x" });
    const file = { name: "r.xml", mimeType: "text/xml", buffer: Buffer.from(xml) };
    await page.locator("[name=report]").setInputFiles(file);
    await page.getByRole("button", { name: "Upload" }).click();
    await page.getByRole("heading", { name: "<i>x on example.com" }).waitFor();
    await page.getByRole("link", { name: "example.com" }).click();
    await page.getByRole("img", { name: "300 passing, 60 failing" }).waitFor();
    await page.getByRole("button", { name: /^Copy TXT value/ }).waitFor();
    expect(await page.locator(".record").innerText()).toContain(`v=DMARC1; p=quarantine; ${RUA}`);
    await page.getByRole("button", { name: "Ours: Salesforce", exact: true }).click();
    await page.getByRole("heading", { name: "Next step: Mend your senders" }).waitFor();
    expect(await page.locator("main").innerText()).toContain("Salesforce signs as its own domain");
  },
  60_000,
);

test("checks the selectors that reports show, but not one that a forger made up", async () => {
  const dns = await testDns({
    ...ZONES,
    "selector1._domainkey.example.com": { cname: "selector1._domainkey.gone.onmicrosoft.com" },
  });
  const { ask, relay, home } = await scene(dns);
  const rows: Row[] = [
    { ...MICROSOFT, dkim: ["example.com", "selector1", "permerror"] },
    { ...FORGER, dkim: ["example.com", "madeup", "fail"] },
  ];
  await ask("POST /api/dmarc/reports", { body: reportXml(rows) });
  await relay.stop();
  const { stdout } = await home.run("dns", "--check");
  expect(stdout).toMatch(/CNAME\s+to\s+selector1._domainkey.gone.onmicrosoft.com/);
  expect(stdout).not.toContain("madeup");
});
