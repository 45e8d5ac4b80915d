// The text of attachments that can be read but not rewritten. Their libraries load on demand.
import { constants, inflateSync } from "node:zlib";
import { decodeXML } from "entities/decode";
import { asBuffer } from "../message/body.js";
import { CR, LF } from "../message/octets.js";
import { errorCode } from "../problem.js";
import { Unreadable } from "./tally.js";

/** How many more bytes one part may expand to, through all of its layers. */
export interface Room {
  left: number;
}

function spend(room: Room, bytes: number): void {
  room.left -= bytes;
  if (room.left < 0) throw new Unreadable("expansion");
}

/** The text of each page, and what was typed into its form fields and notes. */
export async function* pdfPages(bytes: Buffer, room: Room): AsyncGenerator<string> {
  measureStreams(bytes, room);
  const { getDocumentProxy } = await import("unpdf");
  // Its warnings can quote the document, and would go to the relay's own output.
  const options = { verbosity: 0, isEvalSupported: false, useSystemFonts: false };
  const pdf = await getDocumentProxy(new Uint8Array(bytes), options).catch((error: unknown) => {
    throw new Unreadable(
      error instanceof Error && error.name === "PasswordException" ? "encrypted" : "damaged",
    );
  });
  try {
    for (let number = 1; number <= pdf.numPages; number++) {
      const page = await pdf.getPage(number);
      const { items } = await page.getTextContent();
      const notes = (await page.getAnnotations()) as {
        fieldValue?: unknown;
        contentsObj?: { str: string };
      }[];
      const typed = notes
        .flatMap((note) => [note.fieldValue, note.contentsObj?.str])
        .filter((value) => typeof value === "string");
      yield [
        items.map((item) => ("str" in item ? item.str + (item.hasEOL ? "\n" : "") : "")).join(""),
        ...typed,
      ].join("\n");
    }
  } finally {
    await pdf.loadingTask.destroy();
  }
}

/** The PDF library inflates without limit, so the streams that it may open are measured first. */
function measureStreams(bytes: Buffer, room: Room): void {
  for (let at = bytes.indexOf("stream"); at >= 0; at = bytes.indexOf("stream", at + 1)) {
    const start = at + (bytes[at + 6] === CR ? 8 : 7);
    if (bytes[start - 1] !== LF || (bytes[start] ?? 0) % 16 !== 8) continue;
    const dictionary =
      bytes
        .toString("latin1", Math.max(at - 512, 0), at)
        .split(" obj")
        .at(-1) ?? "";
    if (/\/Subtype\s*\/Image/.test(dictionary)) continue;
    try {
      const limits = { maxOutputLength: room.left + 1, finishFlush: constants.Z_SYNC_FLUSH };
      room.left -= inflateSync(bytes.subarray(start), limits).length;
    } catch (error) {
      // Any other fault means that it is not deflated.
      if (errorCode(error) === "ERR_BUFFER_TOO_LARGE") throw new Unreadable("expansion");
    }
    spend(room, 0);
  }
}

const MOST_MEMBERS = 10_000;

/** The files in a zip archive, which DOCX and XLSX also are. */
export async function zipMembers(bytes: Buffer, room: Room): Promise<[string, Buffer][]> {
  if (hasEncryptedMember(bytes)) throw new Unreadable("encrypted");
  const { unzipSync } = await import("fflate");
  let count = 0;
  // fflate writes no more than the size that a member declares, so a false size gains nothing.
  const members = unzipSync(bytes, {
    filter({ size, originalSize }) {
      if (++count > MOST_MEMBERS) throw new Unreadable("expansion");
      spend(room, Math.max(size, originalSize));
      return originalSize > 0;
    },
  });
  return Object.entries(members).map(([name, data]) => [name, asBuffer(data)]);
}

/** Bit 0 of the flags in an entry of the central directory, which fflate does not look at. */
function hasEncryptedMember(bytes: Buffer): boolean {
  const end = bytes.lastIndexOf("PK\x05\x06");
  if (end < 0) return false;
  const entry = "PK\x01\x02";
  for (
    let at = bytes.indexOf(entry, bytes.readUInt32LE(end + 16));
    at >= 0;
    at = bytes.indexOf(entry, at + 1)
  ) {
    if ((bytes[at + 8] ?? 0) & 1) return true;
  }
  return false;
}

/** A cell that only points at a shared string; a run of text; a cell's value; the end of a line. */
const OFFICE_TEXT =
  /\bt="s"[^<>]{0,64}><(?:\w+:)?v>|<(?:\w+:)?(?:t|delText|instrText)(?: [^<>]*)?>([^<]*)|<(?:\w+:)?v>([^<]*)|<\/(?:\w+:)?(?:p|si|is|comment)>|<w:(?:tab|br)\b/g;

/** Word splits a paragraph into runs wherever it likes, even within a number. */
export function officeText(xml: string): string {
  const pieces: string[] = [];
  for (const [, run, cell] of xml.matchAll(OFFICE_TEXT)) {
    if (cell !== undefined) {
      pieces.push(/^[\d.]+E\+?1\d$/i.test(cell) ? String(Number(cell)) : cell, ";\n");
    } else pieces.push(run ?? "\n");
  }
  return decodeXML(pieces.join(""));
}

/** The message inside an S/MIME part that is signed and not encrypted (RFC 5652 §5.2). */
export async function signedContent(bytes: Buffer): Promise<Buffer> {
  const { asn1, pki } = (await import("node-forge")).default;
  type Node = ReturnType<typeof asn1.fromDer>;
  const children = (node?: Node): Node[] => (Array.isArray(node?.value) ? node.value : []);
  const octets = (node: Node): string =>
    Array.isArray(node.value) ? node.value.map(octets).join("") : node.value;
  const [kind, content] = children(asn1.fromDer(bytes.toString("latin1"), false));
  if (!kind || asn1.derToOid(octets(kind)) !== pki.oids["signedData"]) {
    throw new Unreadable("encrypted");
  }
  const [, , encapsulated] = children(children(content)[0]);
  return Buffer.from(children(encapsulated).slice(1).map(octets).join(""), "latin1");
}
