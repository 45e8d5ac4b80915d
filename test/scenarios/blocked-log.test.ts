import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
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

test("a log that is not read keeps a bounded backlog, and accounts for every line", async () => {
  const script = `
    import { openLog } from "${new URL("../../dist/base/log/open-log.js", import.meta.url).href}";
    const log = await openLog({ level: "info", format: "json" });
    for (let count = 0; count < 2000; count++) {
      log.info({ filler: "x".repeat(10_000) }, "accepted");
      await new Promise(setImmediate);
    }
    console.log("written");`;
  const child = spawn(process.execPath, ["--input-type=module", "--eval", script]);
  onTestFinished(() => void child.kill("SIGKILL"));
  await once(child.stdout, "data");
  const lines = (await text(child.stderr)).trim().split("\n");
  const { msg, lines: dropped } = JSON.parse(lines.pop()!);
  expect(msg).toMatch(/^log lines were dropped/);
  expect(lines.length + dropped).toBe(2000);
  expect(lines.length).toBeLessThan(600);
});
