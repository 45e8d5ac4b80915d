import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { milterHome } from "../support/milter.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";

const HASH = "scrypt.15.9w52QfYJu9YNCtiLD6He6Q.mSG1HI_g5lYgDdKhWbLSExkGZmTaMhIJjGb9PSzSPrI";

function explain(home: ReturnType<typeof relayHome>, message: string | Buffer, ...args: string[]) {
  const file = join(home.folder, "message.eml");
  writeFileSync(file, message);
  return home.runIn("explain", file, ...args);
}

const asJson = async (...args: Parameters<typeof explain>) =>
  JSON.parse((await explain(...args, "--json")).stdout);

describe("sealpost explain", () => {
  it("says what the relay then does, and makes no queue", async () => {
    const hop = await scriptedServer();
    const home = relayHome(9, {
      streams: { bills: { match: { from: "billing@example.com" }, selectors: ["s2"] } },
      routes: { billing: { match: { stream: "bills" }, upstream: { url: hop.url, tls: "none" } } },
    });
    home.addKey("example.com", "s2");
    const message = `${letter("billing@example.com")}Café\r\n`;
    const { stdout, status } = await explain(home, message.replaceAll("\r", ""));
    expect(stdout).toMatch(
      /^The relay would accept and sign[^]*Stream +bills[^]*d=example.com s=s2/,
    );
    expect(stdout).toContain(`bob@example.net by billing (127.0.0.1:${hop.port})`);
    expect(status).toBe(0);
    const { repairs, copies } = await asJson(home, message.replaceAll("\r", ""));
    expect(existsSync(join(home.folder, "data"))).toBe(false);

    const { port, log } = await relayIn(home);
    const { text } = await deliveredBy(port, hop)(message);
    expect(log.find(({ msg }) => msg === "accepted")).toMatchObject({ stream: "bills", repairs });
    expect(repairs).toContain("8bit-text");
    const signed = /[; ]h=([^;]+)/.exec(text.replace(/\r\n\s/g, " "))![1].replace(/\s/g, "");
    expect(copies[0].signatures[0].headers).toEqual([...new Set(signed.toLowerCase().split(":"))]);
  });

  it("gives the relay's own refusal", async () => {
    const access = { networks: [{ network: "127.0.0.1", domains: ["example.com"] }] };
    const home = relayHome(9, { access, limits: { messageSize: "100KiB" } });
    const { port } = await relayIn(home);
    for (const message of [letter("eve@example.org"), letter(undefined, "From: a@b.test\r\n")]) {
      const { refusal } = await asJson(home, message, "--from", "ann@example.com");
      expect(refusal.reply).toBe((await submit(port, message)).trim());
    }
    const large = await asJson(home, letter() + "A long line.\r\n".repeat(20_000));
    expect(large.refusal.reply).toMatch(/^552 5.3.4 .*limits.messageSize/);
    const stdout = expect.stringMatching(/refuse[^]*554 5.7.1 192.0.2.7 is not in access.networks/);
    expect(await explain(home, letter(), "--client", "192.0.2.7")).toMatchObject({
      status: 1,
      stdout,
    });
  });

  it("reads the suppression list, and changes nothing in the queue", async () => {
    const home = relayHome(9, {
      access: { users: { news: { password: HASH, recipientsPerHour: 2 } } },
      streams: { news: { match: { user: "news" }, suppress: true } },
    });
    expect((await home.runIn("suppress", "add", "gone@example.net")).status).toBe(0);
    const data = join(home.folder, "data");
    const stored = () => readdirSync(data).map((name) => readFileSync(join(data, name), "base64"));
    const before = stored();
    const args = ["--user", "news", "--to", "gone@example.net", "--to", "<bob@example.net>"];
    const { stdout } = await explain(home, letter(), ...args);
    expect(stdout).toMatch(/gone@example.net is suppressed[^]*bob@example.net by upstream/);
    expect(stored()).toEqual(before);
    expect((await asJson(home, letter(), "--user", "nobody")).refusal.reason).toBe("login");
  });

  it("says why mail would leave unsigned", async () => {
    const { stdout } = await explain(relayHome(9), letter("eve@example.org"));
    expect(stdout).toMatch(/accept this message unsigned[^]*not at one of your domains/);
  });

  it("answers for the milter where there is no relay", async () => {
    const home = milterHome({ mode: ["sign", "verify"], daemons: ["MSA"], peers: ["192.0.2.9"] });
    const outside = ["--client", "192.0.2.7"];
    const signed = { outcome: "accepted", copies: [{ signatures: [{ selector: "s1" }] }] };
    for (const [args, expected] of [
      [[], { as: "milter", ...signed }],
      [outside, { outcome: "verified", copies: [] }],
      [[...outside, "--user", "ann"], signed],
      [[...outside, "--macro", "daemon_name=MSA"], signed],
      [["--client", "192.0.2.9"], { outcome: "passed" }],
    ] as const) {
      expect(await asJson(home, letter(), ...args)).toMatchObject(expected);
    }
  });

  it.each([
    [letter(), ["--client", "mail.test"], /an IP address/],
    [letter(), ["--listener", "other"], /no listener named other/],
    [letter(), ["--to", "a@b.test, c@d.test"], /--to must be one address/],
    [letter(), ["--milter"], /no milter section/],
    ["From: ann@example.com\r\n\r\n", [], /Name a recipient with --to/],
    [Buffer.from(letter(), "utf16le"), [], /UTF-16/],
  ])("names wrong use: %#", async (message, args, error) => {
    const stderr = expect.stringMatching(error);
    expect(await explain(relayHome(9), message, ...args)).toMatchObject({ status: 2, stderr });
  });
});
