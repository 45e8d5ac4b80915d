import { Duplex } from "node:stream";
import fc from "fast-check";
import { expect, it } from "vitest";
import { gather } from "../../src/message/body.js";
import { Abandoned } from "../../src/milter/packets.js";
import { ProtocolError } from "../../src/milter/protocol.js";
import { Session } from "../../src/milter/session.js";
import { signDraft } from "../../src/signing/sign-draft.js";
import { headerChanges } from "../../src/submission/milter/header-changes.js";
import { connectFrom, macros, offer, packet, packetsOf, sound } from "../support/mta.js";

const numRuns = Number(process.env.FUZZ_RUNS ?? 300);
const runs = { numRuns, seed: Number(process.env.FUZZ_SEED ?? 8891) };
const timeout = 30_000 + 50 * numRuns;

/** Feeds a session in pieces of `step` bytes, and gives the messages that its handler saw whole. */
async function messagesIn(bytes: Buffer, step: number) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  socket.on("end", () => setImmediate(() => socket.destroy()));
  for (let at = 0; at < bytes.length; at += step) socket.push(bytes.subarray(at, at + step));
  socket.push(null);
  const seen: string[] = [];
  const session = new Session(socket, async (message, respond) => {
    let header = "";
    await message.readHeader(({ raw }) => {
      expect(raw.toString("latin1")).toMatch(/^[^:\r\n]+:(?:[^\n\0]|\r\n[ \t])*\r\n$/);
      header += raw.toString("latin1");
    });
    seen.push(`${header}\r\n${(await gather(message.readBody())).toString("latin1")}`);
    await respond({ kind: "accept", changes: [] });
  });
  await session.serve({ macros: [], overTcp: false }).catch((error: unknown) => {
    if (!(error instanceof ProtocolError || error instanceof Abandoned)) throw error;
  });
  return seen;
}

const MESSAGE = sound(undefined, "Subject:\tone\r\n two\r\nEmpty:\r\n");
const DIALOGUE = [macros("C", { j: "mx.test" }), connectFrom("::1"), ...packetsOf(MESSAGE)];
const steps = fc.integer({ min: 1, max: 300 });

it("reads the same messages however the bytes are cut", { timeout }, async () => {
  const bytes = Buffer.concat([offer(), ...DIALOGUE, ...DIALOGUE, packet("Q")]);
  const property = fc.asyncProperty(steps, async (step) => {
    expect(await messagesIn(bytes, step)).toEqual([MESSAGE, MESSAGE]);
  });
  await fc.assert(property, runs);
});

it("meets any packets, in any order, with a protocol error at worst", { timeout }, async () => {
  const data = fc.array(fc.constantFrom("\0", "\n", "\r", " ", ":", "4", "a", "M", "\xff"));
  const stray = fc
    .tuple(fc.constantFrom(..."ABCDEHKLMNOQRTUz".split("")), data)
    .map(([command, text]) => packet(command, Buffer.from(text.join(""), "latin1")));
  const insertions = fc.array(fc.tuple(fc.nat(30), fc.oneof(stray, fc.constantFrom(...DIALOGUE))));
  const flips = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 2 });
  const property = fc.asyncProperty(insertions, flips, steps, async (extra, flipped, step) => {
    const packets = [...DIALOGUE, ...DIALOGUE];
    for (const [at, bytes] of extra) packets.splice(at, 0, bytes);
    const bytes = Buffer.concat([offer(), ...packets]);
    for (const [at, value] of flipped) bytes[at % bytes.length] = value;
    await messagesIn(bytes, step);
  });
  await fc.assert(property, runs);
});

it("leaves the MTA with the signed fields of each name, in their order", { timeout }, async () => {
  const field = fc
    .tuple(fc.constantFrom("To", "TO", "Cc", "X"), fc.constantFrom("", " a", " b"))
    .map(([name, value]) => ({
      name: name.toLowerCase(),
      raw: Buffer.from(`${name}:${value}\r\n`),
    }));
  const headers = fc
    .tuple(fc.array(field), fc.array(field))
    .chain(([old, added]) => fc.tuple(fc.constant(old), fc.shuffledSubarray([...old, ...added])));
  const property = fc.asyncProperty(headers, async ([received, header]) => {
    const signed = await signDraft({ header } as never, [], { now: 0 });
    let held = received.map((it) => ({ ...it }));
    for (const change of headerChanges(received, header, signed.edits(received)) as any[]) {
      const name = change.field?.name ?? change.name.toLowerCase();
      const old = held.filter((it) => it.name === name)[change.position - 1];
      if (change.kind === "appendField") held.push(change.field);
      else held = held.flatMap((it) => (it === old ? (change.field ?? []) : it));
    }
    const byName = (fields: typeof header) =>
      fields.toSorted((a, b) => a.name.localeCompare(b.name)).map(({ raw }) => String(raw));
    expect(byName(held)).toEqual(byName(header));
  });
  await fc.assert(property, runs);
});
