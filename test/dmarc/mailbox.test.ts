import { expect, onTestFinished, test } from "vitest";
import { parseSettings } from "../../src/config/load.js";
import { loadSnapshot } from "../../src/directory/from-settings.js";
import { memoryBody } from "../../src/message/body.js";
import { takeReportMail } from "../../src/relay/dmarc-mail.js";
import { openDmarcStore } from "../../src/store/dmarc/view.js";
import { adminOn } from "../support/admin.js";
import { sealpostIn } from "../support/command.js";
import { testDns } from "../support/dns.js";
import { missingImapServer, startDovecot } from "../support/dovecot.js";
import { fakeClock } from "../support/fake-clock.js";
import { recordingLog } from "../support/recording-log.js";
import { letter, relayHome } from "../support/relay.js";
import { temporaryStore } from "../support/store.js";
import { RELAY, reportMail, reportXml } from "./reports.js";

test("trusts mail from the mailbox by DKIM, or by its server's result if told to", async () => {
  const home = relayHome(9);
  const dns = await testDns({
    "_dmarc.example.com": { txt: "v=DMARC1; p=reject" },
    "s1._domainkey.example.com": { txt: home.dns["s1._domainkey.example.com"] },
  });
  const store = await temporaryStore();
  const mailFrom = (reporter: string) =>
    reportMail(reportXml([RELAY], { reporter }), "example.com");
  const take = async (mail: string, trustMailbox = false) => {
    const dmarc = { address: "reports@example.com", trustMailbox };
    const snapshot = await loadSnapshot(parseSettings({ ...home.settings, dmarc }, home.folder));
    const [clock, log] = [fakeClock(Date.now()), recordingLog()];
    const parts = { snapshot: () => snapshot, store, resolver: dns.resolver, clock, log };
    return takeReportMail(parts, memoryBody(Buffer.from(mail)));
  };
  const key = ["--selector", "s1", "--key", `${home.folder}/keys/example.com/s1.pem`];
  const signed = await sealpostIn(["sign", "--domain", "example.com", ...key], {
    input: mailFrom("signed"),
  });
  expect(signed, signed.stderr).toMatchObject({ status: 0 });
  const stamp = "Authentication-Results: mx.example.com; dmarc=pass header.from=example.com\r\n";
  expect(await take(letter())).toBe("none");
  expect(await take(signed.stdout)).toBe("taken");
  await take(stamp + mailFrom("stamped"));
  await take(stamp + mailFrom("believed"), true);
  const reports = await openDmarcStore(store.access).reports({}, 9);
  expect(Object.fromEntries(reports.map((it) => [it.reporter, it.standing]))).toEqual({
    signed: "trusted",
    stamped: "untrusted",
    believed: "trusted",
  });
});

test.skipIf(missingImapServer())("reads a report of over 2 MiB from Dovecot", async () => {
  const dovecot = await startDovecot();
  onTestFinished(() => dovecot.stop());
  const dns = await testDns({});
  const home = relayHome(9, {
    dns: { ...dns.settings, checkKeys: false },
    dmarc: { address: "reports@example.com", trustMailbox: true },
    feedback: { imap: dovecot.settings, poll: "200ms" },
  });
  const stamp = "Authentication-Results: mx.example.com; dmarc=pass header.from=one.example\r\n";
  const large = reportXml([RELAY]).replace("<record>", `${" ".repeat(3e6)}<record>`);
  dovecot.put(stamp + reportMail(large, "one.example", 0));
  const { ask } = await adminOn(home);
  const isRead = () => dovecot.messages()[0].flags.includes("S");
  await expect.poll(isRead).toBe(true);
  expect((await ask("GET /api/dmarc/domains/example.com")).body).toMatchObject({ messages: 300 });
});
