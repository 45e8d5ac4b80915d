import { describe, expect, test } from "vitest";
import { MINUTE } from "../../../src/base/clock.js";
import { DROP, EXTENSIONS, SILENCE, scriptedServer } from "../../support/scripted-server.js";
import { HEADER, testTransport } from "../../support/transport.js";

const without = (name: string) => EXTENSIONS.filter((each) => each !== name);
const people = (count: number) => Array.from({ length: count }, (_, at) => `p${at}@b.test`);

describe.each([
  ["with pipelining", EXTENSIONS],
  ["without pipelining", without("PIPELINING")],
])("a next hop %s", (_, extensions) => {
  async function nextHop(script = {}) {
    const hop = await scriptedServer({ script, extensions });
    return { hop, ...testTransport({ upstream: hop.url }) };
  }

  test("gets the envelope and the exact bytes", async () => {
    const { hop, send } = await nextHop();
    const text = ".\r\n..two\r\n.lone\r\nend.\r\n";
    expect(await send(["bob@b.test"], { text })).toMatchObject({
      replies: ["250 2.0.0 Queued"],
      peer: `127.0.0.1:${hop.port}`,
      failure: undefined,
    });
    expect(hop.messages).toMatchObject([{ sender: "ann@example.com", ehlo: "relay.example.com" }]);
    expect(hop.messages[0].bytes.toString()).toBe(HEADER + text);
  });

  test("takes one recipient, refuses one and defers one", async () => {
    const said = { "gone@b.test": "550 5.1.1 Unknown", "full@b.test": "452 4.2.2 Mailbox full" };
    const { hop, send } = await nextHop({ RCPT: ({ address }) => said[address] });
    const attempt = await send(["gone@b.test", "bob@b.test", "full@b.test"]);
    expect(attempt).toMatchObject({
      kinds: ["refused", "accepted", "deferred"],
      failure: undefined,
    });
    expect(hop.messages).toMatchObject([{ recipients: ["bob@b.test"] }]);
  });

  test.each(["251 Will forward", "252 Cannot verify"])("accepts with %s", async (RCPT) => {
    const { send } = await nextHop({ RCPT });
    expect((await send()).kinds).toEqual(["accepted"]);
  });

  test.each(["452 4.5.3 Enough", "452 Too many recipients", "552 5.5.3 Too many recipients"])(
    "gets the rest at once after %s",
    async (said) => {
      const { hop, send } = await nextHop({
        RCPT: ({ recipients }) => (recipients.length === 3 ? said : undefined),
      });
      expect((await send(people(10))).kinds).toEqual(Array(10).fill("accepted"));
      expect(hop.messages.flatMap(({ recipients }) => recipients)).toEqual(people(10));
      // The limit is learnt from the first transaction.
      expect(hop.commands.filter((line) => line.startsWith("RCPT"))).toHaveLength(17);
    },
  );

  test("is not asked for ever when even one recipient is too many", async () => {
    const { hop, send } = await nextHop({ RCPT: "552 5.5.3 Too many recipients" });
    expect((await send(people(2))).kinds).toEqual(["deferred", "deferred"]);
    expect(hop.commands.filter((line) => line.startsWith("MAIL"))).toHaveLength(1);
  });

  test("keeps what it took when a later transaction fails", async () => {
    const { hop, send } = await nextHop({
      message: () => (hop.messages.length > 0 ? "451 4.3.0 Later" : undefined),
    });
    const { kinds } = await send(people(250));
    expect(kinds).toEqual([...Array(100).fill("accepted"), ...Array(150).fill("deferred")]);
    expect(hop.received).toHaveLength(2);
  });

  test("defers by dropping the connection after the final dot, and gets no second copy", async () => {
    const { hop, send } = await nextHop();
    await send();
    hop.script.message = DROP;
    const attempt = await send();
    expect(attempt).toMatchObject({ kinds: ["deferred"], failure: undefined });
    expect(attempt.replies[0]).toMatch(/^451 4.4.2 No reply to the final dot/);
    expect(hop.received).toHaveLength(2);
  });

  test("defers by ten minutes of silence after the final dot", async () => {
    const { hop, send, clock } = await nextHop({ message: SILENCE });
    const sending = send();
    await expect.poll(() => hop.received).toHaveLength(1);
    await clock.advance(10 * MINUTE);
    expect((await sending).replies).toEqual([
      "451 4.4.2 No reply to the final dot: the server was silent for 10m",
    ]);
  });

  test("costs no attempt by closing an idle connection", async () => {
    const { hop, send } = await nextHop();
    await send();
    hop.dropConnections();
    expect(await send()).toMatchObject({ kinds: ["accepted"], failure: undefined });
    expect(hop.messages.map(({ connection }) => connection)).toEqual([1, 2]);
  });

  test.each([DROP, "421 4.7.0 Too many messages in this session", "530 5.7.0 Session expired"])(
    "costs no attempt by ending a used connection at MAIL with %s",
    async (said) => {
      const { hop, send } = await nextHop();
      await send();
      hop.script.MAIL = ({ connection }) => (connection === 1 ? said : undefined);
      expect(await send()).toMatchObject({ kinds: ["accepted"], failure: undefined });
    },
  );

  test.each([
    [{ greeting: "554 5.7.1 Go away" }, "refuses-us"],
    [{ EHLO: "550 5.7.1 Bad name", HELO: "550 5.7.1 Bad name" }, "refuses-us"],
    [{ MAIL: "530 5.7.0 Authentication required" }, "refuses-us"],
    [{ message: "554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceeded" }, "refuses-us"],
    [{ MAIL: "550 5.2.251 Sender throttled" }, "refuses-us"],
    [{ RCPT: "550 5.2.255 Sender throttled" }, "refuses-us"],
    [{ DATA: "550 5.4.5 Daily user sending limit exceeded" }, "refuses-us"],
    [{ greeting: "421 4.3.2 Shutting down" }, "down"],
    [{ greeting: DROP }, "down"],
    [{ EHLO: "451 4.3.0 Try later" }, "down"],
    [{ MAIL: DROP }, "down"],
    [{ RCPT: "421 4.3.2 Shutting down" }, "down"],
    [{ greeting: "421 4.7.0 [TSS04] Messages temporarily deferred" }, "throttled"],
    [{ message: "421-4.7.28 Unusual rate\r\n421 4.7.28 of mail" }, "throttled"],
    [{ MAIL: "454 Throttling failure: Maximum sending rate exceeded" }, "throttled"],
  ])("defers everyone with %o, as a destination failure of the kind %s", async (script, kind) => {
    const { send } = await nextHop(script);
    expect(await send(people(2))).toMatchObject({
      kinds: ["deferred", "deferred"],
      failure: { kind },
    });
  });

  test.each(["MAIL", "RCPT", "DATA", "message"])(
    "refuses or defers one message at %s, and takes the next on the same connection",
    async (stage) => {
      const { hop, send } = await nextHop({ [stage]: "554 5.7.1 No" });
      expect(await send()).toMatchObject({ kinds: ["refused"], replies: ["554 5.7.1 No"] });
      hop.script[stage] = "451 4.3.0 Later";
      expect(await send()).toMatchObject({ kinds: ["deferred"], failure: undefined });
      hop.script[stage] = undefined;
      expect((await send()).kinds).toEqual(["accepted"]);
      expect(hop.connections).toBe(1);
    },
  );

  test("keeps a recipient's own reply when it then refuses the message", async () => {
    const { send } = await nextHop({
      RCPT: ({ address }) => (address === "p0@b.test" ? "450 4.7.1 Greylisted" : undefined),
      message: "554 5.6.0 Bad content",
    });
    expect((await send(people(2))).kinds).toEqual(["deferred", "refused"]);
  });

  test("gets no message by inviting one after refusing everyone", async () => {
    const { hop, send } = await nextHop({ RCPT: "550 5.1.1 Unknown", DATA: "354 Go on" });
    expect((await send()).kinds).toEqual(["refused"]);
    expect(hop.received).toEqual([]);
  });

  test.each([
    { DATA: "250 OK" },
    { MAIL: "250 OK\r\n250 OK again" },
    { RCPT: "354 What?" },
    { message: "Thanks" },
    { message: "354 More" },
    { message: `250-${"x".repeat(200_000)}` },
    { greeting: "\r\n".repeat(500) },
  ])("delivers and bounces nothing by talking nonsense (%#)", async (script) => {
    const { send } = await nextHop(script);
    expect((await send()).results).toMatchObject([{ kind: "deferred", remote: false }]);
  });
});

