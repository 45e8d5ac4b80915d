import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, it } from "vitest";
import { network } from "../../src/config/network.js";
import { DotDecoder } from "../../src/smtp/server/dot-decoder.js";
import { recordingServer } from "../smtp/server/recording-server.js";
import { bdat, CLOSED, dial, dotStuffed, greet } from "../support/smtp-dialogue.js";

const numRuns = Number(process.env.FUZZ_RUNS ?? 300);
const runs = { numRuns, seed: Number(process.env.FUZZ_SEED ?? 3030) };
const timeout = 30_000 + 50 * numRuns;

const madeOf = (pieces: string[], maxLength: number) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((all) => all.join(""));

const text = madeOf(
  ["\r", "\n", "\r\n", "\r\r\n", ".", "\r\n.", "\r\n.\r\n", "a", "\0", "é", "QUIT\r\n"],
  30,
);
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { maxLength: 12 });

function cut(bytes: Buffer, lengths: number[]) {
  let at = 0;
  return [...lengths.map((length) => bytes.subarray(at, (at += length))), bytes.subarray(at)];
}

async function trickle(client: { send(bytes: Buffer): void }, bytes: Buffer, lengths: number[]) {
  for (const packet of cut(bytes, lengths)) {
    client.send(packet);
    await turn();
  }
}

it("finds the end and the dots of DATA as a reader of whole lines does", { timeout }, () => {
  const property = fc.property(text, fc.integer({ min: 1, max: 9 }), (sent, step) => {
    const lines = `${sent}\r\n.\r\nNOOP`.split("\r\n");
    const end = lines.indexOf(".");
    let stuffs = true;
    const afterLf = (dot: string, at: number, line: string) => {
      stuffs &&= line[at + 1] === ".";
      return stuffs ? "" : dot;
    };
    const expected = lines
      .slice(0, end)
      .map((line) => `${line.replace(/^\.(?![\r\n])/, "").replace(/(?<=\n)\./g, afterLf)}\r\n`);
    const bytes = Buffer.from(lines.join("\r\n"));
    const decoder = new DotDecoder();
    const pieces = [];
    let after;
    for (let at = 0; !after && at < bytes.length; at += step) {
      const { content, rest } = decoder.decode(bytes.subarray(at, at + step));
      pieces.push(content);
      after = rest && Buffer.concat([rest, bytes.subarray(at + step)]);
    }
    expect(Buffer.concat(pieces).toString()).toBe(expected.join(""));
    expect(after?.toString()).toBe(lines.slice(end + 1).join("\r\n"));
  });
  fc.assert(property, { ...runs, numRuns: 10 * numRuns });
});

it("gives the same bytes or refusal by DATA and BDAT, however cut", { timeout }, async () => {
  const messageSize = 60;
  const { address, messages } = await recordingServer({ limits: { messageSize } });
  const client = await greet(address);
  const envelope = Buffer.from("MAIL FROM:<>\r\nRCPT TO:<b@b.test>\r\n");
  const property = fc.asyncProperty(text, sizes, sizes, async (body, chunkSizes, packetSizes) => {
    const message = Buffer.from(`${body}\r\n`);
    const chunks = cut(message, chunkSizes);
    const byBdat = chunks.map((chunk, index) => bdat(chunk, index === chunks.length - 1));
    const byData = [Buffer.from("DATA\r\n"), dotStuffed(message)];
    messages.length = 0;
    await trickle(client, Buffer.concat([envelope, ...byBdat, envelope, ...byData]), packetSizes);

    let size = 0;
    const chunkCodes = chunks.map(({ length }) => ((size += length) > messageSize ? 552 : 250));
    const expected = [250, 250, ...chunkCodes, 250, 250, 354, chunkCodes.at(-1)];
    expect(await client.codes(expected.length)).toEqual(expected);
    const kept = Array(size > messageSize ? 0 : 2).fill(message.toString("latin1"));
    expect(messages.map((one) => one.text)).toEqual(kept);
  });
  await fc.assert(property, runs);
});

const noise = madeOf(
  [
    ...'<>@"\\ :=+,.\r\0\t\x1b\u0085\u2028é'.split(""),
    "a",
    "a.test",
    "+0D+0A",
    "ENVID=",
    "ORCPT=x;",
    "9",
  ],
  5,
);
const starts = [
  "EHLO ",
  "MAIL FROM:<a",
  "MAIL FROM:<> ",
  "RCPT TO:<b",
  "RCPT TO:<b> ",
  "BDAT ",
  "",
];
const command = fc.oneof(
  fc.constantFrom("MAIL FROM:<>", "RCPT TO:<b>", "RSET", "DATA", ".", "BDAT 3", "AUTH LOGIN"),
  fc.tuple(fc.constantFrom(...starts), noise, fc.constantFrom("", ">")).map((all) => all.join("")),
);

it(
  "answers any commands in well-formed lines, and passes on no line end",
  { timeout },
  async () => {
    const seen: string[] = [];
    const { address, log, server } = await recordingServer({
      auth: "always",
      handlers: {
        mail: ({ helo = "" }, sender) => void seen.push(helo, sender),
        recipient: (_client, { address, orcpt = "" }) => void seen.push(address, orcpt),
      },
    });
    const property = fc.asyncProperty(fc.array(command, { maxLength: 12 }), async (commands) => {
      const client = await dial(address);
      client.socket.end(["EHLO a", ...commands, ""].join("\r\n"));
      while ((await client.reply()) !== CLOSED);
      expect(client.packets.join("")).toMatch(/^(?:[2-5]\d\d[ -][ -~]*\r\n)+$/);
      expect(seen.splice(0).join("")).not.toMatch(/[\p{Cc}\u2028\u2029]/u);
      expect(log.lines).toEqual([]);
    });
    await fc.assert(property, runs);
    await expect.poll(() => server.connections).toBe(0);
  },
);

it("takes a damaged PROXY header for an address or for nothing", { timeout }, async () => {
  const seen: string[] = [];
  const { address, log } = await recordingServer({
    proxies: [network.parse("127.0.0.1")],
    handlers: { connect: (client) => void seen.push(client.address) },
  });
  const header = fc.constantFrom(
    Buffer.from("PROXY TCP4 10.0.4.7 10.0.0.1 50000 25\r\n"),
    Buffer.from("PROXY TCP6 2001:db8::7 ::1 50000 25\r\n"),
    Buffer.from("0d0a0d0a000d0a515549540a2111000c0a0004070a000001c3500019", "hex"),
  );
  const damage = fc.array(fc.tuple(fc.nat(40), fc.nat(255)), { maxLength: 2 });
  const property = fc.asyncProperty(header, damage, sizes, async (sound, edits, packetSizes) => {
    const bytes = Buffer.from(sound);
    for (const [at, byte] of edits) bytes[at] = byte;
    const client = await dial(address);
    await trickle(client, bytes, packetSizes.slice(0, 3));
    client.socket.end();
    while ((await client.reply()) !== CLOSED);
    const named = seen.splice(0).join();
    expect(named).toMatch(
      edits.length === 0 ? /^(10\.0\.4\.7|2001:db8::7)$/ : /^([\da-f:.]*|unknown)$/,
    );
    expect(log.lines).toEqual([]);
  });
  await fc.assert(property, runs);
});
