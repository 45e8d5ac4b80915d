import { join } from "node:path";
import { expect, test } from "vitest";
import { DAY } from "../../../src/base/clock.js";
import {
  consequencesOf,
  deliveryConsequences,
  suppressedOnEnqueue,
} from "../../../src/feedback/suppression/consequences.js";
import { applyHooks } from "../../../src/store/enqueue-hooks.js";
import { bounced } from "../../store/set-up.js";
import { letter, relayHome, relayIn, submit } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";
import { newMessage, temporaryStore } from "../../support/store.js";

const RULES = { streams: [{ name: "news", suppress: true }, { name: "receipts" }], webhooks: [] };

const after = (fact) =>
  consequencesOf(
    { address: "bob@example.net", stream: "news", source: "report", ...fact },
    RULES,
    0,
  );

test("a complaint holds for every stream, and an unsubscribe for its own", () => {
  expect(after({ kind: "complained" }).suppressions[0].stream).toBeUndefined();
  expect(after({ kind: "unsubscribed" }).suppressions).toMatchObject([{ stream: "news" }]);
  expect(after({ kind: "complained", stream: "receipts" })).toMatchObject({
    suppressions: [],
    counts: [],
  });
});

test("a late bounce is not sent twice, and a missing domain is given another chance", () => {
  expect(after({ kind: "bounced", status: "5.1.2" })).toMatchObject({
    suppressions: [{ reason: "bounce", expiresAt: 30 * DAY }],
    counts: [{ counter: "bounced" }],
  });
  const quoting = { kind: "bounced", status: "5.0.0", detail: "550 5.1.2 Host unknown" };
  expect(after(quoting).suppressions).toMatchObject([{ expiresAt: 30 * DAY }]);
});

test("mail that has not opted in adds nothing to its batches", () => {
  const message = newMessage({ stream: "receipts" });
  const batch = { messages: [message] };
  const claim = { message, recipients: [{ position: 0, address: "bob@example.net" }] };
  expect(deliveryConsequences(claim, [bounced()], RULES, 0)).toEqual({});
  expect(applyHooks(batch, [(messages) => suppressedOnEnqueue(messages, RULES, 0)])).toBe(batch);
});

test.for([
  ["MAIL", "550 5.1.1 User unknown", "bounced", 0],
  ["MAIL", "530 5.7.0 Unknown user; authenticate first", "deferred", 0],
  ["AUTH", "535 5.1.1 No such user", "deferred", 0],
  ["greeting", "554 5.1.1 No such user", "deferred", 0],
  ["message", "554 5.2.0 STOREDRV.Submission.Exception:OutboundSpamException", "deferred", 0],
  [
    "RCPT",
    "550 5.2.251 Sender throttled due to continuous invalid recipient errors",
    "deferred",
    0,
  ],
  ["message", "554 delivery error: dd This user doesn't have a yahoo.com account", "bounced", 1],
])("at %s, %s is %s and suppresses %i", async ([stage, reply, kind, count]) => {
  const hop = await scriptedServer({ script: { [stage]: reply }, extensions: ["AUTH PLAIN"] });
  const home = relayHome(hop.port, { streams: { news: { suppress: true } } });
  // A relay's 5xx at MAIL may be about our account, so it bounces at once only by a rule.
  if (stage === "MAIL")
    home.configure({ upstream: { url: hop.url, replies: { match: "^550", action: "bounce" } } });
  if (stage === "AUTH")
    home.configure({
      upstream: {
        url: `smtp://ann:pw@127.0.0.1:${hop.port}`,
        tls: "none",
        allowPlaintextLogin: true,
      },
    });
  const { port } = await relayIn(home);
  const file = join(home.folder, "data/queue.db");
  const store = await temporaryStore({ visitor: true }, { engine: "sqlite", file });
  await submit(port, letter());
  const history = async () =>
    (await store.trace("bob@example.net", { limit: 1 })).messages[0].events;
  await expect.poll(history).toContainEqual(expect.objectContaining({ kind }));
  expect((await store.suppressions.list({}, { limit: 9 })).entries).toHaveLength(count);
});

test("one reply to a message for several people suppresses none of them", () => {
  const recipients = [0, 1].map((position) => ({ position, address: `${position}@example.net` }));
  const claim = { message: newMessage({ stream: "news" }), recipients };
  const at = (stage) =>
    deliveryConsequences(
      claim,
      [0, 1].map((n) => ({ ...bounced(n), stage })),
      RULES,
      0,
    );
  expect([at("dot").suppressions.length, at("rcpt").suppressions.length]).toEqual([0, 2]);
});
