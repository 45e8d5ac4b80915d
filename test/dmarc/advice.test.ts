import { expect, test } from "vitest";
import { parseSettings } from "../../src/config/load.js";
import { loadSnapshot } from "../../src/directory/from-settings.js";
import { Dmarc } from "../../src/dmarc/dmarc.js";
import { memoryBody } from "../../src/message/body.js";
import { openDmarcStore } from "../../src/store/dmarc/view.js";
import { fakeClock } from "../support/fake-clock.js";
import { recordingLog } from "../support/recording-log.js";
import { relayHome } from "../support/relay.js";
import { temporaryStore } from "../support/store.js";
import { DAY, FORGER, MICROSOFT, RELAY, reportXml, SALESFORCE, type Row } from "./reports.js";

const RUA = "rua=mailto:reports@example.com";
const RECEIVERS = ["one.example", "two.example", "three.example"];

async function site({ policy = "p=none", parked = [] as string[], sends = "example.com" } = {}) {
  const home = relayHome(9, {
    dns: { sendingAddresses: [RELAY.ip] },
    dmarc: { address: "reports@example.com", parked },
  });
  const domains = { [sends]: { keys: { s1: { file: "keys/example.com/s1.pem" } } } };
  const snapshot = await loadSnapshot(parseSettings({ ...home.settings, domains }, home.folder));
  const clock = fakeClock();
  const zone = { policy };
  const txt = async (name: string) =>
    name === "_dmarc.example.com"
      ? { kind: "found", records: [`v=DMARC1; ${zone.policy}; ${RUA}`] }
      : { kind: "no-domain" };
  const dmarc = new Dmarc({
    snapshot: () => snapshot,
    store: openDmarcStore((await temporaryStore({ clock })).access),
    resolver: { txt } as any,
    confirmedName: async (address) => (address === "192.0.2.99" ? "mail.google.com" : undefined),
    clock,
    log: recordingLog(),
  });
  const take = (xml: string) => dmarc.ingest(memoryBody(Buffer.from(xml)), "file");
  return {
    dmarc,
    zone,
    clock,
    status: () => dmarc.status("example.com"),
    /** Each day, each receiver reports these rows. */
    days: async (count: number, rows: Row[], heading = {}, change = (xml: string) => xml) => {
      for (let day = 0; day < count; day++) {
        const at = clock.now();
        await clock.advance(DAY);
        for (const reporter of RECEIVERS) {
          await take(change(reportXml(rows, { at, reporter, ...heading })));
        }
      }
    },
  };
}

const crowd = (size: number, row: Row, net: number): Row[] =>
  Array.from({ length: size }, (_, n) => ({ ...row, ip: `10.${net}.${n >> 8}.${n & 255}` }));

test("keeps failing senders in view among crowds of forwarders and forgers", async () => {
  const { dmarc, days, status } = await site();
  const forwarder = { ...RELAY, count: 50, spf: undefined };
  const printer = { ip: "198.51.100.9", count: 1 };
  await days(1, [printer]);
  await dmarc.mark("example.com", [printer.ip], "ours");
  for (let net = 0; net < 8; net += 2) {
    const crowds = [...crowd(250, forwarder, net), ...crowd(250, FORGER, net + 1)];
    await days(1, [...crowds, RELAY, SALESFORCE, printer]);
  }
  const { sources, messages } = await status();
  const sent = (name: string) => sources.find((it) => it.name === name)?.messages;
  expect([sent("Salesforce"), sent(printer.ip), sent("This relay")]).toEqual([240, 15, 3600]);
  expect(messages).toBe(3 + 12 * (250 * 90 + 321));
  expect(sources.reduce((sum, it) => sum + it.messages, 0)).toBe(messages);

  await dmarc.mark("example.com", [printer.ip, "Other small sources"], "not-ours");
  expect((await status()).next.warnings[0]).toMatch(/failing messages came from senders that are/);
});

test("does not let a busy domain hide a subdomain whose mail all fails", async () => {
  const { days, status } = await site();
  await days(1, [RELAY, { ip: RELAY.ip, from: "bills.example.com" }]);
  expect((await status()).next).toMatchObject({
    step: "mend",
    why: expect.stringContaining("Mail from bills.example.com leaves this relay's address without"),
  });
});