describe("what the next hop does not offer", () => {
  async function lacking(name: string) {
    const hop = await scriptedServer({ extensions: without(name) });
    return { hop, ...testTransport({ upstream: hop.url }) };
  }

  test("with no SMTPUTF8, only a non-ASCII local part bounces, with 5.6.7", async () => {
    const { hop, send } = await lacking("SMTPUTF8");
    const { results } = await send(["jörg@b.test", "bob@bücher.test"]);
    expect(results).toMatchObject([
      { kind: "refused", remote: false, reply: { status: "5.6.7" } },
      { kind: "accepted" },
    ]);
    expect(hop.messages[0].recipients).toEqual(["bob@xn--bcher-kva.test"]);
  });

  test.each([
    ["SMTPUTF8", { sender: "jörg@example.com" }, "5.6.7"],
    ["SMTPUTF8", { utf8Header: true }, "5.6.7"],
    ["8BITMIME", { eightBit: true }, "5.6.3"],
  ])("with no %s, %o bounces with %s", async (name, more, status) => {
    const { hop, send } = await lacking(name);
    const { results } = await send(undefined, more);
    expect(results).toMatchObject([{ kind: "refused", reply: { status } }]);
    expect(hop.commands).toEqual(["EHLO relay.example.com"]);
  });

  test("a message over its SIZE bounces unsent", async () => {
    const { hop, send } = await lacking("SIZE 104857600");
    hop.extensions.push("SIZE 10");
    expect((await send()).replies).toEqual([
      "552 5.3.4 The message has 45 bytes, and the next hop takes 10",
    ]);
  });

  test("DSN parameters are left out, and the attempt says so", async () => {
    const { hop, send } = await lacking("DSN");
    const attempt = await send([{ address: "bob@b.test", notify: ["SUCCESS"] }], { ret: "FULL" });
    expect(attempt.dsnPassedOn).toBe(false);
    expect(hop.messages).toMatchObject([{ parameters: ["SIZE=45"], recipientParameters: [[]] }]);
  });

  test("a server that knows no EHLO gets HELO", async () => {
    const { hop, send } = await lacking("");
    hop.script.EHLO = "500 What?";
    await send();
    expect(hop.messages).toMatchObject([{ parameters: [] }]);
  });
});

test("each recipient has its own NOTIFY and ORCPT", async () => {
  const hop = await scriptedServer();
  const to = [
    { address: "a@b.test", notify: ["SUCCESS", "DELAY"], orcpt: "rfc822;a+x@b.test" },
    { address: "jörg@b.test", notify: ["NEVER"], orcpt: "utf-8;jörg@b.test" },
    "c@b.test",
  ];
  const more = { sender: "", ret: "HDRS", envid: "a=b c", eightBit: true };
  expect((await testTransport({ upstream: hop.url }).send(to, more)).dsnPassedOn).toBe(true);
  expect(hop.commands.slice(1)).toEqual([
    "MAIL FROM:<> SIZE=45 BODY=8BITMIME SMTPUTF8 RET=HDRS ENVID=a+3Db+20c",
    "RCPT TO:<a@b.test> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;a+2Bx@b.test",
    "RCPT TO:<jörg@b.test> NOTIFY=NEVER ORCPT=utf-8;j\\x{F6}rg@b.test",
    "RCPT TO:<c@b.test>",
    "DATA",
  ]);
});
