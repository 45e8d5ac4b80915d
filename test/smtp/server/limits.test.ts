import { buffer } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../../src/base/clock.js";
import { CLOSED, dial, greet } from "../../support/smtp-dialogue.js";
import { gate, recordingServer } from "./recording-server.js";

/** A server whose handler holds each message until the test lets it go. */
async function slowServer() {
  const [reached, release] = [gate(), gate()];
  const server = await recordingServer({
    handlers: {
      async message(_client, _envelope, content) {
        await buffer(content);
        reached.open();
        await release.opened;
        return "Taken";
      },
    },
  });
  return { ...server, reached: reached.opened, release: release.open };
}

describe("limits", () => {
  it("defer recipients past the last, and take the message for the others", async () => {
    const { address, messages } = await recordingServer({ limits: { recipients: 1 } });
    const client = await greet(address);
    await client.envelope();
    expect(await client.say("RCPT TO:<c@c.test>")).toMatch(/^452 4\.5\.3 .*limits\.recipients/);
    await client.say("DATA", ".");
    expect(messages[0].envelope.recipients).toHaveLength(1);
  });

  it.each(["connections", "connectionsPerAddress"])("count %s in and out", async (limit) => {
    const { server, address, refusals } = await recordingServer({ limits: { [limit]: 2 } });
    const [first] = [await greet(address), await greet(address)];
    const third = await dial(address);
    expect(await third.reply()).toMatch(new RegExp(`^421 4\\.7\\.0 .*limits\\.${limit}\\)`));
    expect(refusals).toEqual(["connections"]);
    await first.say("QUIT");
    await expect.poll(() => server.connections).toBe(1);
    expect(await (await dial(address)).reply()).toMatch(/^220 /);
  });
});

describe("time-outs", () => {
  it("close an idle connection, counting from its last command", async () => {
    const { address, clock } = await recordingServer();
    const client = await greet(address);
    for (let round = 0; round < 3; round++) {
      await clock.advance(299 * SECOND);
      expect(await client.say("NOOP")).toMatch(/^250 /);
    }
    await clock.advance(300 * SECOND);
    expect(await client.reply()).toBe("421 4.4.2 Idle for 5m (limits.idleTimeout)");
    expect(await client.reply()).toBe(CLOSED);
  });

  it("end a message that stops halfway", async () => {
    const { address, clock, failures } = await recordingServer();
    const client = await greet(address);
    await client.envelope();
    await client.say("DATA");
    await clock.advance(300 * SECOND);
    expect(await client.reply()).toMatch(/^421 4\.4\.2 /);
    expect(failures).toMatchObject([{ reason: "idle" }]);
  });

  it("end a message that trickles in for an hour", async () => {
    const { address, clock, failures } = await recordingServer();
    const client = await greet(address);
    await client.envelope();
    for (let passed = 0; passed < HOUR; passed += 4 * MINUTE) {
      expect(await client.say("BDAT 4\r\nHi")).toMatch(/^250 /);
      await clock.advance(4 * MINUTE);
    }
    expect(await client.reply()).toBe("421 4.4.2 The message took over 60m (limits.dataTimeout)");
    expect(failures).toMatchObject([{ reason: "timeout" }]);
  });

  it("end a connection whose handler hangs", async () => {
    const { address, clock, reached, release, refusals } = await slowServer();
    const answer = (await greet(address)).submit();
    await reached;
    await clock.advance(5 * MINUTE);
    expect(await answer).toMatch(/^421 4\.3\.0 /);
    expect(refusals).toEqual(["stalled"]);
    release();
  });
});

describe("closing", () => {
  it("sends idle clients away, and lets a transaction finish", async () => {
    const { server, address, messages } = await recordingServer();
    const [idle, busy] = [await greet(address), await greet(address)];
    await busy.say("MAIL FROM:<>");
    const closing = server.close();
    expect(await idle.reply()).toMatch(/^421 4\.3\.2 /);
    await expect(dial(address)).rejects.toThrow("ECONNREFUSED");
    expect(await busy.say("RCPT TO:<b>", "DATA", "Hi\r\n.\r\nMAIL FROM:<>")).toMatch(/^250 /);
    expect(await busy.reply()).toMatch(/^421 4\.3\.2 /);
    await closing;
    expect(messages).toHaveLength(1);
  });

  it("waits for a message that is being stored, though its client has gone", async () => {
    const { server, address, clock, reached, release } = await slowServer();
    const client = await greet(address);
    const answer = client.submit();
    await reached;
    client.socket.resetAndDestroy();
    await answer;
    let closed = false;
    const closing = server.close().then(() => (closed = true));
    await clock.advance(19 * SECOND);
    expect(closed).toBe(false);
    release();
    await closing;
  });

  it("gives up on a transaction after 20 seconds", async () => {
    const { server, address, clock, failures } = await recordingServer();
    const client = await greet(address);
    await client.envelope();
    await client.say("DATA");
    const closing = server.close();
    await clock.advance(20 * SECOND);
    await closing;
    expect(await client.reply()).toMatch(/^421 4\.3\.2 /);
    expect(failures).toHaveLength(1);
  });
});
