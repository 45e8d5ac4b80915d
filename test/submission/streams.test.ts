import { simpleParser } from "mailparser";
import { describe, expect, it } from "vitest";
import { sealpostIn } from "../support/command.js";
import { ed25519Key } from "../support/keys.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { greet } from "../support/smtp-dialogue.js";
import { mailauth } from "../support/verifiers.js";

async function start(settings: object) {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, settings);
  for (const selector of ["a", "b"]) home.addKey("example.com", selector);
  home.addKey("example.com", "ed", ed25519Key().key);
  const { port, relay } = await relayIn(home);
  return { hop, home, port, relay, pass: deliveredBy(port, hop) };
}

const selectors = (bytes: Buffer) =>
  [...bytes.toString().matchAll(/^DKIM-Signature:[^]*?\ss=([^;]+)/gm)].map(([, s]) => s);

describe("a stream picks its selectors", () => {
  it.each([
    ["news@example.com", "NEWS@example.com", "news@eu.example.com"],
    ["*@eu.example.com", "ann@eu.example.com", "ann@north.eu.example.com"],
    ["eu.example.com", "ann@north.eu.example.com", "ann@example.com"],
    ["news@*", "news@eu.example.com", "ann@example.com"],
  ])("by the From pattern %s", async (from, inside, outside) => {
    const { pass } = await start({ streams: { one: { match: { from }, selectors: ["a"] } } });
    expect(selectors((await pass(letter(inside))).bytes)).toEqual(["a"]);
    expect(selectors((await pass(letter(outside))).bytes)).toEqual(["s1"]);
  });

  it("by a header's value or presence, with the first match winning", async () => {
    const { pass } = await start({
      streams: {
        news: { match: { header: { "X-Stream": ["News", "digest"] } }, selectors: ["a"] },
        lists: { match: { header: "List-Id" }, selectors: ["b"] },
      },
    });
    const chosen = async (fields: string) =>
      selectors((await pass(letter(undefined, fields))).bytes);
    expect(await chosen("List-Id: <x.example.com>\r\nx-stream:  NEWS\r\n")).toEqual(["a"]);
    expect(await chosen("List-Id: <x.example.com>\r\nX-Stream: newsy\r\n")).toEqual(["b"]);
    expect(await chosen("")).toEqual(["s1"]);
  });

  it("by network, where all of its conditions hold", async () => {
    const match = { network: "127.0.0.2", from: "ann@example.com" };
    const { pass } = await start({ streams: { one: { match, selectors: ["a"] } } });
    const elsewhere = { localAddress: "127.0.0.2" };
    expect(selectors((await pass(letter(), elsewhere)).bytes)).toEqual(["a"]);
    expect(selectors((await pass(letter("bob@example.com"), elsewhere)).bytes)).toEqual(["s1"]);
    expect(selectors((await pass(letter())).bytes)).toEqual(["s1"]);
  });

  it("by user and by listener", async () => {
    const password = (await sealpostIn(["passwd"], { input: "correct horse" })).stdout.trim();
    const { relay, hop, pass } = await start({
      listen: ["127.0.0.1:0", { address: "127.0.0.1:0", name: "apps", authWithoutTls: true }],
      access: { users: { billing: { password } } },
      streams: {
        receipts: { match: { user: "billing" }, selectors: ["a"] },
        apps: { match: { listener: "apps" }, selectors: ["b"] },
      },
    });
    await pass();
    await deliveredBy(relay.addresses[1].port, hop)();
    const client = await greet(relay.addresses[1]);
    await client.login("billing", "correct horse");
    await client.submit(letter());
    await expect
      .poll(() => hop.messages.map(({ bytes }) => selectors(bytes)))
      .toEqual([["s1"], ["b"], ["a"]]);
  });
});

