import { gzipSync } from "node:zlib";
import { unzipSync } from "fflate";
import { beforeAll, describe, expect, it } from "vitest";
import { DEFAULT_MAX_SIZE } from "../../src/config/guard.js";
import { examinerFor } from "../../src/guard/examiner.js";
import { inspectMessage } from "../../src/guard/mail.js";
import { parsePolicy, readPolicyFile } from "../../src/guard/policy.js";
import { compileScanner } from "../../src/guard/scanner.js";
import { splitMessage } from "../../src/message/header-reader.js";
import { DEFAULT_LIMITS } from "../../src/message/limits.js";
import { missingProgram } from "../support/presence.js";
import { CARDS_AND_SECRETS } from "./engine.js";
import { attaching, CARD, encoded, part, pdf, zip } from "./hiding-places.js";
import { letter, savedByLibreOffice, slides, workbook } from "./libreoffice.js";

const BARE = CARD.replaceAll(" ", "");
const [HEAD, TAIL] = [CARD.slice(0, 7), CARD.slice(7)];
const FOUND = { found: ["credit-card"], unreadable: [] };
const CLEAN = { found: [], unreadable: [] };

async function verdict(entity: string, policy = readPolicyFile(CARDS_AND_SECRETS)) {
  const bounds = { limits: DEFAULT_LIMITS, maxSize: DEFAULT_MAX_SIZE };
  const message = splitMessage(Buffer.from(attaching(entity), "latin1"), DEFAULT_LIMITS);
  const examiner = examinerFor(compileScanner(policy)(), "", bounds);
  const { findings, unreadable } = await inspectMessage(message, examiner, bounds);
  return { found: [...findings.keys()], unreadable: [...unreadable] };
}

const file = (content: string | Uint8Array) => encoded("application/octet-stream", content);
const latin1 = (text: string) => Buffer.from(text, "latin1");
const rtf = (body: string) => encoded("application/rtf", `{\\rtf1\\ansi ${body}}`);
const office = (members: Record<string, string | Uint8Array>) =>
  file(zip({ "[Content_Types].xml": "<Types/>", ...members }));
const word = (body: string) => office({ "word/document.xml": `<w:p>${body}</w:p>` });
const xps = (glyphs: string) =>
  office({
    "Documents/1/Pages/1.fpage": Buffer.from(
      `\ufeff<FixedPage xmlns="http://schemas.microsoft.com/xps/2005/06">${glyphs}</FixedPage>`,
      "utf16le",
    ),
  });

/** An archive of two members, changed after it was written. */
function altered(change: (archive: Buffer) => Buffer | void) {
  const archive = Buffer.from(zip({ "a.txt": `Please use ${CARD}`, "b.txt": "Hello" }));
  return file(change(archive) ?? archive);
}

const PDF_FILE = [
  "<</Type/Filespec/F(a.csv)/EF<</F 7 0 R>>>>",
  `<</Type/EmbeddedFile/Length ${CARD.length}>>\nstream\n${CARD}\nendstream`,
];
const OLE = latin1("\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0");

