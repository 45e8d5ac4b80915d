import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { missingPostgres, usePostgres } from "../../support/postgres.js";
import { letter, relayHome, relayIn, submit } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";
import { temporaryStore } from "../../support/store.js";
import { BOB, CY } from "../newsletter.js";

const STREAMS = ["news", "offers", "receipts"];

/** A relay whose next hop defers everything until `open` is called. Receipts have not opted in. */
async function waitingMail(settings: object = {}, postgres?: { engine: "postgres"; url: string }) {
  let isOpen = false;
  const hop = await scriptedServer({
    script: { RCPT: () => (isOpen ? undefined : "451 4.2.0 Come back") },
  });
  const streams = Object.fromEntries(
    STREAMS.map((name) => [
      name,
      { match: { from: `${name}@example.com` }, suppress: name !== "receipts" },
    ]),
  );
  const home = relayHome(hop.port, { streams, ...settings });
  if (postgres) home.configure({ queue: { ...home.settings.queue, url: postgres.url } });
  const { port, log } = await relayIn(home);
  const file = `${home.folder}/data/queue.db`;
  const store = await temporaryStore({ visitor: true }, postgres ?? { engine: "sqlite", file });
  for (const from of STREAMS.map((name) => `${name}@example.com`)) {
    expect(await submit(port, letter(from), { from, to: [BOB, CY] })).toMatch(/^250 /);
  }

  /** Gives what was delivered in the end, as "stream recipient". */
  async function open() {
    isOpen = true;
    await expect.poll(async () => (await store.depth()).queued).toBe(0);
    return hop.messages
      .flatMap(({ bytes, recipients }) => {
        const stream = /^From: (\w+)@/m.exec(bytes.toString())![1];
        return recipients.map((address) => `${stream} ${address}`);
      })
      .toSorted();
  }
  const suppressed = () => log.filter(({ msg }) => msg === "suppressed");
  return { home, store, open, suppressed };
}

const EVERYONE = STREAMS.flatMap((stream) => [`${stream} ${BOB}`, `${stream} ${CY}`]);

test.for([
  ["complaint", "", ["news", "offers"]],
  ["unsubscribe", "news", ["news"]],
] as const)(
  "queued mail ends as suppressed after a %s, in the streams that the entry covers",
  async ([reason, stream, stopped]) => {
    const { home, store, open, suppressed } = await waitingMail();
    await store.suppressions.add([{ address: BOB.toUpperCase(), reason, stream, source: "test" }]);
    await expect.poll(() => suppressed().length).toBe(stopped.length);

    const withheld = stopped.map((name) => `${name} ${BOB}`);
    expect(await open()).toEqual(EVERYONE.filter((it) => !withheld.includes(it)));
    const { stdout } = await home.runIn("trace", suppressed()[0].queueId);
    expect(stdout).toMatch(new RegExp(`suppressed.*${reason}, since`));
    const counted = (await store.totals(1)).filter((it) => it.suppressed === 1);
    expect(counted.map((it) => it.stream).toSorted()).toEqual(stopped);
    expect(counted.map((it) => it.sent)).toEqual(stopped.map(() => 1));
  },
);

async function expectWebhook(postgres?: Parameters<typeof waitingMail>[1]) {
  const events: unknown[] = [];
  const server = createServer((request, response) => {
    void json(request).then((event) => {
      events.push(event);
      response.end();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const app = {
    url: `http://127.0.0.1:${server.address().port}/`,
    secret: randomBytes(32).toString("base64"),
    events: ["suppressed"],
  };
  const { store, open, suppressed } = await waitingMail({ webhooks: { app } }, postgres);
  const entry = { address: BOB, reason: "unsubscribe", stream: "news", source: "test" } as const;
  await store.suppressions.add([entry]);
  await expect.poll(() => suppressed().length).toBe(1);

  expect(await open()).toEqual(EVERYONE.filter((it) => it !== `news ${BOB}`));
  const data = { recipient: BOB, stream: "news", queueId: suppressed()[0].queueId };
  await expect.poll(() => events).toMatchObject([{ type: "message.suppressed", data }]);
}

test("a webhook tells of queued mail that is suppressed", () => expectWebhook());

describe.skipIf(missingPostgres())("on PostgreSQL", () => {
  const cluster = usePostgres();

  test("queued mail is suppressed, and a webhook tells of it", async () => {
    await expectWebhook(await cluster().emptyLocation());
  });
});

test("an entry that has expired stops no queued mail", async () => {
  const { store, open } = await waitingMail();
  await store.suppressions.add([{ address: BOB, reason: "manual", source: "test", expiresAt: 1 }]);
  expect(await open()).toEqual(EVERYONE);
});

test("mail behind a rate limit is suppressed too, and takes no turn from other mail", async () => {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, {
    streams: { news: { suppress: true } },
    shaping: { upstream: { connections: 1, messagesPerMinute: 1 } },
  });
  const { port, log } = await relayIn(home);
  const file = `${home.folder}/data/queue.db`;
  const store = await temporaryStore({ visitor: true }, { engine: "sqlite", file });
  // This minute's one message is spent, so nothing goes until its allowance is reset below.
  for (const to of ["first@example.net", BOB, BOB, BOB, CY])
    await submit(port, letter(), { to: [to] });
  await expect.poll(() => hop.messages.length).toBe(1);
  await store.suppressions.add([{ address: BOB, reason: "complaint", source: "test" }]);
  for (const { key } of await store.state.list("spent/rate:")) await store.state.delete(key);

  await expect.poll(() => hop.messages.length).toBe(2);
  expect(hop.messages[1].recipients).toEqual([CY]);
  expect(log.filter(({ msg }) => msg === "suppressed")).toHaveLength(3);
});