describe("rewrite", () => {
  it("gives a printer a real From, sender and recipient, and then signs", async () => {
    const rewrite = {
      from: "scans@example.com",
      sender: "bounces@example.com",
      recipients: { root: "ops@example.net", "admin@printer.local": "ops@example.net" },
    };
    const { pass, home } = await start({
      unknownDomain: "reject",
      streams: { printers: { match: { from: "printer.local" }, rewrite } },
    });
    const to = ["root", "admin@printer.local", "bob@example.net"];
    const message = await pass(letter("Floor 2 <scan@printer.local>"), { from: "scan", to });
    expect(message).toMatchObject({
      sender: "bounces@example.com",
      recipients: ["ops@example.net", "bob@example.net"],
    });
    expect(message.text).toContain("\r\nFrom: Floor 2 <scans@example.com>\r\n");
    expect(await mailauth([message.bytes], home.dns)).toEqual([[true]]);
  });

  it("can send everything to one address, and leaves a null sender null", async () => {
    const { pass } = await start({
      streams: { staging: { rewrite: { sender: "b@example.com", recipients: "qa@example.net" } } },
    });
    const message = await pass(letter(), { from: "", to: ["a@b.test", "c@d.test"] });
    expect(message).toMatchObject({ sender: "", recipients: ["qa@example.net"] });
  });
});

describe("forwarding", () => {
  const forwarding = { domain: "example.com", sender: "forward@example.com" };
  const foreign = { from: "eve@other.test" };

  it("gives foreign mail our sender and signature, and leaves our own alone", async () => {
    const { pass, home } = await start({ forwarding, unknownDomain: "reject" });
    const message = await pass(letter("Eve <eve@other.test>"), foreign);
    expect(message.sender).toBe("forward@example.com");
    expect(message.text).toContain("\r\nFrom: Eve <eve@other.test>\r\n");
    expect(await mailauth([message.bytes], home.dns)).toEqual([[true]]);
    expect((await pass()).sender).toBe("ann@example.com");
  });

  it("with rewriteFrom, names the author in From and sends replies to them", async () => {
    const { pass, home } = await start({
      streams: { exchange: { forwarding: { ...forwarding, rewriteFrom: true } } },
    });
    const { bytes } = await pass(
      letter("=?utf-8?q?=C3=88ve=0D=0ABcc=3A_x?= <eve@other.test>"),
      foreign,
    );
    const mail = await simpleParser(bytes);
    expect(mail.from?.value).toEqual([
      { name: "Ève Bcc: x via example.com", address: "forward@example.com" },
    ]);
    expect(mail.replyTo?.value[0].address).toBe("eve@other.test");
    expect(mail.headers.has("bcc")).toBe(false);
    expect(await mailauth([bytes], home.dns)).toEqual([[true]]);
  });

  it("keeps the Reply-To that the author chose", async () => {
    const { pass } = await start({ forwarding: { ...forwarding, rewriteFrom: true } });
    const { text } = await pass(letter("eve@other.test", "Reply-To: desk@other.test\r\n"), foreign);
    expect(text.match(/^(From|Reply-To|X-Original-From): .*/gm)).toEqual([
      'From: "eve at other.test via example.com" <forward@example.com>',
      "Reply-To: desk@other.test",
      "X-Original-From: eve@other.test",
    ]);
  });

  it("is not for a client that is limited to our domain", async () => {
    const access = { networks: [{ network: "127.0.0.1", domains: "example.com" }] };
    const { port } = await start({ forwarding, access });
    expect(await submit(port, letter("eve@other.test"), foreign)).toMatch(/^550 5\.7\.1 /);
  });
});

describe("an upstream that rewrites fields", () => {
  it("gets a copy of its own, with one signature that leaves them out", async () => {
    const ses = await scriptedServer();
    const { port, hop, home } = await start({
      domains: { "example.com": { selectors: ["ed", "s1"] } },
      routes: { ses: { match: { to: "other.test" }, upstream: { url: ses.url, provider: "ses" } } },
    });
    await submit(port, letter(), { to: ["bob@example.net", "eve@other.test"] });
    await expect.poll(() => [hop.messages.length, ses.messages.length]).toEqual([1, 1]);
    const rewritten = ses.messages[0].bytes
      .toString()
      .replace(/^Message-ID: .*/m, "Message-ID: <x@ses.test>")
      .replace(/^Date: .*/m, "Date: Thu, 1 Jan 2026 00:00:00 +0000");
    expect(selectors(ses.messages[0].bytes)).toEqual(["s1"]);
    expect(await mailauth([hop.messages[0].bytes, Buffer.from(rewritten)], home.dns)).toEqual([
      [true, true],
      [true],
    ]);
  });
});
