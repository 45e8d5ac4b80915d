import { describe, expect, it } from "vitest";
import { Refusal } from "../../../src/message/smtp-reply.js";
import { CLOSED, dial, greet } from "../../support/smtp-dialogue.js";
import { recordingServer } from "./recording-server.js";

describe("the greeting", () => {
  it("comes with the clock standing still, and a client need not wait for it", async () => {
    const { address } = await recordingServer();
    const client = await dial(address, { preamble: "HELO early.test\r\n" });
    expect(await client.reply()).toBe("220 relay.test ESMTP Sealpost");
    expect(await client.reply()).toBe("250 relay.test");
  });

  it("offers what Exchange needs, and neither BINARYMIME nor XEXCH50", async () => {
    const { offer } = await greet((await recordingServer()).address);
    expect(offer.split("\n").map((line) => line.slice(4))).toEqual([
      "relay.test",
      "SIZE 52428800",
      "PIPELINING",
      "8BITMIME",
      "SMTPUTF8",
      "ENHANCEDSTATUSCODES",
      "CHUNKING",
      "DSN",
    ]);
  });

  it.each([
    ["EHLO Front Desk Printer", "front", "ESMTP"],
    ["HELO [10.0.4.7]", "[10.0.4.7]", "SMTP"],
    ["EHLO a\rX-Added: yes", "a", "ESMTP"],
    ["EHLO a\u2028b", "a", "ESMTP"],
  ])("takes one word of %j as the client's name", async (command, helo, protocol) => {
    const { address, messages } = await recordingServer();
    const client = await greet(address);
    await client.say(command);
    await client.submit();
    expect(messages[0].client).toMatchObject({ helo, protocol, address: "127.0.0.1" });
  });

  it.each(["a\0b", "a\x1b[2J", "a\u0085b", "a".repeat(400)])("refuses EHLO %j", async (name) => {
    const client = await greet((await recordingServer()).address);
    expect(await client.say(`EHLO ${name}`)).toMatch(/^501 /);
  });
});

describe("an address", () => {
  it.each([
    ["<root>", "root"],
    ['<"ann smith"@example.com>', '"ann smith"@example.com'],
    ['<"a@b"@example.com>', '"a@b"@example.com'],
    ["<ann@xn--bcher-kva.example>", "ann@xn--bcher-kva.example"],
    ["<Ann@Example.COM>", "Ann@Example.COM"],
    ["<用户@例子.example>", "用户@例子.example"],
    ["<ann@[IPv6:2001:db8::1]>", "ann@[IPv6:2001:db8::1]"],
    ["<@a.test,@b.test:ann@example.com>", "ann@example.com"],
    [" <ann@example.com>", "ann@example.com"],
    ["ann@example.com", "ann@example.com"],
  ])("written %s arrives as %s", async (written, expected) => {
    const { address, messages } = await recordingServer();
    const client = await greet(address);
    await client.say(`MAIL FROM:${written}`, `rcpt to:${written}`, "DATA", ".");
    expect(messages[0].envelope).toEqual({ sender: expected, recipients: [{ address: expected }] });
  });

  it.each([
    "<a\rRCPT TO:b@example.com>",
    '<"a\rb"@example.com>',
    '<"a\\\0"@example.com>',
    '<"a\u2028b"@example.com>',
    '<"a> SIZE=1 <b"@example.com>',
    "<a@example.com\rX-Added: yes>",
    "<a b@example.com>",
    "<a@b@example.com>",
    "<a@>",
    "<@example.com>",
    "<a@example..com>",
    "<a@[999.0.0.1]>",
    "<a@example.com",
    `<${"a".repeat(250)}@example.com>`,
    "",
  ])("written %j is refused", async (written) => {
    const client = await greet((await recordingServer()).address);
    expect(await client.say(`MAIL FROM:${written}`)).toMatch(/^501 5\.1\.7 [ -~]+$/);
    expect(await client.say("MAIL FROM:<>", `RCPT TO:${written}`)).toMatch(/^501 5\.1\.3 /);
  });

  it("is refused where it is not UTF-8", async () => {
    const client = await greet((await recordingServer()).address);
    client.send(Buffer.from("MAIL FROM:<andr\xe9@example.com>\r\n", "latin1"));
    expect(await client.reply()).toBe("501 5.1.7 The address is not in UTF-8");
  });

  it("counts once where it repeats, but Bob@ is not bob@", async () => {
    const { address, messages } = await recordingServer();
    const client = await greet(address);
    const recipients = ["bob@a.test", "Bob@a.test", "bob@A.test"].map((to) => `RCPT TO:<${to}>`);
    await client.say("MAIL FROM:<>", ...recipients, "DATA", ".");
    expect(messages[0].envelope).toEqual({
      sender: "",
      recipients: [{ address: "bob@a.test" }, { address: "Bob@a.test" }],
    });
  });
});

