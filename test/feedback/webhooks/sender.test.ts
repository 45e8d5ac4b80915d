import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { describe, expect, onTestFinished, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../../src/base/clock.js";
import { webhooksSchema } from "../../../src/config/webhooks.js";
import { consequencesOf } from "../../../src/feedback/suppression/consequences.js";
import { startWebhooks } from "../../../src/feedback/webhooks/sender.js";
import { openOutbox } from "../../../src/store/outbox/view.js";
import { query } from "../../store/set-up.js";
import { certificateAuthority } from "../../support/certificates.js";
import { testDns } from "../../support/dns.js";
import { fakeClock } from "../../support/fake-clock.js";
import { recordingLog } from "../../support/recording-log.js";
import { letter, relayHome, relayIn, submit } from "../../support/relay.js";
import { scratchFolder } from "../../support/scratch.js";
import { scriptedServer } from "../../support/scripted-server.js";
import { temporaryLocation, temporaryStore } from "../../support/store.js";

const newSecret = () => `whsec_${randomBytes(32).toString("base64")}`;
const secret = newSecret();

/** `answer` gives a status and headers, or nothing to stay silent. */
async function receiver(answer = () => [204], tls?) {
  const got = [];
  async function take(request, response) {
    const one = { path: request.url, headers: request.headers, body: await text(request) };
    got.push(one);
    const given = answer();
    if (given) response.writeHead(...given).end();
  }
  const server = (tls ? https : http).createServer(tls ?? {}, (...args) => void take(...args));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const { port } = server.address();
  return { got, port, url: `http://127.0.0.1:${port}/` };
}

async function sending(settings, count = 1, offFor = 0) {
  const [clock, log, location] = [fakeClock(Date.now()), recordingLog(), temporaryLocation()];
  const store = await temporaryStore({ clock }, location);
  const webhooks = webhooksSchema.parse(settings);
  const fact = { kind: "complained", address: "zoë@example.net", stream: "news", source: "report" };
  for (let n = 0; n < count; n++) {
    await store.commit(consequencesOf(fact, { streams: [], webhooks }, clock.now()));
  }
  await clock.advance(offFor);
  const { resolver } = await testDns({ "hooks.test": { a: "127.0.0.1" } });
  const rounds = [];
  let inHand = 0;
  const watched = (work) => (inHand++, work.finally(() => inHand--));
  const outbox = {
    claim: (...args) => watched(openOutbox(store.access).claim(...args)),
    settle: (results) => (rounds.push(results), watched(openOutbox(store.access).settle(results))),
    trim: (...args) => watched(openOutbox(store.access).trim(...args)),
  };
  const sender = startWebhooks({
    outbox,
    endpoints: () => webhooks,
    resolver,
    clock,
    log,
  });
  onTestFinished(() => sender.stop());
  const waiting = () => query(location, "SELECT attempts FROM webhooks");
  /** The wait that the nth round gave, once the sender is idle and would hear the next tick. */
  async function wait(round) {
    await expect.poll(() => inHand === 0 && rounds.length >= round).toBe(true);
    return rounds[round - 1][0].retryIn;
  }
  return { clock, log: log.lines, sender, waiting, wait, webhooks };
}

test("is signed with each secret, and sent over verified TLS to a name from our resolver", async () => {
  const issued = certificateAuthority().issue(["hooks.test"]);
  const { cert, key } = issued;
  const { ca } = issued.save(scratchFolder());
  const { got, port } = await receiver(undefined, { cert, key });
  const [url, next] = [`https://ann:pw@hooks.test:${port}`, newSecret()];
  const { log, waiting } = await sending({
    app: { url: `${url}/in?x=1`, secret: [secret, next], ca },
    untrusted: { url, secret },
    uninterested: { url, secret, ca, events: "bounced" },
    elsewhere: { url, secret, ca, streams: "offers" },
  });
  await expect.poll(waiting).toHaveLength(1);
  await expect
    .poll(() => log)
    .toMatchObject([{ webhook: "untrusted", cause: expect.stringContaining("certificate") }]);
  expect(got).toMatchObject([
    { path: "/in?x=1", headers: { authorization: `Basic ${btoa("ann:pw")}` } },
  ]);
  const verify = (one) => new Webhook(one).verify(got[0].body, got[0].headers);
  expect(verify(secret)).toMatchObject({
    type: "message.complained",
    data: { recipient: "zoë@example.net" },
  });
  expect(verify(next)).toBeDefined();
  expect(() => verify(newSecret())).toThrow("No matching signature");
});

test("follows no redirect, and retries under one id with growing waits", async () => {
  const answers = [[307, { location: "/moved" }], [400], [429, { "retry-after": "1800" }], [200]];
  const { got, url } = await receiver(() => answers.shift());
  const { clock, wait, waiting } = await sending({ app: { url, secret } });
  for (const [index, longest] of [5 * SECOND, MINUTE, 30 * MINUTE].entries()) {
    const given = await wait(index + 1);
    expect(given).toBeGreaterThanOrEqual(0.8 * longest);
    expect(given).toBeLessThanOrEqual(longest);
    await clock.advance(given);
  }
  await expect.poll(waiting).toEqual([]);
  expect(got.map(({ path }) => path)).toEqual(["/", "/", "/", "/"]);
  expect(new Set(got.map(({ headers, body }) => headers["webhook-id"] + body)).size).toBe(1);
});

test("probes an endpoint that is down with one webhook, and in the end gives up aloud", async () => {
  const { got, url } = await receiver(() => [503]);
  const { clock, log, wait, waiting } = await sending({ app: { url, secret } }, 40);
  const tried = async () => (await waiting()).filter((row) => row.attempts > 0).length;
  await wait(1);
  expect(got).toHaveLength(16);
  await clock.advance(SECOND);
  await wait(2);
  expect(await tried()).toBe(17);
  await clock.advance(3 * DAY + HOUR);
  await expect.poll(() => log.find(({ count }) => count)?.count).toBe(40);
});

test("a relay that was off for four days still sends what was waiting", async () => {
  const { got, url } = await receiver();
  const { waiting, log } = await sending({ app: { url, secret } }, 40, 4 * DAY);
  await expect.poll(waiting).toEqual([]);
  expect([got.length, log]).toEqual([40, []]);
});

test("a silent endpoint times out, and holds up neither another nor a shutdown", async () => {
  const [silent, other] = [await receiver(() => undefined), await receiver()];
  const { clock, log, sender, wait, waiting } = await sending({
    silent: { url: silent.url, secret },
    other: { url: other.url, secret },
  });
  await expect.poll(waiting).toHaveLength(1);
  await expect.poll(() => silent.got).toHaveLength(1);
  await clock.advance(20 * SECOND);
  await expect.poll(() => log).toMatchObject([{ cause: "no answer in 20s" }]);
  expect(await wait(2)).toBeLessThanOrEqual(5 * SECOND);
  await clock.advance(5 * SECOND);
  await expect.poll(() => silent.got).toHaveLength(2);
  await sender.stop();
  expect(await wait(3)).toBe(0);
});

test("an endpoint that is gone is left alone until the settings are reloaded", async () => {
  const [gone, moved] = [await receiver(() => [410]), await receiver()];
  const { clock, wait, webhooks } = await sending({ app: { url: gone.url, secret } });
  await wait(1);
  await clock.advance(30 * MINUTE);
  webhooks[0] = { ...webhooks[0], url: moved.url };
  await clock.advance(SECOND);
  await wait(2);
  expect([gone.got.length, moved.got.length]).toEqual([1, 1]);
});

test("a weak secret is refused without being shown", () => {
  const { error } = webhooksSchema.safeParse({ app: { url: "https://a.test", secret: "hunter2" } });
  expect(error.message).toContain("24 to 64 random bytes");
  expect(error.message).not.toContain("hunter2");
});

describe("in a relay", () => {
  test("each outcome is told, and only a dead address is suppressed", async () => {
    const refusals = {
      gone: "550 5.1.1 User unknown",
      full: "552 5.2.2 Mailbox full",
      blocked: "550 5.7.1 Listed as a source of spam",
      later: "450 4.2.0 Greylisted",
    };
    const hop = await scriptedServer({
      script: { RCPT: ({ address }) => refusals[address.split("@")[0]] },
    });
    const { got, url } = await receiver();
    const home = relayHome(hop.port, {
      // Without the rule, a relay's "listed" may be about our account, and is tried again first.
      upstream: { url: hop.url, replies: { match: "listed as", action: "bounce" } },
      streams: { news: { match: { from: "news@example.com" }, suppress: true } },
      queue: { url: "sqlite:data/queue.db" },
      webhooks: { app: { url, secret } },
    });
    const { port } = await relayIn(home);
    const store = await temporaryStore(
      { visitor: true },
      { engine: "sqlite", file: join(home.folder, "data/queue.db") },
    );
    const send = (from, ...names) =>
      submit(port, letter(from), { to: names.map((name) => `${name}@example.net`) });
    const told = () =>
      got
        .map(({ body, headers }) => new Webhook(secret).verify(body, headers))
        .map(
          ({ type, data }) =>
            `${type} ${data.recipient.split("@")[0]} ${data.stream} ${data.suppresses}`,
        )
        .toSorted((a, b) => a.localeCompare(b));

    await send("news@example.com", "bob", ...Object.keys(refusals));
    await expect.poll(() => got).toHaveLength(5);
    await send("news@example.com", "gone");
    await send("ann@example.com", "gone");
    await expect
      .poll(told)
      .toEqual([
        "message.bounced blocked news false",
        "message.bounced full news false",
        "message.bounced gone news true",
        "message.bounced gone null false",
        "message.deferred later news false",
        "message.delivered bob news false",
        "message.suppressed gone news false",
      ]);
    const { entries } = await store.suppressions.list({}, { limit: 9 });
    expect(entries).toMatchObject([{ address: "gone@example.net", detail: refusals.gone }]);
    expect(await store.totals(1)).toMatchObject([
      { stream: "news", sent: 4, bounced: 3, suppressed: 1 },
    ]);
  });
});
