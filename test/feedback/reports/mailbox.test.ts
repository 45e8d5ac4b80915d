import { describe, expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { imapSchema } from "../../../src/config/imap.js";
import { createResolver } from "../../../src/dns/resolver.js";
import { collectReports } from "../../../src/feedback/reports/mailbox.js";
import { openImap } from "../../../src/imap/open.js";
import { missingImapServer, startDovecot } from "../../support/dovecot.js";
import { temporaryStore } from "../../support/store.js";
import { BOB, newsletter } from "../newsletter.js";
import { complaint } from "../reports.js";

async function mailbox() {
  const dovecot = await startDovecot();
  onTestFinished(() => dovecot.stop());
  const read = () => dovecot.messages().filter(({ flags }) => flags.includes("S")).length;
  return { dovecot, read };
}

describe.skipIf(missingImapServer())("a mailbox on Dovecot", () => {
  test("is polled by the relay, and a complaint in it suppresses", async () => {
    const { dovecot, read } = await mailbox();
    const feedback = { imap: dovecot.settings, poll: "200ms" };
    const { send, suppressed } = await newsletter({ feedback });
    dovecot.put(complaint((await send([BOB]))[BOB]));
    await expect.poll(read).toBe(1);
    expect(await suppressed()).toEqual([`${BOB} complaint`]);
  });

  test("loses nothing to a failing store, or to a person who reads it first", async () => {
    const { dovecot, read } = await mailbox();
    const settings = imapSchema.parse(dovecot.settings);
    const { state } = await temporaryStore();
    const resolver = createResolver([{ host: "127.0.0.1", port: 9 }]);
    const options = { setting: "feedback.imap", state, resolver, clock: systemClock };
    const taken: string[] = [];
    const visit = (ingest = async (report: Buffer) => taken.push(report.toString().trim())) =>
      collectReports(settings, { ...options, ingest });

    dovecot.put("Subject: one\r\n\r\n");
    await expect(visit(() => Promise.reject(new Error("disk full")))).rejects.toThrow("disk full");
    expect(read()).toBe(0);
    await visit();
    expect(read()).toBe(1);

    dovecot.put("Subject: two\r\n\r\n");
    const person = await openImap(settings, options);
    await person.openFolder("INBOX");
    await person.flag(2, "\\Seen");
    await person.close();
    await visit();
    await visit();
    expect(taken).toEqual(["Subject: one", "Subject: two"]);
  });
});