describe("parameters", () => {
  it("for delivery reports reach the envelope, for each recipient", async () => {
    const { address, messages } = await recordingServer();
    const client = await greet(address);
    await client.say(
      "MAIL FROM:<a@a.test> ret=hdrs ENVID=one+2Btwo BODY=8BITMIME SMTPUTF8 AUTH=<>",
      "RCPT TO:<b@b.test> NOTIFY=failure,SUCCESS ORCPT=rfc822;b+2Bx@b.test",
      "RCPT TO:<c@b.test> NOTIFY=NEVER",
      "DATA",
      ".",
    );
    expect(messages[0].client.protocol).toBe("UTF8SMTP");
    expect(messages[0].envelope).toEqual({
      sender: "a@a.test",
      ret: "HDRS",
      envid: "one+two",
      recipients: [
        { address: "b@b.test", notify: ["SUCCESS", "FAILURE"], orcpt: "rfc822;b+x@b.test" },
        { address: "c@b.test", notify: ["NEVER"] },
      ],
    });
  });

  it.each([
    ["ENVID=a+0D+0AX-Added:yes", "501 5.5.4"],
    [`ENVID=${"a".repeat(101)}`, "501 5.5.4"],
    ["RET=SOME", "501 5.5.4"],
    ["SIZE=-1", "501 5.5.4"],
    ["SIZE", "501 5.5.4"],
    ["SIZE=1 SIZE=2", "501 5.5.4"],
    ["BODY=BINARYMIME", "501 5.5.4"],
    ["REQUIRETLS", "555 5.5.4"],
    ["SIZE=52428801", "552 5.3.4"],
  ])("on MAIL such as %s get %s", async (parameters, codes) => {
    const client = await greet((await recordingServer()).address);
    expect((await client.say(`MAIL FROM:<> ${parameters}`)).slice(0, 9)).toBe(codes);
  });

  it.each(["NOTIFY=NEVER,DELAY", "NOTIFY=SOON", "ORCPT=b@b.test", "ORCPT=rfc822;b+0Ax"])(
    "on RCPT such as %s get 501",
    async (parameters) => {
      const client = await greet((await recordingServer()).address);
      expect(await client.say("MAIL FROM:<>", `RCPT TO:<b@b.test> ${parameters}`)).toMatch(/^501 /);
    },
  );
});

describe("replies", () => {
  it("to a pipelined group leave together", async () => {
    const client = await greet((await recordingServer()).address);
    client.send("MAIL FROM:<>\r\nRCPT TO:<a@a.test>\r\nRCPT TO:<>\r\nDATA\r\n");
    expect(await client.codes(4)).toEqual([250, 250, 501, 354]);
    expect(client.packets.at(-1)).toMatch(/^250 2\.1\.0 .*\r\n250 2\.1\.5 .*\r\n501 .*\r\n354 /);
  });

  it("reach a client that has already closed its half", async () => {
    const client = await dial((await recordingServer()).address);
    client.socket.end("HELO a\nMAIL FROM:<>\nRCPT TO:<b>\nDATA\nHi\r\n.\r\n");
    expect(await client.codes(6)).toEqual([220, 250, 250, 250, 354, 250]);
    expect(await client.reply()).toBe(CLOSED);
  });

  it("carry a handler's own codes, on one line whatever its text", async () => {
    const mail = () => {
      throw new Refusal("test", 550, "5.7.26", `No\r\n250 é${"!".repeat(600)}`);
    };
    const client = await greet((await recordingServer({ handlers: { mail } })).address);
    const answer = await client.say("MAIL FROM:<>");
    expect(answer).toMatch(/^550 5\.7\.26 No\\u000d\\u000a250 \\u00e9!+$/);
    expect(answer).toHaveLength(510);
  });

  it("defer, and give nothing away, where a handler breaks", async () => {
    const recipient = () => Promise.reject(new Error("secret detail"));
    const { address, log } = await recordingServer({ handlers: { recipient } });
    expect(await (await greet(address)).envelope()).toBe("451 4.3.0 Local error; try again later");
    expect(log.lines).toMatchObject([{ level: "error", error: "secret detail" }]);
  });

  it("refuse commands that come out of order", async () => {
    const client = await dial((await recordingServer()).address);
    client.send("MAIL FROM:<>\r\nEHLO a\r\nRCPT TO:<b>\r\nMAIL FROM:<>\r\nMAIL FROM:<>\r\n");
    client.send("DATA\r\nRCPT TO:<b>\r\nRSET\r\nDATA\r\nQUIT\r\n");
    expect(await client.codes(11)).toEqual([220, 503, 250, 503, 250, 503, 503, 250, 250, 503, 221]);
    expect(await client.reply()).toBe(CLOSED);
  });

  it.each([
    "WIZ x",
    "SHELL",
    "KILL",
    "XCLIENT ADDR=10.0.0.1",
    "XFORWARD ADDR=10.0.0.1",
    "XEXCH50 1 2",
  ])("do not know %s", async (command) => {
    const client = await greet((await recordingServer()).address);
    expect(await client.say(command)).toBe("500 5.5.2 command not recognized");
  });

  it("offer no TLS or AUTH that was not set up", async () => {
    const client = await greet((await recordingServer()).address);
    expect(await client.say("STARTTLS")).toMatch(/^502 /);
    expect(await client.login("ann", "secret")).toMatch(/^502 /);
  });

  it("end a connection that talks nonsense, or HTTP", async () => {
    const { address } = await recordingServer();
    const babbler = await greet(address);
    expect(await babbler.say(...Array(10).fill("WHAT"))).toMatch(/^421 4\.7\.0 /);
    const browser = await greet(address);
    expect(await browser.say("POST / HTTP/1.1")).toMatch(/^421 /);
    expect(await browser.say("MAIL FROM:<>")).toBe(CLOSED);
  });
});
