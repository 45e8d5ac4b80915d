import { scryptSync } from "node:crypto";
import { describe, expect, it } from "vitest";
import { formatPasswordHash } from "../../src/config/access.js";
import { parseSettings } from "../../src/config/load.js";
import { inspectSettings } from "../../src/relay/inspection.js";
import { adminOn, adminSettings, NOTE } from "../support/admin.js";
import { letter, relayHome, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { dotStuffed, greet } from "../support/smtp-dialogue.js";

async function homeWith(rights: object, more = {}) {
  const home = relayHome((await scriptedServer()).port, {
    domains: { "example.com": {}, "example.org": {} },
    access: { networks: [{ network: "127.0.0.1", ...rights }] },
    admin: adminSettings(rights),
    ...more,
  });
  home.addKey("example.org", "s1");
  return home;
}

const warningsOf = async (home: any) =>
  (await inspectSettings(parseSettings(home.settings, home.folder))).warnings.join("\n");

describe("a client with a senders list", () => {
  const rights = { domains: "example.com", senders: ["example.com", "bounces@example.org"] };

  it("may use what it lists and the null sender, by SMTP", async () => {
    const { port } = await adminOn(await homeWith(rights));
    for (const from of ["ann@news.example.com", "Bounces@Example.ORG", "root", ""]) {
      expect(await submit(port, letter(), { from }), from).toMatch(/^250 /);
    }
    for (const from of ["ceo@example.org", "eve@other.test", "ann@notexample.com"]) {
      expect(await submit(port, letter(), { from })).toBe(
        `550 5.7.1 Client 127.0.0.1 may not use the envelope sender <${from}>, which is not in its senders list`,
      );
    }
  });

  it("is held to it after an SMTP login, even from a network that has no list", async () => {
    const salt = Buffer.alloc(16);
    const key = scryptSync("sesame", salt, 32, { N: 1024 });
    const billing = { password: formatPasswordHash({ cost: 10, salt, key }), ...rights };
    const home = await homeWith(rights, {
      listen: [{ address: "127.0.0.1:0", authWithoutTls: true }],
      access: { networks: ["127.0.0.1"], users: { billing } },
    });
    const client = await greet({ host: "127.0.0.1", port: (await adminOn(home)).port });
    expect(await client.login("billing", "sesame")).toMatch(/^235 /);
    const sendAs = async (sender: string) => {
      await client.say(`MAIL FROM:<${sender}>`, "RCPT TO:<bob@example.net>", "DATA");
      client.send(dotStuffed(letter()));
      return client.reply();
    };
    expect(await sendAs("ceo@example.org")).toMatch(
      /^550 5\.7\.1 User billing may not use the envelope sender/,
    );
    expect(await sendAs("bounces@example.org")).toMatch(/^250 /);
    client.socket.end("QUIT\r\n");
  });

  it("is held to it by the HTTP API", async () => {
    const { post } = await adminOn(await homeWith(rights));
    expect((await post({ ...NOTE, envelopeSender: "bounces@example.org" })).status).toBe(202);
    expect(await post({ ...NOTE, envelopeSender: "ceo@example.org" })).toMatchObject({
      status: 403,
      body: { reason: "sender" },
    });
  });

  it("cannot reach another sender by choosing a stream", async () => {
    const org = { match: { header: "X-Stream: org" }, rewrite: { sender: "ceo@example.org" } };
    const { port } = await adminOn(await homeWith(rights, { streams: { org } }));
    expect(await submit(port, letter(undefined, "X-Stream: org\r\n"))).toMatch(/^550 5\.7\.1 /);
  });

  it("draws no warning", async () => {
    expect(await warningsOf(await homeWith(rights))).not.toContain("envelope sender");
  });

  it.each([[[]], [undefined]])("does not get every sender from a list of %j", async (senders) => {
    await expect(warningsOf(await homeWith({ senders }))).rejects.toThrow(/senders is empty/);
  });
});

describe("a limited client with no senders list", () => {
  it("is named by config check, unless it may use every configured domain", async () => {
    expect(await warningsOf(await homeWith({ domains: "example.com" }))).toContain(
      "network 127.0.0.1, token billing may use another configured domain as the envelope sender",
    );
    const both = await homeWith({ domains: ["example.com", "example.org"] });
    expect(await warningsOf(both)).not.toContain("envelope sender");
  });

  it("may use another configured domain, and that is logged once", async () => {
    const { port, log } = await adminOn(await homeWith({ domains: "example.com" }));
    for (const from of ["ann@example.com", "a@other.test", "ceo@example.org", "ceo@example.org"]) {
      expect(await submit(port, letter(), { from })).toMatch(/^250 /);
    }
    expect(log.filter(({ msg }) => msg.includes("envelope sender"))).toMatchObject([
      { level: "warn", client: "127.0.0.1", domain: "example.org" },
    ]);
  });
});
