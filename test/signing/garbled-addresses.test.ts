// Address fields that hold no address by the grammar, through the relay and the library.
import { generateKeyPairSync } from "node:crypto";
import { simpleParser } from "mailparser";
import { describe, expect, it } from "vitest";
import { sign } from "../../src/library/sign.js";
import { run } from "../support/command.js";
import { missingProgram } from "../support/presence.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { mailauth } from "../support/verifiers.js";

async function start() {
  const hop = await scriptedServer();
  const home = relayHome(hop.port);
  const { port } = await relayIn(home);
  return { home, port, pass: deliveredBy(port, hop) };
}

const word = (text: string) => `=?utf-8?b?${Buffer.from(text).toString("base64")}?=`;
const field = (text: string, name: string) =>
  new RegExp(`^${name}: (.*)`, "m").exec(text.replace(/\r\n[ \t]+/g, " "))?.[1];

const JORG = "=?utf-8?Q?J=C3=B6rg?=";

const REPAIRS = [
  [word("Jörg <ann@example.com>"), `${JORG} <ann@example.com>`],
  [`"${word("Jörg <ann@example.com>")}"`, `${JORG} <ann@example.com>`],
  [`${word("Jörg <ann@exa")}\r\n ${word("mple.com>")}`, `${JORG} <ann@example.com>`],
  ["=?iso-8859-1?q?J=F6rg_<ann@example.com>?=", `${JORG} <ann@example.com>`],
  [`Ann ${word("Lee <ann@example.com>")}`, "Ann Lee <ann@example.com>"],
  [word("Lee, Ann <ann@example.com>"), '"Lee, Ann" <ann@example.com>'],
  [word("Acme: Sales <ann@example.com>"), '"Acme: Sales" <ann@example.com>'],
  [word("ann@example.com"), "ann@example.com"],
  [word("A\r\nBcc: x <ann@example.com>"), '"A Bcc: x" <ann@example.com>'],
  ["<Ann Lee <ann@example.com>>", "Ann Lee <ann@example.com>"],
  ["<Jörg <ann@example.com>>", `${JORG} <ann@example.com>`],
  ["<Lee, Ann <ann@example.com>>", '"Lee, Ann" <ann@example.com>'],
  ["Ann <<ann@example.com>>", "Ann <ann@example.com>"],
  ["ann@example.com <Ann <ann@example.com>>", "Ann <ann@example.com>"],
];

describe("an address that is encoded with its name, or in nested brackets", () => {
  it("is written plainly in From and Cc, and the message is signed", async () => {
    const { pass, home } = await start();
    const messages = [];
    for (const [given, repaired] of REPAIRS) {
      const message = await pass(letter(given, `Cc: ${given}\r\n`));
      expect([field(message.text, "From"), field(message.text, "Cc")]).toEqual([
        repaired,
        repaired,
      ]);
      messages.push(message.bytes);
    }
    expect(await mailauth(messages, home.dns)).toEqual(REPAIRS.map(() => [true]));
  });

  it("is repaired in the same way by the library", async () => {
    const key = generateKeyPairSync("ed25519").privateKey;
    for (const [given, repaired] of REPAIRS) {
      const signed = await sign(letter(given), { domain: "example.com", selector: "s1", key });
      expect(field(signed.toString(), "From")).toBe(repaired);
    }
  });

  it("leaves the rest of a list as it was written", async () => {
    const { pass } = await start();
    for (const [given, repaired] of [
      [`a@y.test (A),<B <b@y.test>>, ${word("c@y.test")}`, "a@y.test (A), B <b@y.test>, c@y.test"],
      [word("Jörg <a@y.test>; b@bücher.test"), `${JORG} <a@y.test>, b@xn--bcher-kva.test`],
      [word("Jörg: a@y.test, b@y.test;"), `${JORG} : a@y.test, b@y.test;`],
      [`${word("a@y.test")} <b@y.test>`, `${word("a@y.test")} <b@y.test>`],
    ]) {
      expect(field((await pass(letter(undefined, `Cc: ${given}\r\n`))).text, "Cc")).toBe(repaired);
    }
  });

  it.skipIf(missingProgram("python3"))("is read right in mail from Python's MIMEText", async () => {
    const script = `from email.mime.text import MIMEText
m = MIMEText("Hallo", "plain", "utf-8")
m["From"] = "J\\u00f6rg M\\u00fcller <ann@example.com>"
m["To"] = "Zo\\u00eb <zoe@example.net>, \\"Doe, Ren\\u00e9\\" <rene@example.net>, bob@example.net"
print(m.as_string())`;
    const { stdout } = await run("python3", ["-c", script]);
    expect(stdout).not.toContain("@example");
    const { pass, home } = await start();
    const { bytes } = await pass(stdout.replaceAll("\n", "\r\n"));
    const { from, to }: any = await simpleParser(bytes);
    expect([...from.value, ...to.value]).toEqual([
      { name: "Jörg Müller", address: "ann@example.com" },
      { name: "Zoë", address: "zoe@example.net" },
      { name: "Doe, René", address: "rene@example.net" },
      { name: "", address: "bob@example.net" },
    ]);
    expect(await mailauth([bytes], home.dns)).toEqual([[true]]);
  });

  it("is not ours where our address is only in the name", async () => {
    const { pass } = await start();
    for (const from of [word('"ann@example.com" <eve@other.test>'), "<Ann <eve@other.test>>"]) {
      expect((await pass(letter(from))).text).not.toContain("DKIM-Signature");
    }
  });
});

it("refuses a From that is malformed and nearly ours", async () => {
  const { port } = await start();
  for (const from of [
    "ann@example..com",
    "ann@.example.com",
    "Ann <ann@news..example.com>",
    "Ann <ann@example.com..>",
    "Ann <ann@example,com>",
    "ann@@example.com",
    "ann@[example.com]",
    "<eve@other.test <ann@example.com>>",
    word("Jörg <ann@example..com>"),
    word("ann@example.com <eve@other.test>"),
  ]) {
    expect(await submit(port, letter(from)), from).toMatch(/^550 5\.6\.0 The From field is/);
  }
});
