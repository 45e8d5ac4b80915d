// Mail that breaks the rules, sent to the whole relay and to the command.
import { describe, expect, it } from "vitest";
import { CARDS_AND_SECRETS } from "../guard/engine.js";
import { mime, multipart, part } from "../support/awkward-mail.js";
import { sealpostIn } from "../support/command.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { bytes, convertedTwice } from "../support/repair.js";
import { scriptedServer } from "../support/scripted-server.js";
import { bdat, greet } from "../support/smtp-dialogue.js";
import { mailauth } from "../support/verifiers.js";

async function start(settings = {}) {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, settings);
  const { port } = await relayIn(home);
  const expectValid = async (message: Buffer) =>
    expect(await mailauth([message], home.dns)).toEqual([[true]]);
  return { hop, home, port, deliver: deliveredBy(port, hop), expectValid };
}

describe("lines that end CR CR LF", () => {
  const pdf = ["Content-Type: application/pdf", "Content-Transfer-Encoding: base64"];
  const message = mime(multipart("mixed", [part(".\r\n..\r\nHi"), part("JVBE\r\nRi0x", ...pdf)]));
  const [header, body] = message.split(/(?<=\r\n)\r\n(?=--mixed\r\n\r\n)/);

  function expectWhole(arrived: Buffer) {
    expect(String(arrived)).toContain(header);
    expect(String(arrived).slice(-body.length - 4)).toBe(`\r\n\r\n${body}`);
  }

  it("arrive with one line end each by DATA", async () => {
    const { deliver, expectValid } = await start();
    const arrived = await deliver(convertedTwice(message));
    expectWhole(arrived.bytes);
    await expectValid(arrived.bytes);
  });

  it("arrive so by BDAT, with a chunk ending after every CR", async () => {
    const { hop, port, expectValid } = await start();
    const client = await greet({ host: "127.0.0.1", port });
    await client.say("MAIL FROM:<ann@example.com>");
    await client.say("RCPT TO:<bob@example.net>");
    const chunks = convertedTwice(message).split(/(?<=\r)/);
    client.send(Buffer.concat(chunks.map((it, at) => bdat(bytes(it), at === chunks.length - 1))));
    expect(new Set(await client.codes(chunks.length))).toEqual(new Set([250]));
    await expect.poll(() => hop.messages.length).toBe(1);
    expectWhole(hop.messages[0].bytes);
    await expectValid(hop.messages[0].bytes);
  });

  it("are signed so by the command", async () => {
    const home = relayHome(1);
    const key = ["--domain", "example.com", "--selector", "s1", "--key", "keys/example.com/s1.pem"];
    const input = convertedTwice(message);
    const { stdout } = await sealpostIn(["sign", ...key], { cwd: home.folder, input });
    expectWhole(bytes(stdout));
    expect(await mailauth([bytes(stdout)], home.dns)).toEqual([[true]]);
  });
});

describe("the relay", () => {
  it("signs one To, one Subject, and a Date and Message-ID that can be used", async () => {
    const { deliver, expectValid } = await start();
    const more = "To: eve@example.net\r\nSubject: Again\r\nDate:\r\nMessage-ID: <>\r\n";
    const arrived = await deliver(letter(undefined, more));
    expect(arrived.text.match(/^(?:To|Subject|Date|Message-ID):.*(?:\r\n .*)*/gm)).toEqual([
      "To: bob@example.net,\r\n eve@example.net",
      "Subject: Hello",
      expect.stringMatching(/^Date: \w{3}, \d/),
      expect.stringMatching(/^Message-ID:\s+<.+@example.com>$/),
    ]);
    await expectValid(arrived.bytes);
  });

  it("drops the dot after a domain from the header and the envelope", async () => {
    const { deliver, expectValid } = await start();
    const arrived = await deliver(letter("ann@example.com.", "Cc: <eve@example.net.>\r\n"), {
      from: "ann@example.com.",
      to: ["bob@example.net.", "bob@example.net", "eve@example.net."],
    });
    expect(arrived).toMatchObject({
      sender: "ann@example.com",
      recipients: ["bob@example.net", "eve@example.net"],
    });
    expect(arrived.text).not.toMatch(/example\.(?:com|net)\./);
    await expectValid(arrived.bytes);
  });

  it("shows the guard a second Subject under its new name", async () => {
    const { port } = await start({
      guard: { policy: CARDS_AND_SECRETS, action: "reject", timeout: "10m" },
    });
    expect(await submit(port, letter(undefined, "Subject: 4111 1111 1111 1111\r\n"))).toMatch(
      /^550/,
    );
  });
});
