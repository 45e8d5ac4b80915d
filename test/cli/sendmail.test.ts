import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { upToLoneDot } from "../../src/cli/sendmail/read-message.js";
import { gather } from "../../src/message/body.js";
import { sealpostIn } from "../support/command.js";
import { scratchFolder } from "../support/scratch.js";

async function sendmail(args: string[], input = "Subject: Hi\n\nHello\n", drop = scratchFolder()) {
  const result = await sealpostIn(["sendmail", ...args], { input, env: { SEALPOST_DROP: drop } });
  const stored = () =>
    readdirSync(drop).map((name) => {
      const [line, text] = readFileSync(join(drop, name), "utf8").split(/\n([^]*)/);
      const record = JSON.parse(line);
      return { ...record, text, to: record.recipients.map((it: any) => it.address) };
    });
  return { ...result, stored };
}

describe("sealpost sendmail", () => {
  it.each([
    ["-FCronDaemon -i -B8BITMIME -oem root", { to: ["root"] }],
    [
      "-oi -odi -v -f ann@example.com -- -bob@example.net",
      { sender: "ann@example.com", to: ["-bob@example.net"] },
    ],
    [
      "a@example.net,b@example.net a@EXAMPLE.net -rann",
      { sender: "ann", to: ["a@EXAMPLE.net", "b@example.net"] },
    ],
    ["-f <> -O DeliveryMode=b -Am root", { sender: "" }],
    [
      "-N success,failure -R hdrs -V id-7 root",
      { ret: "HDRS", envid: "id-7", recipients: [{ notify: ["SUCCESS", "FAILURE"] }] },
    ],
  ])("takes %s", async (line, record) => {
    const { status, stored } = await sendmail(line.split(" "));
    expect({ status, stored: stored() }).toMatchObject({ status: 0, stored: [record] });
  });

  it("adds the header's recipients for -t, or else its Resent- ones", async () => {
    const header = 'To: "Lee, Ann" <a@x.test>,\n b@x.test\nCc: team: c@x.test;\nBCC: d@x.test\n';
    const to = async (input: string) => (await sendmail(["-ti", "e@x.test"], input)).stored()[0].to;
    expect(await to(`${header}\nTo: f@x.test\n`)).toEqual(
      ["e", "a", "b", "c", "d"].map((it) => `${it}@x.test`),
    );
    expect(await to(`Resent-To: g@x.test\n${header}`)).toEqual(["e@x.test", "g@x.test"]);
  });

  it("writes -F as a name and nothing more", async () => {
    const { stored } = await sendmail(
      ["-F", "Ann\nBcc: <e@x.test>", "-fann@example.com", "root"],
      "Hi\n",
    );
    expect(stored()[0].text).toBe('From: "Ann Bcc: <e@x.test>" <ann@example.com>\r\n\r\nHi\n');
  });

  it("ends at a lone dot, unless -i is given", async () => {
    const text = async (...args: string[]) =>
      (await sendmail(args, "\na\n..\n.\nb\n")).stored()[0].text;
    expect(await text("root")).toBe("\r\na\n..\n");
    expect(await text("-oi", "root")).toBe("\r\na\n..\n.\nb\n");
  });

  it("finds the lone dot wherever the input is cut", async () => {
    const pieces = fc.array(
      fc.string({ unit: fc.constantFrom(".", "\r", "\n", "a"), maxLength: 4 }),
    );
    const property = fc.asyncProperty(pieces, async (chunks) => {
      const read = await gather(upToLoneDot(Readable.from(chunks.map((it) => Buffer.from(it)))));
      expect(read.toString()).toBe(chunks.join("").replace(/(?<=^|\n)\.\r?(?:\n[^]*)?$/, ""));
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it.each([
    [[], undefined, 64, /Name a recipient/],
    [["-bd"], undefined, 64, /"-bd" is not supported/],
    [["root", "-f"], undefined, 64, /-f needs a value/],
    [["-N", "never,delay", "root"], undefined, 64, /-N takes/],
    [["a@x.test\nRCPT TO:<b@x.test>"], undefined, 64, /cannot be read/],
    [["-t"], "Subject: Hi\n\n", 65, /no recipient/],
    [["-t"], "To: a@x.test, b c@x.test\n\n", 65, /cannot be read/],
    [["root"], "A: b\n".repeat(5001), 65, /more than 5000 fields/],
  ])("refuses %j, and stores nothing (%#)", async (args, input, status, error) => {
    const result = await sendmail(args, input);
    expect(result).toMatchObject({ status, stderr: expect.stringMatching(error) });
    expect(result.stored()).toEqual([]);
  });

  it("exits 78 if the drop folder is missing or unsafe", async () => {
    const folder = scratchFolder();
    chmodSync(folder, 0o777);
    expect((await sendmail(["root"], "", join(folder, "absent"))).status).toBe(78);
    expect((await sendmail(["root"], "", folder)).status).toBe(78);
  });

  it("takes LF as a line end in -bs only from a caller whose first line has it", async () => {
    const begin = "HELO a\nMAIL FROM:<>\nRCPT TO:<bob@example.net>\nDATA\n";
    const script = await sendmail(["-bs"], `${begin}a\n..\n.\nQUIT\n`);
    expect(script.stored()).toMatchObject([{ text: "a\r\n.\r\n" }]);
    const strict = await sendmail(["-bs"], `${begin.replaceAll("\n", "\r\n")}a\n.\nb\r\n.\r\n`);
    expect(strict.stored()).toMatchObject([{ text: expect.stringMatching(/^a.*b\r\n$/s) }]);
  });

  it("speaks SMTP for -bs, and stores only what got a 250", async () => {
    const begin = "MAIL FROM:<ann@example.com> RET=FULL\r\nRCPT TO:<bob@example.net>\r\n";
    const input = `EHLO a\r\nDATA\r\n${begin}RCPT TO:<a b>\r\nDATA\r\n..a\r\nQUIT\r\n.\r\n${begin}DATA\r\ncut`;
    const { status, stdout, stored } = await sendmail(["-bs"], input);
    expect(stdout.match(/^\d+ /gm)?.join("")).toBe("220 250 503 250 250 501 354 250 250 250 354 ");
    expect(status).toBe(65);
    expect(stored()).toMatchObject([
      { ret: "FULL", to: ["bob@example.net"], text: ".a\r\nQUIT\r\n" },
    ]);
  });
});
