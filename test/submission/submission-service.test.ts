import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { describe, expect, it, vi } from "vitest";
import * as dkim from "../../src/dkim/sign.js";
import { fakeClock } from "../support/fake-clock.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { dotStuffed, greet } from "../support/smtp-dialogue.js";

vi.mock("../../src/dkim/sign.js", { spy: true });

async function start(settings = {}, options = {}) {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, settings);
  const relay = await relayIn(home, options);
  return { hop, home, ...relay, pass: deliveredBy(relay.port, hop) };
}

const fieldNames = (text: string) => text.split("\r\n\r\n")[0].match(/^[\w-]+(?=:)/gm);

describe("what submission adds", () => {
  it("is a signature and Received on top, and Date and Message-ID where they are missing", async () => {
    const { text } = await (await start()).pass();
    expect(fieldNames(text)).toEqual([
      "DKIM-Signature",
      "Received",
      "From",
      "To",
      "Subject",
      "Date",
      "Message-ID",
    ]);
    expect(text).toMatch(
      /Received: from client\.test \(\[127\.0\.0\.1\]\)\r\n\tby relay\.example\.com \(Sealpost\) with ESMTP id \w+;\r\n\t\w{3}, /,
    );
  });

  it("leaves every byte of a clean message as it was", async () => {
    const message = letter(
      undefined,
      "Date: Thu, 1 Jan 2026 00:00:00 +0000\r\nmessage-id:<1@example.com>\r\n",
    );
    expect((await (await start()).pass(message)).text.endsWith(`\r\n${message}`)).toBe(true);
  });

  it.each(["a(b", "a;by", "é.test", "x".repeat(256)])(
    "keeps an odd EHLO name out of Received: %#",
    async (name) => {
      const { port, hop } = await start();
      const client = await greet({ host: "127.0.0.1", port });
      await client.say(`EHLO ${name}`);
      await client.submit(letter());
      await expect
        .poll(() => hop.messages[0]?.bytes.toString())
        .toMatch(/Received: from (\[127\.0\.0\.1\]|client\.test) \(/);
    },
  );
});

describe("limits", () => {
  const received = (count: number) =>
    "Received: by a.test; Thu, 1 Jan 2026 00:00:00 +0000\r\n".repeat(count);
  const nested = (depth: number): string =>
    `Content-Type: multipart/mixed; boundary=b${depth}\r\n\r\n--b${depth}\r\n${depth > 1 ? nested(depth - 1) : "\r\né\r\n"}--b${depth}--\r\n`;
  const mime = "From: ann@example.com\r\nMIME-Version: 1.0\r\n";

  it.each([
    ["Received fields", {}, letter(undefined, received(51)), /^554 5\.4\.6 .*51/],
    ["message size", { messageSize: "1KiB" }, letter() + "x\r\n".repeat(400), /^552 5\.3\.4 /],
    [
      "header size",
      { headerSize: 100 },
      letter(undefined, `X: ${"x".repeat(100)}\r\n`),
      /^552 5\.3\.4 .*headerSize/,
    ],
    ["header fields", {}, letter(undefined, "X: y\r\n".repeat(5000)), /^552 5\.3\.4 .*5000 fields/],
    ["MIME nesting", {}, mime + nested(101), /^550 5\.6\.0 .*100 deep/],
    ["MIME parts", { mimeParts: 3 }, mime + nested(5), /^550 5\.6\.0 .*3 MIME parts/],
  ])("refuses too much of %s, and takes the next message", async (_, limits, message, reply) => {
    const { port } = await start({ limits });
    const client = await greet({ host: "127.0.0.1", port });
    expect(await client.submit(message)).toMatch(reply);
    expect(await client.submit(letter())).toMatch(/^250 /);
  });

  it("takes exactly 50 Received fields", async () => {
    expect(await submit((await start()).port, letter(undefined, received(50)))).toMatch(/^250 /);
  });

  it("defers at MAIL while the disk is short of room", async () => {
    const { port, home, reload } = await start({ limits: { freeDisk: "900000GiB" } });
    expect(await submit(port)).toMatch(/^452 4\.3\.1 /);
    home.configure({ limits: {} });
    await reload();
    expect(await submit(port)).toMatch(/^250 /);
  });

  it("defers a network's recipients past its hourly allowance, and no other's", async () => {
    const clock = fakeClock();
    const networks = [{ network: "127.0.0.1", recipientsPerHour: 3 }, "127.0.0.2"];
    const { port } = await start({ access: { networks } }, { clock });
    expect(await submit(port, letter(), { to: ["a@b.test", "c@b.test"] })).toMatch(/^250 /);
    expect(await submit(port)).toMatch(/^250 /);
    expect(await submit(port)).toMatch(/^451 4\.7\.1 .*3 recipients an hour/);
    expect(await submit(port, letter(), { localAddress: "127.0.0.2" })).toMatch(/^250 /);
    await clock.advance(2 * 3_600_000);
    expect(await submit(port)).toMatch(/^250 /);
  });
});

describe("mail of ours that cannot be signed", () => {
  async function withBadKey(onSignError: string) {
    const hop = await scriptedServer();
    const home = relayHome(hop.port, {
      domains: { "example.com": {}, "example.org": { onSignError } },
    });
    home.addKey("example.org", "s1");
    writeFileSync(
      join(home.folder, "keys/example.org/s1.pem"),
      "-----BEGIN PRIVATE KEY-----\nMIIE",
    );
    const relay = await relayIn(home);
    return { home, ...relay, pass: deliveredBy(relay.port, hop) };
  }

  it("gets 451 for its own domain alone, until the key is mended", async () => {
    const { port, pass, log, home, reload } = await withBadKey("defer");
    const reply = await submit(port, letter("bob@example.org"));
    expect(reply).toMatch(/^451 4\.3\.5 Mail from example\.org/);
    expect(reply).not.toContain(home.folder);
    expect(log.at(-1)).toMatchObject({
      level: "error",
      reason: "sign-error",
      cause: expect.stringContaining("example.org/s1.pem"),
    });
    expect((await pass()).text).toMatch(/^DKIM-Signature/);

    home.addKey("example.org", "s1");
    await reload();
    expect((await pass(letter("bob@example.org"))).text).toMatch(/^DKIM-Signature/);
  });

  it("leaves unsigned, and says so, with onSignError: pass", async () => {
    const { pass, log } = await withBadKey("pass");
    expect((await pass(letter("bob@example.org"))).text).toMatch(/^Received/);
    expect(log.find(({ msg }) => msg === "accepted")).toMatchObject({
      level: "warn",
      unsigned: "sign-error",
    });
  });

  it("gets 451 where signing itself fails", async () => {
    const { port, hop, pass } = await start();
    vi.mocked(dkim.signHeader).mockRejectedValueOnce(new Error("the engine failed"));
    expect(await submit(port)).toMatch(/^451 4\.3\.5 /);
    await pass();
    expect(hop.messages).toHaveLength(1);
  });
});

describe("a client that leaves during DATA", () => {
  it.each([100, 2_000_000])("leaves nothing behind, after %i bytes", async (size) => {
    const { port, home, hop, log, pass } = await start();
    const client = await greet({ host: "127.0.0.1", port });
    await client.envelope();
    await client.say("DATA");
    client.socket.end(dotStuffed(letter() + "line\r\n".repeat(size / 5)).subarray(0, -3));
    await expect.poll(() => log.some(({ msg }) => msg === "refused")).toBe(true);
    expect(log.filter(({ level }) => level === "error")).toEqual([]);
    expect(
      readdirSync(join(home.folder, "data")).filter((name) => !name.startsWith("queue.db")),
    ).toEqual([]);
    const queue = new Database(join(home.folder, "data/queue.db"), { readonly: true });
    const rows = (table: string) => queue.prepare(`SELECT * FROM ${table}`).all();
    expect(["messages", "contents", "bodies", "chunks"].flatMap(rows)).toEqual([]);
    queue.close();
    await pass();
    expect(hop.messages).toHaveLength(1);
  });
});
