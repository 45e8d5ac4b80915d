import { createHash } from "node:crypto";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { gather } from "../../src/message/body.js";
import { DEFAULT_LIMITS as limits } from "../../src/message/limits.js";
import { normalise } from "../../src/signing/spool/normalise.js";
import { receiveHeader } from "../../src/signing/spool/receive-header.js";
import { Spools } from "../../src/signing/spool/spool.js";
import { FROM, mime, multipart, part, plain } from "../support/awkward-mail.js";
import { bytes, inChunks, lines, repair, utf8 } from "../support/repair.js";
import { scratchFolder } from "../support/scratch.js";

const EIGHT_BIT = "Content-Transfer-Encoding: 8bit";
const sha256 = (text: string) => createHash("sha256").update(text).digest();

function nested(depth: number, content: string): string {
  return depth === 0 ? part(content) : multipart(`m${depth}`, [nested(depth - 1, content)]);
}

describe("8-bit bytes that stay", () => {
  it("keeps 8-bit text and its label where asked to, and still mends long lines", async () => {
    const kept = part("caf\xe9", EIGHT_BIT);
    const parts = [kept, part("\xe9".repeat(999), EIGHT_BIT), part("ascii", EIGHT_BIT)];
    const draft = await repair(mime(multipart("mixed", parts, EIGHT_BIT)), { eightBit: "keep" });
    expect(draft.text.match(/(?<=Encoding: ).*/g)).toEqual([
      "8bit",
      "8bit",
      "quoted-printable",
      "7bit",
    ]);
    expect(draft.body).toContain(kept);
    expect(draft.eightBit).toBe(true);
  });

  it("keeps damage inside multipart/signed, and the labels that warn of it", async () => {
    const signed = multipart("signed", [part(`\xe9${"x".repeat(999)}`, EIGHT_BIT), part("sig")]);
    const draft = await repair(mime(multipart("mixed", [signed, part("\xe9")], EIGHT_BIT)));
    expect(draft.body).toContain(signed);
    expect(draft.body).toContain("\r\n=E9\r\n");
    expect(draft.header).toContain(EIGHT_BIT);
    expect(draft.eightBit).toBe(true);
  });

  it("keeps a local part that is not ASCII, and says so", async () => {
    const draft = await repair(plain("", utf8("To: Zoë <zoë@example.net>")));
    expect(draft.header).toContain(utf8("To: =?utf-8?Q?Zo=C3=AB?= <zoë@example.net>"));
    expect(draft).toMatchObject({ utf8Header: true, eightBit: false });
  });
});

describe("limits", () => {
  it("parses no MIME in clean mail", async () => {
    const message = mime(nested(150, "clean"));
    expect(await repair(message)).toMatchObject({ text: message, repairs: [] });
  });

  it.each([
    ["mimeDepth", 100, (count: number) => mime(nested(count, "\xe9"))],
    ["mimeParts", 10_000, (count: number) => mime(multipart("m", Array(count).fill(part("\n"))))],
    ["headerFields", 5000, (count: number) => plain("", ...Array(count - 1).fill("A: b"))],
    [
      "headerFields",
      5000,
      (n: number) => mime(multipart("m", [part("\n", ...Array(n).fill("A:"))])),
    ],
    ["headerSize", 2 ** 20, (size: number) => lines(`A: ${"b ".repeat(size).slice(0, size - 5)}`)],
  ])("takes a message at %s, and refuses one past it", async (limit, value, make) => {
    const spools = new Spools(scratchFolder());
    await repair(make(value), { spools });
    const message = expect.stringMatching(new RegExp(`${value} .*limits.${limit}`));
    await expect(repair(make(value + 1), { spools })).rejects.toMatchObject({ limit, message });
    expect(spools.bytesInFlight).toBe(0);
  });

  it("counts the message's size in bytes received, not as repaired", async () => {
    const message = plain("\xe9\n");
    await repair(message, { limits: { messageSize: message.length } });
    const refused = repair(message, { limits: { messageSize: message.length - 1 } });
    await expect(refused).rejects.toMatchObject({ limit: "messageSize" });
  });

  it.each([
    ["field", "Subject: ", "headerSize"],
    ["line", lines(FROM), "messageSize"],
  ])("stops reading an endless %s, and leaves its source open", async (_, start, limit) => {
    const spools = new Spools(scratchFolder());
    const content = (async function* () {
      yield bytes(start);
      for (;;) yield Buffer.alloc(65536, "x");
    })();
    const small = { ...limits, messageSize: 2 ** 21 };
    const reading = receiveHeader(content, small).then(({ header, rest }) =>
      normalise(header, rest, { spools, hashes: [], eightBit: "convert", limits: small }),
    );
    await expect(reading).rejects.toMatchObject({ limit });
    expect(spools.bytesInFlight).toBe(0);
    expect((await content.next()).done).toBe(false);
  });
});