describe("a card in a document", () => {
  it.each(
    Object.entries({
      "RTF, across runs": rtf(`${HEAD}{\\b ${TAIL}}`),
      "RTF, across a line wrap": rtf(`${HEAD}\r\n${TAIL}`),
      "RTF, across a bookmark": rtf(`${HEAD}{\\*\\bkmkstart a}${TAIL}`),
      "RTF, in escapes": rtf(`\\'34\\u49?{\\uc2\\u49\\'3f\\'3f}1\\~1111 1111 1111\\par 7`),
      "RTF, in a list item's label": rtf(`{\\listtext ${CARD}\\tab}Paid`),
      "RTF, in a comment": rtf(`{\\*\\annotation ${HEAD}{\\b ${TAIL}}}`),
      "RTF that is labelled as text": part("text/plain", `{\\rtf1 ${HEAD}{\\b ${TAIL}}}`),
      XPS: xps(
        `<Glyphs OriginY="9" UnicodeString="${HEAD}"/><Glyphs OriginY="9" UnicodeString="${TAIL}"/><Glyphs OriginY="20" UnicodeString="7"/>`,
      ),
      "an altChunk in HTML": office({ "word/afchunk.dat": `<html>${HEAD}<b>${TAIL}</b></html>` }),
      "an altChunk in RTF": office({ "word/afchunk.rtf": `{\\rtf1 ${HEAD}{\\b ${TAIL}}}` }),
      "an altChunk in MHTML": office({
        "word/afchunk.dat": `MIME-Version: 1.0\r\n${encoded("text/html", CARD)}`,
      }),
      "an altChunk in DOCX": office({
        "word/afchunk.docx": zip({ "word/document.xml": `<w:t>${CARD}</w:t>` }),
      }),
      "a pivot cache": office({ "xl/pivotCache/r.xml": '<r><n v="4.111111111111111E+15"/></r>' }),
      "a slide's comment": office({ "ppt/comments/c.xml": `<p:text>${CARD}</p:text>` }),
      "a formula": office({ "xl/worksheets/s.xml": `<c><f>LEN("${BARE}")</f><v>16</v></c>` }),
      "a picture's description": word(`<wp:docPr id="1" descr="a > ${CARD}"/>`),
      "text with a tracked change": word(
        `<w:t>${HEAD}</w:t><w:del><w:delText>9</w:delText></w:del><w:t>${TAIL}</w:t>`,
      ),
      "deleted text": word(
        `<w:t>${HEAD}</w:t><w:ins><w:t>x</w:t></w:ins><w:delText>${TAIL}</w:delText>`,
      ),
      "a link's target": office({
        "word/_rels/document.xml.rels": `<Relationship xmlns="http://schemas.openxmlformats.org/package/2006/relationships" Target="${BARE}"/>`,
      }),
      "custom XML": office({ "customXml/item1.xml": `<order><pan>${BARE}</pan></order>` }),
      "a CSV beside [Content_Types].xml": office({ "cards.csv": `Ann,${CARD}` }),
      "a member that is named as a picture": office({ "word/media/a.png": CARD }),
      "a member's name": file(zip({ [`cards/${BARE}.txt`]: "" })),
      "the first of two members with one name": altered((archive) =>
        latin1(archive.toString("latin1").replaceAll("b.txt", "a.txt")),
      ),
      "a member that declares too small a size": altered((archive) => {
        archive.writeUInt32LE(3, archive.indexOf("PK\x01\x02") + 24);
      }),
      "a file embedded in a PDF": pdf("", "", {
        catalog: "/Names<</EmbeddedFiles<</Names[(a.csv) 6 0 R]>>>>",
        objects: PDF_FILE,
      }),
      "a file pinned to a PDF's page": pdf("", "", {
        page: "/Annots[<</Subtype/FileAttachment/Rect[0 0 9 9]/FS 6 0 R>>]",
        objects: PDF_FILE,
      }),
      "a PDF's title": pdf("", "/Info 6 0 R", { objects: [`<</Title(${CARD})>>`] }),
      "a zip that is labelled as a picture": encoded("image/png", zip({ a: CARD })),
      "a second Subject, once it is renamed": `X-Original-Subject: ${CARD}\r\n\r\nHello`,
      "a data: link": part("text/html", `<a href="data:text/csv;base64,${btoa(CARD)}">Save</a>`),
    }),
  )("is found in %s", async (_, entity) => {
    expect(await verdict(entity)).toEqual(FOUND);
  });

  it("is found beside a member that cannot be read", async () => {
    const entity = altered((archive) => void (archive[archive.lastIndexOf("PK\x01\x02") + 8] = 1));
    expect(await verdict(entity)).toEqual({ ...FOUND, unreadable: ["encrypted"] });
  });
});

