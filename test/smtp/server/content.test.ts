import { once } from "node:events";
import { setImmediate as turn } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { Refusal } from "../../../src/message/smtp-reply.js";
import { bdat, CLOSED, greet } from "../../support/smtp-dialogue.js";
import { recordingServer } from "./recording-server.js";

const MIB = 2 ** 20;

async function inTransaction(...options: Parameters<typeof recordingServer>) {
  const server = await recordingServer(...options);
  const client = await greet(server.address);
  await client.envelope();
  return { ...server, client };
}

/** A handler that reads one piece, and refuses. */
async function deferEarly(_client: unknown, _envelope: unknown, content: AsyncIterable<Buffer>) {
  await content[Symbol.asyncIterator]().next();
  return Promise.reject(new Refusal("test", 451, "4.3.0", "Not now"));
}

describe("DATA", () => {
  it.each([
    ["an empty message", "", ""],
    ["a stuffed first line", "..a\r\n", ".a\r\n"],
    ["stuffed lines", "a\r\n..\r\n...\r\n..b\r\n", "a\r\n.\r\n..\r\n.b\r\n"],
    ["a dot that the client did not stuff (RFC 5321 §4.5.2)", "a\r\n.lone\r\n", "a\r\nlone\r\n"],
    ["dots stuffed after a bare LF, as by smtplib", "a\n..com\n..\n...\r\n", "a\n.com\n.\n..\r\n"],
    ["dots not stuffed after a bare LF, as by curl", "a\n.com\n...\r\n", "a\n.com\n...\r\n"],
    ["NUL and 8-bit bytes", "\0\xff\r\n", "\0\xff\r\n"],
  ])("carries %s", async (_name, sent, text) => {
    const { client, messages } = await inTransaction();
    await client.say("DATA");
    client.send(Buffer.from(`${sent}.\r\n`, "latin1"));
    expect(await client.reply()).toBe("250 2.0.0 Taken");
    expect(messages).toMatchObject([{ text }]);
  });

  it.each([
    "\n.\n",
    "\n.\r\n",
    "\r\n.\n",
    "\r.\r",
    "\r.\r\n",
    "\r\n.\r",
    "\r\n.\r\r\n",
    "\r\n\0.\r\n",
  ])("does not end at %j", async (falseEnd) => {
    const { client, messages } = await inTransaction();
    const text = `One${falseEnd}MAIL FROM:<boss@a.test>\r\nRCPT TO:<b@b.test>\r\nDATA\r\nTwo\r\n`;
    client.send(`DATA\r\n${text}.\r\nQUIT\r\n`);
    expect(await client.codes(3)).toEqual([354, 250, 221]);
    expect(messages).toMatchObject([{ text }]);
  });

  it("is read to its end where the handler refuses early", async () => {
    const { client } = await inTransaction({ handlers: { message: deferEarly } });
    client.send(`DATA\r\n${"QUIT\r\n".repeat(200_000)}.\r\nNOOP\r\n`);
    expect(await client.codes(3)).toEqual([354, 451, 250]);
    expect(await client.envelope()).toMatch(/^250 /);
  });

  it("is read no faster than the handler takes it", async () => {
    let [sent, taken, lead] = [0, 0, 0];
    const message = async (
      _client: unknown,
      _envelope: unknown,
      content: AsyncIterable<Buffer>,
    ) => {
      for await (const piece of content) {
        taken += piece.length;
        lead = Math.max(lead, sent - taken);
        for (let turns = 0; turns < 8; turns++) await turn();
      }
      return "Taken";
    };
    const { client } = await inTransaction({
      limits: { messageSize: 2 ** 30 },
      handlers: { message },
    });
    await client.say("DATA");
    const block = Buffer.alloc(MIB, "a");
    for (; sent < 128 * MIB; sent += MIB) {
      if (!client.socket.write(block)) await once(client.socket, "drain");
    }
    expect(await client.say("\r\n.")).toMatch(/^250 /);
    expect(taken).toBe(128 * MIB + 2);
    // The kernel's own buffers hold most of this.
    expect(lead).toBeLessThan(64 * MIB);
  });
});

