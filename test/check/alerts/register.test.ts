import { expect, test } from "vitest";
import { RaisedConditions, type Condition } from "../../../src/base/alerting.js";
import { MINUTE } from "../../../src/base/clock.js";
import { composeMail, letterAbout } from "../../../src/check/alerts/mail.js";
import { sendNotices } from "../../../src/check/alerts/notices.js";
import { EMPTY, reconcile, updateRegister } from "../../../src/check/alerts/register.js";
import { Baselines } from "../../../src/check/watch/baselines.js";
import { dmarcLosses, spfLosses } from "../../../src/check/watch/weakening.js";
import { fakeClock } from "../../support/fake-clock.js";
import { recordingLog } from "../../support/recording-log.js";
import { temporaryStore } from "../../support/store.js";

const DOWN: Condition = { subject: "upstream", title: "Down", detail: "", clearsWhen: "it is up" };
const observer = (id: string, now = 0) => ({ id, hostname: id, now, hasLasted: () => true });

/** Gives what is told when each relay in turn, at that minute, sees those conditions. */
function told(...looks: [relay: string, minute: number, conditions: Condition[]][]) {
  const { unsent } = looks.reduce(
    (register, [relay, minute, conditions]) =>
      reconcile(register, "upstream", { conditions }, observer(relay, minute * MINUTE)),
    EMPTY,
  );
  return unsent.flatMap(({ alerts, at }) =>
    alerts.map((it) => `${it.clearedAt === undefined ? "raised" : "cleared"} ${at / MINUTE}`),
  );
}

test("an alert stays open while any relay sees its cause", () => {
  expect(
    told(["a", 0, [DOWN]], ["b", 1, []], ["b", 2, [DOWN]], ["a", 3, []], ["b", 4, []]),
  ).toEqual(["raised 0", "cleared 4"]);
});

test("the word of a relay that has stopped lapses", () => {
  expect(told(["a", 0, [DOWN]], ["b", 4, []], ["b", 6, []])).toEqual(["raised 0", "cleared 6"]);
});

test("relays that see different causes tell each once", () => {
  const other = [{ ...DOWN, cause: "refuses-us" }];
  expect(told(["a", 0, [DOWN]], ["b", 1, other], ["a", 2, [DOWN]], ["b", 3, other])).toEqual([
    "raised 0",
    "raised 1",
  ]);
});

test("another part raises and clears by kind and subject", () => {
  const raised = new RaisedConditions();
  raised.raise("upstream", DOWN);
  raised.raise("upstream", DOWN);
  const before = raised.of("upstream");
  raised.clear("upstream", "upstream");
  expect(told(["a", 0, before], ["a", 1, raised.of("upstream")])).toEqual([
    "raised 0",
    "cleared 1",
  ]);
});

const mailContext = () => ({
  clock: fakeClock(),
  keyWatch: { latest: () => [] },
  snapshot: () => ({
    settings: {
      hostname: "relay.example.com",
      domains: new Map(),
      webhooks: [],
      alerts: { to: ["a@example.net"] },
    },
  }),
});

test("a notice whose mail cannot be signed waits, and is then sent once", async () => {
  const [store, log] = [await temporaryStore(), recordingLog()];
  let [canSign, sent] = [false, 0];
  const send = async (_: unknown, once: any) => {
    if (!canSign) throw new Error("no key");
    if (await store.commit({ once })) sent += 1;
  };
  const context: any = { ...mailContext(), store, log, send };
  const look = () =>
    updateRegister(store.state, "upstream", (register) =>
      reconcile(register, "upstream", { conditions: [DOWN] }, observer("a", context.clock.now())),
    );
  await expect(sendNotices(context, "upstream", (await look()).unsent)).rejects.toThrow("no key");
  canSign = true;
  const { unsent } = await look();
  await Promise.all([1, 2].map(() => sendNotices(context, "upstream", unsent)));
  expect([sent, log.lines.length, (await look()).unsent]).toEqual([1, 1, []]);
});

test("a thousand changes at once make one mail, in which quoted text stays text", () => {
  const title = "Down\r\nBcc: other@example.org\u001b[2J";
  const conditions = Array.from({ length: 1000 }, (_, at) => ({
    ...DOWN,
    title,
    subject: `${at}`,
  }));
  const { unsent } = reconcile(EMPTY, "destination", { conditions }, observer("a"));
  expect(unsent).toHaveLength(1);
  const mail = composeMail(mailContext() as any, letterAbout(unsent[0].alerts)).content.toString();
  expect(mail).toContain("And 980 more.");
  expect(mail.split("\r\n\r\n")[0]).not.toMatch(/^Bcc/m);
  expect(mail).not.toMatch(/\u001b|=1B/);
});

test.each([
  ["p=reject", "p=quarantine", true],
  ["p=reject", "p=reject; t=y", true],
  ["p=reject", "p=reject; pct=50", true],
  ["p=reject; pct=50", "p=reject; pct=10", true],
  ["p=reject", "p=reject; sp=none", true],
  ["p=reject", "p=reject; np=none", true],
  ["p=none; rua=mailto:a@example.com", "p=none", true],
  ["p=quarantine", "p=reject; t=y", false],
  ["p=quarantine", "p=reject; pct=10", false],
  ["p=none", "p=none; pct=10", false],
  ["p=none; rua=mailto:a@example.com", "p=none; rua=mailto:b@example.com", false],
])("DMARC from %s to %s is weaker: %s", (before, after, weaker) => {
  expect(dmarcLosses(`v=DMARC1; ${before}`, `v=DMARC1; ${after}`).length > 0).toBe(weaker);
});

test.each([
  ["mx -all", "mx ~all", true],
  ["mx ~all", "mx", true],
  ["mx ~all", "mx a -ALL", false],
  ["mx -all", "redirect=example.net", false],
])("SPF from %s to %s is weaker: %s", (before, after, weaker) => {
  expect(spfLosses(`v=spf1 ${before}`, `v=spf1 ${after}`).length > 0).toBe(weaker);
});

test("an earlier record in another relay's cache is no weakening, and a real step back is", async () => {
  const [{ state }, clock] = [await temporaryStore(), fakeClock()];
  const [a, b] = [new Baselines(state, clock), new Baselines(state, clock)];
  const sees = async (relay: Baselines, p: string) =>
    (await relay.compare("example.com", "dmarc", { record: `v=DMARC1; p=${p}`, findings: [] }))
      .length;
  await sees(a, "none");
  await sees(a, "reject");
  expect([await sees(b, "none"), await sees(a, "none")]).toEqual([0, 1]);
});
