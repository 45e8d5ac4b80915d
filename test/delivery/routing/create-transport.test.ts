import { Socket } from "node:net";
import { describe, expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../src/base/clock.js";
import { testDns } from "../../support/dns.js";
import { SILENCE, scriptedServer } from "../../support/scripted-server.js";
import {
  HEADER,
  deadResolver,
  outgoing,
  testTransport,
  transportSettings,
} from "../../support/transport.js";

describe("connections", () => {
  test("carry messagesPerConnection messages, and end with QUIT before the next opens", async () => {
    const hop = await scriptedServer();
    const shaping = { upstream: { messagesPerConnection: 2 } };
    const { send } = testTransport({ upstream: hop.url, shaping });
    for (let sent = 0; sent < 5; sent++) await send();
    expect(hop.messages.map(({ connection }) => connection)).toEqual([1, 1, 2, 2, 3]);
    const verbs = hop.commands.map((line) => line.slice(0, 4));
    expect(verbs.filter((verb) => /EHLO|QUIT/.test(verb)).join()).toBe("EHLO,QUIT,EHLO,QUIT,EHLO");
  });

  test("are closed after five idle seconds", async () => {
    const hop = await scriptedServer();
    const { send, clock } = testTransport({ upstream: hop.url });
    await Promise.all([send(), send()]);
    expect(hop.openConnections()).toBe(2);
    await clock.advance(5 * SECOND);
    await expect.poll(hop.openConnections).toBe(0);
    expect(hop.commands.slice(-2)).toEqual(["QUIT", "QUIT"]);
  });

  test("come from the route's source address, with its EHLO name", async () => {
    const hop = await scriptedServer();
    const upstream = { url: hop.url, sourceAddress: "127.0.0.1", ehloName: "out.example.com" };
    const targets: object[] = [];
    const dial = (target: any) => (targets.push(target), new Socket().connect(target));
    await testTransport({ upstream }, { dial }).send();
    expect(targets).toEqual([{ host: "127.0.0.1", port: hop.port, localAddress: "127.0.0.1" }]);
    expect(hop.messages).toMatchObject([{ ehlo: "out.example.com" }]);
  });

  test("are given up after 30 s with no answer", async () => {
    const dialled: Socket[] = [];
    const dial = () => (dialled[0] = new Socket());
    const { send, clock } = testTransport({ upstream: "smtp://127.0.0.1" }, { dial });
    const sending = send();
    await expect.poll(() => dialled).toHaveLength(1);
    await clock.advance(30 * SECOND);
    expect((await sending).failure).toMatchObject({ kind: "down", reply: { status: "4.4.1" } });
    expect(dialled[0].destroyed).toBe(true);
  });

  test.each(["greeting", "MAIL", "message"])("are cut by close, while at %s", async (stage) => {
    let reached = false;
    const hop = await scriptedServer({ script: { [stage]: () => ((reached = true), SILENCE) } });
    const { send, transport } = testTransport({ upstream: hop.url });
    const sending = send();
    await expect.poll(() => reached).toBe(true);
    await transport.close();
    expect((await sending).kinds).toEqual(["deferred"]);
    await expect.poll(hop.openConnections).toBe(0);
  });
});

describe("an upstream's name", () => {
  test("needs no DNS where it is localhost", async () => {
    const hop = await scriptedServer();
    const { send } = testTransport({ upstream: `smtp://localhost:${hop.port}` });
    expect((await send()).kinds).toEqual(["accepted"]);
  });

  test("is found as the system finds it, where the resolver can", async () => {
    const hop = await scriptedServer();
    const resolver = {
      ...deadResolver,
      host: async () => ({ kind: "found", records: [hop.host] }),
    };
    const upstream = { url: `smtp://exchange:${hop.port}`, tls: "none" };
    expect((await testTransport({ upstream }, { resolver }).send()).kinds).toEqual(["accepted"]);
  });

  test("that does not exist defers, and never bounces", async () => {
    const { send } = testTransport({ upstream: "smtp://typo.test" }, await testDns());
    expect(await send()).toMatchObject({
      replies: ["451 4.4.3 Cannot find typo.test: DNS has no address for that name"],
      failure: { kind: "down" },
    });
  });
});

describe("a body that is read in chunks", () => {
  const line = Buffer.from(`.${"x".repeat(997)}\r\n`);
  const chunk = Buffer.concat(Array(100).fill(line));
  const bodyOf = (chunks: number, each = (_at: number) => {}) => ({
    size: chunks * chunk.length,
    async *read() {
      for (let at = 0; at < chunks; at++) {
        each(at);
        yield chunk;
      }
    },
  });

  test("arrives byte for byte", async () => {
    const hop = await scriptedServer();
    await testTransport({ upstream: hop.url }).send(undefined, { body: bodyOf(20) });
    const sent = Buffer.concat([Buffer.from(HEADER), ...Array(20).fill(chunk)]);
    expect(hop.messages[0].bytes.equals(sent)).toBe(true);
  });

  test("is read no faster than the socket takes it, and a stall ends the attempt", async () => {
    const hop = await scriptedServer();
    const socket = new Socket();
    const { send, clock } = testTransport(
      { upstream: hop.url },
      { dial: (target: any) => socket.connect(target) },
    );
    let read = 0;
    const body = bodyOf(50, () => ++read === 3 && socket.cork());
    const sending = send(undefined, { body });
    await expect.poll(() => read).toBe(3);
    await clock.advance(3 * MINUTE);
    expect((await sending).replies[0]).toMatch(/was silent for 3m/);
    expect(read).toBe(3);
  });

  const failing = (at: number) => {
    if (at === 1) throw new Error("the store is away");
  };

  test.each([
    ["the store fails", { body: bodyOf(3, failing) }],
    ["it comes up short", { body: { ...bodyOf(2), size: 3 * chunk.length } }],
    ["the lease is lost", { body: bodyOf(2), mayFinish: () => false }],
    ["the lease on a small one is lost", { mayFinish: () => false }],
  ])("gets no final dot where %s", async (_, more) => {
    const hop = await scriptedServer();
    const attempt = await testTransport({ upstream: hop.url }).send(undefined, more);
    expect(attempt).toMatchObject({ kinds: ["deferred"], failure: undefined });
    await expect.poll(hop.openConnections).toBe(0);
    expect(hop.received).toEqual([]);
  });
});

describe("reloading", () => {
  test("lets an attempt finish, and sends the next message the new way", async () => {
    let release: (() => void) | undefined;
    const held = () => new Promise<undefined>((resolve) => (release = () => resolve(undefined)));
    const [old, next] = [
      await scriptedServer({ script: { message: held } }),
      await scriptedServer(),
    ];
    const { send, transport } = testTransport({ upstream: old.url });
    const sending = send();
    await expect.poll(() => release).toBeDefined();
    transport.prepare(transportSettings({ upstream: next.url })).commit();
    release!();
    await sending;
    await send();
    expect([old.messages.length, next.messages.length]).toEqual([1, 1]);
    await expect.poll(old.openConnections).toBe(0);
  });

  test("keeps the old settings where the new cannot work", async () => {
    const hop = await scriptedServer();
    const { send, transport } = testTransport({ upstream: hop.url });
    const wrong = transportSettings({ upstream: { url: hop.url, ca: "none.pem" } });
    expect(() => transport.prepare(wrong)).toThrow("upstream.ca");
    expect((await send()).kinds).toEqual(["accepted"]);
  });

  test("defers mail for a destination that is gone", async () => {
    const { transport } = testTransport({ upstream: "direct" });
    const mail = outgoing();
    expect(
      await transport.agentFor("upstream").deliver(mail, mail.envelope.recipients),
    ).toMatchObject([{ kind: "deferred" }]);
  });
});