test("counts a report that names a subdomain under the record that covers it", async () => {
  const { days, status } = await site();
  await days(31, [RELAY]);
  expect((await status()).next).toMatchObject({ step: "quarantine", ready: true });
  await days(1, [{ ...SALESFORCE, from: "news.example.com" }], { domain: "news.example.com" });
  expect((await status()).next.holds).toEqual([expect.stringContaining("Salesforce fails")]);
});

test.each(["t=y", "pct=0"])("does not count time under %s as time at the policy", async (tag) => {
  const { days, status, zone } = await site({ policy: `p=quarantine; ${tag}` });
  await days(31, [RELAY], { p: "quarantine" });
  expect((await status()).next).toMatchObject({ step: "quarantine", ready: true });
  zone.policy = "p=quarantine";
  expect((await status()).next).toMatchObject({ step: "reject", ready: false });
});

test("is not held back by a receiver that writes sp=none for an absent tag", async () => {
  const { days, status } = await site({ policy: "p=quarantine" });
  await days(31, [RELAY], { p: "quarantine" }, (xml) =>
    xml.includes("two.example") ? xml.replace("</p>", "</p><sp>none</sp>") : xml,
  );
  expect((await status()).next).toMatchObject({ step: "reject", ready: true });
});

test("does not take one old report and a fortnight for a month", async () => {
  const { days, status, clock } = await site();
  await days(1, [RELAY]);
  await clock.advance(100 * DAY);
  await days(15, [RELAY]);
  expect((await status()).next.holds).toEqual([expect.stringMatching(/cover 1\d days/)]);
});

test("does not count a receiver that saw no mail", async () => {
  const { days, status } = await site();
  await days(1, [RELAY], {}, (xml) => (xml.includes("one.") ? xml : xml.replace(">300<", ">0<")));
  expect((await status()).next.why).toContain("from 1 receiver");
});

test.each([
  ["a forger who sends a signed message again", { count: 1, spf: ["bad.example", "pass"] }],
  ["a host that signs most of its mail, outside SPF", { count: 99, spf: undefined }],
] as const)("asks about %s, and gives no remedy", async (_, signed) => {
  const { days, status } = await site();
  const failed = { ip: FORGER.ip, count: 40, spf: signed.spf };
  await days(1, [RELAY, failed, { ...failed, ...signed, dkim: ["example.com", "crm", "pass"] }]);
  const { next, sources } = await status();
  expect(next.holds[0]).toMatch(/fails\. Mark it as yours or not yours/);
  expect(sources.flatMap(({ remedy }) => remedy ?? [])).toEqual([]);
});

test("does not take Gmail for one of our senders because it forwards our mail", async () => {
  const { days, status } = await site();
  await days(1, [MICROSOFT, { ...MICROSOFT, ip: "192.0.2.99", spf: ["gmail.com", "pass"] }]);
  expect((await status()).sources).toMatchObject([
    { name: "gmail.com", kind: "forwarder", ours: false },
    { name: "Microsoft 365", ours: true },
  ]);
});

test("holds back a parked domain that has an unmarked source, or a sending subdomain", async () => {
  const parked = { parked: ["example.com"], sends: "example.org" };
  const quiet = await site(parked);
  expect((await quiet.status()).next).toMatchObject({ step: "reject", ready: true });
  await quiet.days(1, [SALESFORCE]);
  expect((await quiet.status()).next).toMatchObject({ step: "reject", ready: false });
  const parent = await site({ ...parked, sends: "mail.example.com" });
  expect((await parent.status()).next).toMatchObject({ step: "reports", ready: false });
});

test("says what else failures can mean at a service that already signs", async () => {
  const { days, status } = await site();
  const unsigned = { ...SALESFORCE, dkim: undefined };
  await days(1, [unsigned, { ...SALESFORCE, dkim: ["example.com", "sf", "pass"] }]);
  expect((await status()).next.why).toContain("another customer of Salesforce");
});

test("lists a domain that has reports but is not in the settings", async () => {
  const { days, dmarc } = await site({ sends: "mail.example.com" });
  await days(1, [RELAY]);
  expect(await dmarc.page("", 1)).toEqual({ domains: ["example.com"], next: "mail.example.com" });
});