describe("what is not understood", () => {
  const strings = Buffer.concat([latin1("\x9f\x01\x08\x13\x2b\0"), Buffer.from(CARD, "utf16le")]);

  it.each([
    ["format", "XLSB", office({ "xl/sharedStrings.bin": strings })],
    ["format", "macros", office({ "word/vbaProject.bin": OLE })],
    ["format", "a binary member named as a picture", office({ "word/media/a.png": OLE })],
    ["format", "an object in RTF", rtf("{\\object{\\*\\objdata 0105}}")],
    ["format", "XPS glyphs with no text", xps('<Glyphs Indices="23;20"/>')],
    ["partial", "a part in pieces", office({ "1.fpage/[0].piece": "<a>4111" })],
    ["format", "a PDF's unlisted file", pdf("", "", { catalog: "/AF[6 0 R]", objects: PDF_FILE })],
    [
      "format",
      "an XFA form",
      pdf("", "", { catalog: "/AcroForm<</XFA 7 0 R>>", objects: PDF_FILE }),
    ],
    ["format", "gzip labelled as text", encoded("text/csv", gzipSync(CARD))],
    ["format", "an old Word file labelled as a picture", encoded("image/png", OLE)],
    ["format", "binary data after text", file(`${"a\n".repeat(3000)}${"\x01\x02".repeat(500)}`)],
    [
      "format",
      "uuencode",
      part("text/plain", `begin 644 a.txt\r\n3-#$Q,2\`Q,3$Q(#$Q,3$@,3$Q,0\`\``),
    ],
    [
      "format",
      "a member packed with bzip2",
      altered((archive) => void (archive[archive.indexOf("PK\x01\x02") + 10] = 12)),
    ],
    [
      "damaged",
      "a member that the directory leaves out",
      altered((archive) => {
        const second = archive.lastIndexOf("PK\x01\x02");
        archive.writeUInt32LE(second, archive.length - 6);
      }),
    ],
  ])("is unreadable (%s): %s", async (reason, _, entity) => {
    expect(await verdict(entity)).toEqual({ found: [], unreadable: [reason] });
  });

  it("does not include pictures, sound, video, fonts and printer settings", async () => {
    const members = {
      "docProps/thumbnail.jpeg": latin1("\xff\xd8\xff\xe0\0\x10JFIF"),
      "word/media/image1.emf": latin1(`\x01\0\0\0${"\0".repeat(36)} EMF`),
      "ppt/media/media1.mp3": latin1("ID3\x03\0"),
      "ppt/media/media2.mp4": latin1("\0\0\0\x18ftypmp42"),
      "word/fonts/font1.odttf": latin1("\x93\x01\x7f\x02\0"),
      "xl/printerSettings/printerSettings1.bin": Buffer.from("Printer\0\0\u0401", "utf16le"),
    };
    expect(await verdict(office(members))).toEqual(CLEAN);
  });
});

describe.skipIf(missingProgram("soffice"))("a file that LibreOffice saves", () => {
  const FORMATS = "docx odt rtf xml pdf hybrid.pdf xlsx ods pptx odp".split(" ");
  let saved: Map<string, Buffer>;
  beforeAll(async () => {
    const sources = Object.entries({ card: CARD, clean: "the usual account" }).flatMap(
      ([name, value]) => [
        [`${name}.fodt`, letter(value)],
        [`${name}.fods`, workbook(value)],
        [`${name}.fodp`, slides(value)],
      ],
    );
    saved = await savedByLibreOffice(Object.fromEntries(sources));
  }, 150_000);

  it.each(FORMATS)("as %s has its card found", async (format) => {
    expect(await verdict(file(saved.get(`card.${format}`)!))).toEqual(FOUND);
  });

  it.each(FORMATS)("as %s counts as read, and its layout gives no finding", async (format) => {
    // Word 2003 XML gets LibreOffice's version, such as 7.4.7.2, as a custom property, which is read.
    const version = format === "xml" ? "" : " ipAddress";
    const types = `creditCard zipCode phoneNumber date url ssn bankRoutingNumber${version}`;
    const identifiers = Object.fromEntries(types.split(" ").map((type) => [type, {}]));
    const entity = file(saved.get(`clean.${format}`)!);
    expect(await verdict(entity, parsePolicy({ identifiers }))).toEqual(CLEAN);
  });

  it("as xlsx has a card found that only its pivot cache still holds", async () => {
    const cache = Object.entries(unzipSync(saved.get("card.xlsx")!)).filter(([name]) =>
      name.startsWith("xl/pivotCache/"),
    );
    const members = { ...unzipSync(saved.get("clean.xlsx")!), ...Object.fromEntries(cache) };
    expect(await verdict(file(zip(members)))).toEqual(FOUND);
  });

  it("as doc is unreadable", async () => {
    expect((await verdict(file(saved.get("card.doc")!))).unreadable).toEqual(["format"]);
  });
});