describe("a draft", () => {
  it("grows no faster than the field that it was made from", async () => {
    const message = plain("", `Content-Type: a/b; ${"n".repeat(50_000)}=${"\xe9".repeat(50_000)}`);
    expect((await repair(message)).text.length).toBeLessThan(3 * message.length);
  });

  it("gives a hash that was not asked for at first", async () => {
    const options = { spools: new Spools(scratchFolder()), eightBit: "convert", limits } as const;
    const draft = await normalise([], inChunks(bytes("a  b ")), {
      ...options,
      hashes: ["simple/sha256"],
    });
    expect(await draft.bodyHash("simple/sha256")).toEqual(sha256("a  b \r\n"));
    expect(await draft.bodyHash("relaxed/sha256")).toEqual(sha256("a b\r\n"));
  });
});

describe("a spool", () => {
  const content = Buffer.from(Array.from({ length: 700_000 }, (_, at) => at % 251));

  it.each([78, 1000, 200_000, 300_000])(
    "gives back chunks of %i, from a nameless file",
    async (size) => {
      const folder = scratchFolder();
      const spools = new Spools(folder);
      const spool = spools.create();
      const given = Buffer.from(content);
      for await (const chunk of inChunks(given, size)) await spool.write(chunk);
      const body = await spool.finish();
      expect([body.size, body.bytes, spools.bytesInFlight]).toEqual([700_000, undefined, 700_000]);
      expect((await gather(body.read())).equals(content)).toBe(true);
      expect((await gather(body.read(5, 99_999))).equals(content.subarray(5, 99_999))).toBe(true);
      expect(given.equals(content)).toBe(true);
      expect(readdirSync(folder)).toEqual([]);
      body.dispose();
      body.dispose();
      expect(spools.bytesInFlight).toBe(0);
    },
  );

  it("copies a body that comes a line at a time only a few times over", async () => {
    const concat = vi.spyOn(Buffer, "concat");
    onTestFinished(() => concat.mockRestore());
    const given = content.subarray(0, 250_000);
    const spool = new Spools(scratchFolder()).create();
    for await (const line of inChunks(given, 78)) await spool.write(line);
    const body = await spool.finish();
    const copied = concat.mock.results.reduce((sum, { value }) => sum + value.length, 0);
    expect(copied).toBeLessThan(5 * given.length);
    expect(body.bytes?.equals(given)).toBe(true);
  });

  it("needs no disk for a small body, and rejects a large one where it cannot write", async () => {
    const file = join(scratchFolder(), "file");
    writeFileSync(file, "");
    const spools = new Spools(join(file, "spool"));
    expect((await repair(plain("small\r\n"), { spools })).body).toBe("small\r\n");
    await expect(repair(plain("large\r\n".repeat(50_000)), { spools })).rejects.toThrow("ENOTDIR");
    expect(spools.bytesInFlight).toBe(0);
  });
});
