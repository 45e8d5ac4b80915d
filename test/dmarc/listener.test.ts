import { expect, test } from "vitest";
import { HOUR } from "../../src/base/clock.js";
import { parseSettings } from "../../src/config/load.js";
import { loadSnapshot } from "../../src/directory/from-settings.js";
import { admitUnproven, reportHandlers } from "../../src/feedback/reports/listener.js";
import { memoryBody } from "../../src/message/body.js";
import { reportTakerIfSet } from "../../src/relay/dmarc.js";
import { openDmarcStore } from "../../src/store/dmarc/view.js";
import { testDns } from "../support/dns.js";
import { fakeClock } from "../support/fake-clock.js";
import { recordingLog } from "../support/recording-log.js";
import { letter, relayHome } from "../support/relay.js";
import { temporaryStore } from "../support/store.js";
import { RELAY, reportMail, reportXml } from "./reports.js";

function memorySpool() {
  const chunks: Buffer[] = [];
  return {
    write: async (chunk: Buffer) => chunks.push(chunk),
    finish: async () => ({ ...memoryBody(Buffer.concat(chunks)), dispose() {} }),
  };
}

async function listener() {
  const home = relayHome(9, { dmarc: { address: "reports@example.com" } });
  const snapshot = await loadSnapshot(parseSettings(home.settings, home.folder));
  const { resolver } = await testDns({
    "one.example": { txt: "v=spf1 ip4:127.0.0.1 -all" },
    "_dmarc.one.example": { txt: "v=DMARC1; p=reject" },
  });
  const { state, access } = await temporaryStore();
  const disk = { isFull: false };
  const failing = (kind) => {
    const { read, write } = access(kind);
    const refuse = () => Promise.reject(new Error("disk full"));
    return { read, write: (...given) => (disk.isFull ? refuse() : write(...given)) };
  };
  const [clock, log] = [fakeClock(Date.now()), recordingLog()];
  const store = { state, access: failing };
  const handlers = reportHandlers({
    recipients: () => [],
    ingest: () => admitUnproven(state),
    others: () => reportTakerIfSet({ snapshot: () => snapshot, store, resolver, clock, log }),
    spools: { create: memorySpool },
    log,
  });
  const send = (mail: string, from: string) =>
    handlers
      .message(
        { address: "127.0.0.1", helo: from },
        { sender: `dmarc@${from}`, recipients: [{ address: "reports@example.com" }] },
        memoryBody(Buffer.from(mail)).read(),
      )
      .catch(({ reply }) => reply.code);
  const report = (from: string) => send(reportMail(reportXml([RELAY]), from), from);
  return { state, disk, send, report, stored: () => openDmarcStore(access).reports({}, 9) };
}

test("takes a real report after strangers have used up both hourly limits", async () => {
  const { state, send, report, stored } = await listener();
  for (const key of ["unproven-reports", "dmarc-reports/"]) await state.spend(key, 500, 500, HOUR);
  expect([await send(letter(), "bad.example"), await report("bad.example")]).toEqual([451, 451]);
  expect(await report("one.example")).toBe("Report stored");
  expect(await stored()).toMatchObject([{ standing: "trusted", sender: "one.example" }]);
});

test("defers a report that cannot be stored, and counts it when it comes again", async () => {
  const { disk, report, stored } = await listener();
  disk.isFull = true;
  expect(await report("one.example")).toBe(451);
  disk.isFull = false;
  expect(await report("one.example")).toBe("Report stored");
  expect(await stored()).toMatchObject([{ standing: "trusted", messages: 300 }]);
});
