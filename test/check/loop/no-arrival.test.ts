import { describe, expect, it } from "vitest";
import { keepProbeCopy } from "../../../src/check/loop/signed-copy.js";
import { ownRelay } from "../../../src/check/submit.js";
import { checkSchema, relaySchema } from "../../../src/config/check.js";
import { listenSchema } from "../../../src/config/listen.js";
import { hashPassword } from "../../../src/directory/passwords.js";
import { memoryBody } from "../../../src/message/body.js";
import { applyHooks } from "../../../src/store/enqueue-hooks.js";
import { loop, steeredClock } from "./loop.js";

/** Time runs out as soon as the check has said this. */
function until(news: string) {
  const clock = steeredClock();
  return { clock, progress: (line: string) => (line.includes(news) ? clock.expire() : undefined) };
}

describe("a probe that does not arrive", () => {
  it("is reported with the reply that bounced it, without waiting", async () => {
    const { check, next } = await loop();
    next.script.RCPT = ({ address }) =>
      address.startsWith("probe") ? "550 5.1.1 Who?" : undefined;
    expect(await check()).toMatchObject({
      result: "fail",
      probes: [{ outcome: "bounced", summary: expect.stringContaining("550 5.1.1 Who?") }],
    });
  });

  it("is reported with the reply that defers it, and is taken out of the queue", async () => {
    const { check, next, store } = await loop();
    next.script.RCPT = "451 4.7.1 Greylisted";
    expect((await check({}, until("Greylisted"))).probes).toMatchObject([
      { outcome: "deferred", summary: expect.stringContaining("451 4.7.1 Greylisted") },
    ]);
    expect((await store.depth()).queued).toBe(0);
    await check({ keep: true }, until("Greylisted"));
    expect((await store.depth()).queued).toBe(1);
  });

  it("is missing where the next hop took it, and that hop's reply is shown", async () => {
    const { check, next } = await loop();
    next.script.message = "250 2.0.0 Ok: queued as 4F1C9A";
    expect((await check({}, until("delivered"))).probes).toMatchObject([
      { outcome: "missing", summary: expect.stringMatching(/not in INBOX.*queued as 4F1C9A/) },
    ]);
  });

  it("is suppressed where its recipient is, and says how to free the address", async () => {
    const streams = { all: { match: { from: "postmaster@example.com" }, suppress: true } };
    const { check, next } = await loop({ streams });
    next.script.RCPT = ({ address }) =>
      address.startsWith("probe") ? "550 5.1.1 No such user" : undefined;
    await check();
    expect((await check()).probes).toMatchObject([
      { outcome: "suppressed", summary: expect.stringContaining("sealpost suppress remove") },
    ]);
  });

  it("is held where the queue holds it, and is then taken out", async () => {
    const { check, next, store } = await loop();
    next.script.RCPT = "451 4.7.1 Greylisted";
    const trace: typeof store.trace = async (id, page) => {
      await store.act("hold", { ids: [id] }, "the operator");
      return store.trace(id, page);
    };
    const { probes } = await check({}, { store: { ...store, trace } });
    expect(probes).toMatchObject([{ outcome: "held", summary: expect.stringContaining("held") }]);
    expect(await store.depth()).toMatchObject({ queued: 0, held: 0 });
  });

  it("is unknown where the mailbox stopped answering", async () => {
    const search = () => {
      throw new Error("The line is down.");
    };
    const { check, store } = await loop({}, async () => ({ name: "", search, async close() {} }));
    const clock = steeredClock();
    const lines: string[] = [];
    const report = check({}, { clock, store, progress: (line) => lines.push(line) });
    await expect.poll(() => lines.filter((line) => /down|delivered/.test(line))).toHaveLength(2);
    clock.expire();
    expect(await report).toMatchObject({ result: "unknown" });
  });

  it("says that the relay is not running", async () => {
    const { check, relay } = await loop();
    await relay.stop();
    expect((await check()).probes).toMatchObject([
      { outcome: "refused", summary: expect.stringContaining("Is `sealpost serve` running?") },
    ]);
  });
});

describe("reaching the relay", () => {
  it("says how to log in where the relay asks for that, and then logs in", async () => {
    const { check, port } = await loop({
      listen: { address: "127.0.0.1:0", authWithoutTls: true },
      access: { networks: ["10.0.0.0/8"], users: { mon: { password: await hashPassword("pw") } } },
    });
    expect((await check()).probes[0].summary).toMatch(/530 5.7.0.*check\.relay/);
    const relay = relaySchema.parse({
      url: `smtp://127.0.0.1:${port}`,
      user: "mon",
      password: "pw",
    });
    expect((await check({ relay }, until("delivered"))).probes[0].queue?.state).toBe("delivered");
  });

  it("takes a listener on loopback that wants no PROXY header", () => {
    const behindProxy = { address: "0.0.0.0:25", proxies: "10.0.0.1" };
    const listen = [behindProxy, "10.0.0.2:587", { address: "[::]:465", tls: "implicit" }];
    expect(ownRelay(listenSchema.parse(listen), "")).toMatchObject({
      host: "::1",
      port: 465,
      implicitTls: true,
    });
    expect(() => ownRelay(listenSchema.parse(behindProxy), "Name it.")).toThrow("Name it.");
  });

  it.each([
    [{ relay: "direct" }, "must be one relay"],
    [{ saved: "mail", listen: "127.0.0.1:2526" }, "only one of"],
  ])("refuses the settings %j", (given, message) => {
    expect(checkSchema.safeParse(given).error?.message).toContain(message);
  });
});

function batchOf(messageId: string, size: number): any {
  const body = memoryBody(Buffer.alloc(size));
  return { messages: [{ id: "A", messageId, size, header: Buffer.from("\r\n"), body }] };
}

it("keeps a copy only of a small message that calls itself a probe", () => {
  expect(applyHooks(batchOf("<sealpost-check.1@a.test>", 10), [keepProbeCopy]).once?.key).toBe(
    "probe:A",
  );
  expect(
    applyHooks(batchOf("<sealpost-check.1@a.test>", 40_000), [keepProbeCopy]).once,
  ).toBeUndefined();
  expect(applyHooks(batchOf("<1@a.test>", 10), [keepProbeCopy]).once).toBeUndefined();
});