describe("BDAT", () => {
  it("carries bytes as they are, in any number of chunks", async () => {
    const { client, messages } = await inTransaction();
    client.send(Buffer.concat([bdat("a\r"), bdat(""), bdat("\n.\r\nQUIT\r\n..b"), bdat("", true)]));
    expect(await client.reply()).toBe("250 2.0.0 2 bytes received");
    expect(await client.codes(3)).toEqual([250, 250, 250]);
    expect(messages).toMatchObject([{ text: "a\r\n.\r\nQUIT\r\n..b" }]);
  });

  it("gives chunks that follow a refused one the same reply, and stays in step", async () => {
    const { client } = await inTransaction({ handlers: { message: deferEarly } });
    const chunk = "QUIT\r\n".repeat(50_000);
    client.send(Buffer.concat([bdat(chunk), bdat(chunk), bdat(chunk, true)]));
    expect(await client.codes(3)).toEqual([451, 451, 451]);
    expect(await client.envelope()).toMatch(/^250 /);
  });

  it("lets a new transaction follow a refused chunk, with or without RSET", async () => {
    const { client, messages } = await inTransaction({ limits: { messageSize: 5 } });
    for (const between of ["RSET", "NOOP"]) {
      client.send(bdat("QUIT\r\n"));
      expect(await client.reply()).toMatch(/^552 5\.3\.4 /);
      await client.say(between);
      expect(await client.envelope()).toMatch(/^250 /);
    }
    client.send(bdat("Hi", true));
    expect(await client.reply()).toMatch(/^250 /);
    expect(messages).toMatchObject([{ text: "Hi" }]);
  });

  it("is read past where no recipient was accepted", async () => {
    const client = await greet((await recordingServer()).address);
    client.send(Buffer.concat([bdat(""), bdat("QUIT\r\n"), bdat("QUIT\r\n", true)]));
    expect(await client.codes(3)).toEqual([503, 503, 503]);
    expect(await client.submit()).toMatch(/^250 /);
  });

  it("is read past where its size is plain and the rest is not", async () => {
    const { client, messages } = await inTransaction();
    client.send("BDAT 2\r\nHiBDAT 6 FINAL\r\nQUIT\r\nBDAT 0 LAST\r\nNOOP\r\n");
    expect(await client.codes(4)).toEqual([250, 501, 503, 250]);
    expect(messages).toEqual([]);
  });

  it.each(["BDAT", "BDAT -1", "BDAT 1e3", "BDAT 0x10 LAST"])(
    "as %j ends the connection",
    async (line) => {
      const { client } = await inTransaction();
      expect(await client.say(`${line}\r\nNOOP`)).toMatch(/^501 5\.5\.4 /);
      expect(await client.reply()).toBe(CLOSED);
    },
  );

  it("cannot be mixed with DATA or further recipients", async () => {
    const { client, messages } = await inTransaction();
    client.send("BDAT 1\r\naDATA\r\nRCPT TO:<c@c.test>\r\nMAIL FROM:<>\r\nbdat 1 last\r\nb");
    expect(await client.codes(5)).toEqual([250, 503, 503, 503, 250]);
    expect(messages).toMatchObject([{ text: "ab", envelope: { recipients: [{}] } }]);
  });
});

describe("the content throws", () => {
  it.each([
    ["leaves during DATA", "DATA\r\nHalf\r\n.", "end"],
    ["is cut off during DATA", "DATA\r\nHalf", "resetAndDestroy"],
    ["leaves within a chunk", "BDAT 0\r\nBDAT 9 LAST\r\nHalf", "end"],
    ["leaves between chunks", "BDAT 4\r\nHalf", "end"],
    ["quits between chunks", "BDAT 4\r\nHalfQUIT\r\n", undefined],
    ["resets between chunks", "BDAT 4\r\nHalfRSET\r\n", undefined],
    ["greets again between chunks", "BDAT 4\r\nHalfEHLO a\r\n", undefined],
  ] as const)("where the client %s", async (_name, sent, leave) => {
    const { client, messages, failures, log } = await inTransaction();
    client.send(sent);
    await client.reply();
    if (leave === "end") client.socket.end();
    if (leave === "resetAndDestroy") client.socket.resetAndDestroy();
    await expect.poll(() => failures).toMatchObject([{ reason: "client-left" }]);
    expect(messages).toEqual([]);
    expect(log.lines).toEqual([]);
  });

  it("where the message passes the size limit, which counts it unstuffed", async () => {
    const { client, messages, failures } = await inTransaction({ limits: { messageSize: 5 } });
    expect(await client.say("DATA", "..ab\r\n.")).toMatch(/^250 /);
    expect(await client.submit(".abc\r\n")).toBe(
      "552 5.3.4 The message is over 5 bytes (limits.messageSize)",
    );
    expect(await client.say("NOOP")).toMatch(/^250 /);
    expect(messages).toHaveLength(1);
    expect(failures).toMatchObject([{ reason: "size" }]);
  });
});

describe("input with no end", () => {
  it.each([
    ["a command", "NOOP ", /^500 5\.5\.2 /],
    ["a message of one line", "DATA\r\n", /^552 5\.3\.4 /],
    ["a chunk", "BDAT 99999999999999999999\r\n", /^552 5\.3\.4 /],
  ])("is refused and cut off, as %s", async (_name, start, refusal) => {
    const { client, messages } = await inTransaction({ limits: { messageSize: MIB } });
    client.send(start);
    if (start.startsWith("DATA")) await client.reply();
    const block = Buffer.alloc(MIB, "a");
    for (let sent = 0; sent < 256 && client.socket.writable; sent++) {
      await new Promise((resolve) => client.socket.write(block, resolve));
      await turn();
    }
    expect(await client.reply()).toMatch(refusal);
    expect(await client.reply()).toBe(CLOSED);
    expect(messages).toEqual([]);
  });
});
