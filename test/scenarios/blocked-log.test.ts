import { once } from "node:events";
import { expect, test } from "vitest";
import { letter, relayHome, serve } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { greet } from "../support/smtp-dialogue.js";

const RECIPIENTS = Array.from({ length: 100 }, (_, at) => {
  return `RCPT TO:<${"u".repeat(60)}${at}@${`${"d".repeat(58)}.`.repeat(3)}test>\r\n`;
});

/** Nothing reads this relay's log while it delivers messages that each log about 24 KB. */
async function withBlockedLog(messages: number) {
  const hop = await scriptedServer();
  const relay = await serve(relayHome(hop.port));
  relay.child.stderr.pause();
  const client = await greet({ host: "127.0.0.1", port: relay.port });
  for (let count = 0; count < messages; count++) {
    client.send(`MAIL FROM:<ann@example.com>\r\n${RECIPIENTS.join("")}DATA\r\n`);
    for (let replies = 0; replies < RECIPIENTS.length + 2; replies++) await client.reply();
    expect(await client.say(`${letter()}.`)).toMatch(/^250 /);
  }
  await expect.poll(() => hop.messages.length).toBe(messages);
  return relay;
}

test("SIGTERM ends a relay whose log is not being read", async () => {
  const { child } = await withBlockedLog(30);
  child.kill("SIGTERM");
  const [status] = await once(child, "exit");
  child.stderr.resume();
  expect(status).toBe(0);
});

test("mail flows past a blocked log, which later says how many lines it dropped", async () => {
  const { child, log, signal } = await withBlockedLog(220);
  child.stderr.resume();
  await expect.poll(() => log.some(({ msg }) => /dropped/.test(msg))).toBe(true);
  expect(await signal("SIGTERM")).toBe(0);
  const dropped = log.reduce((sum, { lines = 0 }) => sum + lines, 0);
  const kept = log.filter(({ msg }) => msg === "accepted" || msg === "delivered");
  expect(kept.length + dropped).toBe(2 * 220);
});
