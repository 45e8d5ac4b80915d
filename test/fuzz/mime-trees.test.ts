// Repair, over generated MIME trees whose content is known.
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { FROM, part } from "../support/awkward-mail.js";
import {
  bytes,
  convertedTwice,
  crlf,
  expectFitToTravel,
  FUZZ,
  readWithPython,
  repair,
} from "../support/repair.js";
import { missingDkimpy } from "../support/verifiers.js";

interface Entity {
  /** Boundaries are made from the path, so that each is unique and some start with another. */
  write(path: string): string;
  leaves: { content: string; exact: boolean }[];
}

const CTE = "Content-Transfer-Encoding";
const pieces = (...all: string[]) =>
  fc.array(fc.constantFrom(...all), { maxLength: 10 }).map((some) => some.join(""));
const WORDS = ["a", " ", "\t", "=", "=41", ".", "--", "From ", "\xe9", "\xc3\xa9", "x".repeat(74)];
const text = pieces(...WORDS, "\r\n", "\r\r\n", "\n", "\r", "y".repeat(998), "z ".repeat(600));
const binary = pieces(...WORDS, "\0", "\xff", "\r", "\n", "\r\r\n");
const framing = pieces("note", "\xe9", "\r\n", "\r\r\n", "\n", "w".repeat(999));
const eightBitLabel = fc.constantFrom([], [`${CTE}: 7bit`], [`${CTE}: 8bit`]);
const otherFields = fc.subarray([
  'Content-Disposition: attachment; filename="d\xc3\xa9j\xc3\xa0"',
  `Content-Description: ${"d".repeat(1000)}`,
  "X-Note: caf\xe9\r\n\tfolded",
]);

function leaf(content: string, written: string, exact: boolean, fields: string[]): Entity {
  return { write: () => part(written, ...fields), leaves: [{ content, exact }] };
}

const escaped = (content: string) =>
  content.replace(/[=\0\r\n]/g, (byte) => `=${bytes(byte).toString("hex").toUpperCase()}`);

const leaves = fc.oneof(
  fc.tuple(text, eightBitLabel, otherFields).map(([it, label, more]) => {
    return leaf(it, it, false, [...label, ...more]);
  }),
  binary.map((it) => leaf(it, it, true, ["Content-Type: image/png", `${CTE}: binary`])),
  text.map((it) => leaf(it, btoa(it), true, [`${CTE}: base64`])),
  text.map((it) => leaf(it, escaped(it), true, [`${CTE}: quoted-printable`])),
);

const { entity } = fc.letrec<{ entity: Entity; multipart: Entity; attached: Entity }>((tie) => ({
  entity: fc.oneof({ maxDepth: 4 }, leaves, tie("multipart"), tie("attached")),
  multipart: fc
    .tuple(fc.array(tie("entity"), { minLength: 1, maxLength: 3 }), framing, framing, eightBitLabel)
    .map(([children, preamble, epilogue, label]) => ({
      leaves: children.flatMap((child) => child.leaves),
      write(path) {
        const parts = children.map((child, at) => `\r\n--${path}\r\n${child.write(path + at)}`);
        const body = `${preamble}${parts.join("")}\r\n--${path}--\r\n${epilogue}`;
        return part(body, `Content-Type: multipart/mixed; boundary="${path}"`, ...label);
      },
    })),
  attached: fc.tuple(tie("entity"), eightBitLabel).map(([child, label]) => ({
    leaves: child.leaves,
    write: (path) =>
      part(`Subject: \xc3\xa9\r\n${child.write(path)}`, "Content-Type: message/rfc822", ...label),
  })),
}));

const messageOf = (root: Entity) => `${FROM}\r\n${root.write("b")}`;

describe("repair of any MIME tree", () => {
  it("gives legal 7-bit lines, whatever the chunks, and then changes nothing more", async () => {
    const property = fc.asyncProperty(
      entity,
      fc.integer({ min: 1, max: 2000 }),
      async (root, n) => {
        const once = await repair(messageOf(root));
        expectFitToTravel(once.text);
        expect(once.text).not.toMatch(/[\x80-\xff]|Encoding: (?:8bit|binary)/);
        expect((await repair(messageOf(root), { chunkSize: n })).hash).toBe(once.hash);
        expect(await repair(once.text)).toMatchObject({ text: once.text, hash: once.hash });
      },
    );
    await fc.assert(property, FUZZ);
  });

  it("gives the same message where the client has converted its line ends twice", async () => {
    // A binary part has no lines, and keeps whatever bytes it came with.
    const messages = entity
      .map((root) => crlf(messageOf(root)))
      .filter((it) => !it.includes("binary"));
    const chunkSizes = fc.integer({ min: 1, max: 2000 });
    const property = fc.asyncProperty(messages, chunkSizes, async (message, chunkSize) => {
      const doubled = await repair(convertedTwice(message), { chunkSize });
      expect(doubled.text).toBe((await repair(message)).text);
    });
    await fc.assert(property, FUZZ);
  });

  it("changes only line ends inside multipart/signed", async () => {
    const property = fc.asyncProperty(entity, async (root) => {
      const body = `--s\r\n${root.write("b")}\r\n--s\r\n\r\nsignature\r\n--s--\r\n`;
      const message = part(body, FROM, "Content-Type: multipart/signed; boundary=s");
      expect((await repair(message)).body).toBe(crlf(body));
    });
    await fc.assert(property, FUZZ);
  });

  it.skipIf(missingDkimpy()).for(["convert", "keep"] as const)(
    "keeps what Python decodes from each part, with eightBit: %s",
    async (eightBit) => {
      // In a multipart, no last line is given a line end that it did not have.
      const wrap = (root: Entity) =>
        part(`--w\r\n${root.write("b")}\r\n--w--\r\n`, "Content-Type: multipart/mixed; boundary=w");
      const roots = fc.sample(entity, FUZZ);
      const repaired = [];
      for (const root of roots) repaired.push(bytes((await repair(wrap(root), { eightBit })).text));
      const readings = await readWithPython(repaired);
      for (const [at, root] of roots.entries()) {
        // CRs at the end of a text belong to the line end before the next boundary.
        const wanted = root.leaves.map(({ content, exact }) =>
          exact ? content : crlf(content.replace(/\r+$/, "")),
        );
        const found = readings[at].leaves.map(({ content }) => content);
        expect(found, JSON.stringify(wrap(root))).toEqual(wanted);
      }
    },
  );
});
