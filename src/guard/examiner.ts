// Searches a part in the way that fits its kind, and then each file that it holds.
import { asBuffer, gather } from "../message/body.js";
import { splitMessage } from "../message/header-reader.js";
import { serializeHeader } from "../message/header.js";
import { decodePart } from "./charset.js";
import { dataUrlFiles, hidesContent, kindOf } from "./content-kind.js";
import { officePieces } from "./documents/office-xml.js";
import { pdfPieces } from "./documents/pdf.js";
import type { Piece, Room } from "./documents/piece.js";
import { rtfPieces } from "./documents/rtf.js";
import { signedContent } from "./documents/signed-data.js";
import { zipPieces } from "./documents/zip.js";
import type { Span } from "./filter.js";
import { inspectMessage, type Bounds, type Content, type Examined, type Examiner } from "./mail.js";
import { findAcross, findInMarkup, type Language, type Search } from "./markup.js";
import type { Scanner } from "./scanner.js";
import { countIn, emptyTally, mergeInto, Unreadable, type Tally } from "./tally.js";
import { applyEdits, type Edit } from "./view.js";

/** Archives and encoded messages, one inside another. */
const MOST_LAYERS = 5;
/**
 * Office XML is many times the size of its text, so a part may unpack to this many times the limit.
 */
const EXPANSION = 4;

interface Scope extends Bounds {
  readonly scan: Examiner["text"];
  readonly layer: number;
  readonly room?: Room;
}

/** The context for searching one part or file. `search` records any ph-eye failure in `tally`. */
interface PartContext extends Required<Scope> {
  readonly tally: Tally;
  readonly search: Search;
}

export function examinerFor(scanner: Scanner, context: string, bounds: Bounds): Examiner {
  const scan: Examiner["text"] = async (text) => {
    const { spans, failure } = await scanner(text, context);
    return { spans: spans.filter((span) => !span.allowed), failure };
  };
  return examinerIn({ ...bounds, scan, layer: 0 });
}

function examinerIn(scope: Scope): Examiner {
  return { text: scope.scan, content: (content) => examine(content, scope) };
}

async function examine(content: Content, outer: Scope): Promise<Examined> {
  const tally = emptyTally();
  const search: Search = async (text) => {
    const { spans, failure } = await outer.scan(text);
    if (failure) tally.unreadable.add("ph-eye");
    return spans;
  };
  const room = outer.room ?? { left: EXPANSION * outer.maxSize };
  const reading = { ...outer, room, layer: outer.layer + 1, tally, search };
  try {
    if (reading.layer > MOST_LAYERS) throw new Unreadable("expansion");
    return { tally, redacted: await read(content, reading) };
  } catch (error) {
    // Keep only the reason. A parser's error message might quote the document.
    tally.unreadable.add(error instanceof Unreadable ? error.reason : "damaged");
    return { tally };
  }
}

async function read(content: Content, reading: PartContext): Promise<Examined["redacted"]> {
  const bytes = asBuffer(content.bytes);
  const kind = kindOf(content, bytes);
  switch (kind) {
    case "text":
      return readText(content, reading);
    case "message":
      return readMessage(bytes, content.writable, reading);
    case "smime":
      return readMessage(await signedContent(bytes), false, reading);
    case "zip":
      return readPieces(zipPieces(bytes, reading.room), reading);
    case "pdf":
      return readPieces(pdfPieces(bytes, reading.room), reading);
    case "rtf":
      return readPieces(rtfPieces(bytes), reading);
    case "office-xml":
      return readPieces(officePieces(decodePart(bytes).text), reading);
    case "media":
      return undefined;
    default:
      throw new Unreadable(kind);
  }
}

/** Searches the pieces of a document. Values in a document are counted, but never rewritten. */
async function readPieces(
  pieces: Iterable<Piece> | AsyncIterable<Piece>,
  reading: PartContext,
): Promise<undefined> {
  const { tally, search } = reading;
  for await (const piece of pieces) {
    if (piece.kind === "text") countIn(tally, await search(piece.text), false);
    else if (piece.kind === "unread") tally.unreadable.add(piece.reason);
    else await readFile(piece.name, piece.bytes, reading);
  }
  return undefined;
}

async function readFile(name: string, bytes: Buffer, reading: PartContext): Promise<void> {
  const file = { bytes, name, type: "application/octet-stream", writable: false };
  mergeInto(reading.tally, (await examine(file, reading)).tally);
}

async function readText(content: Content, reading: PartContext): Promise<Examined["redacted"]> {
  const { tally, search } = reading;
  const decoded = decodePart(asBuffer(content.bytes), content.charset);
  const { text } = decoded;
  if (/^-----BEGIN PGP MESSAGE-----/m.test(text)) tally.unreadable.add("encrypted");
  if (hidesContent(text)) tally.unreadable.add("format");
  const writable =
    content.writable && decoded.whole && !/^-----BEGIN PGP SIGNED MESSAGE-----/m.test(text);
  const { findings, edits } = await findInText(text, content, search);
  countIn(tally, findings, writable);
  for (const bytes of dataUrlFiles(text)) await readFile("", bytes, reading);
  if (findings.length === 0 || !writable) return undefined;
  return decoded.encode(applyEdits(text, edits));
}

interface Found {
  readonly findings: readonly { type: string }[];
  /** In order. */
  readonly edits: readonly Edit[];
}

async function findInText(text: string, content: Content, search: Search): Promise<Found> {
  const language = markupOf(content, text);
  if (language) {
    const findings = await findInMarkup(text, language, search);
    const edits = findings.flatMap((finding) => finding.edits).sort((a, b) => a.start - b.start);
    return { findings, edits };
  }
  const spans = await findInLines(text, content, search);
  return { findings: spans, edits: spans };
}

function markupOf({ type, name }: Content, text: string): Language | undefined {
  if (/html/.test(type) || /\.x?html?$/i.test(name)) return "html";
  if (/[/+]xml$/.test(type) || /\.(?:xml|svg|rdf)$/i.test(name)) return "xml";
  // Detect HTML by its content: Word's altChunk is often named `.dat`, and a web report `.xls`.
  const isPage = /^\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|head|body|table|div|p)[\s>]/i;
  return type !== "text/plain" && isPage.test(text.slice(0, 1024)) ? "html" : undefined;
}

function findInLines(text: string, content: Content, search: Search): Promise<Span[]> {
  const { type, name, softBreak } = content;
  // RFC 5545 §3.1 and RFC 6350 §3.2 fold a line anywhere, even within a number.
  if (/calendar|vcard|\/ics/.test(type) || /\.(?:ics|vcf)$/i.test(name)) {
    return findAcross(text, /\r?\n[ \t]/g, "", search);
  }
  return softBreak === undefined
    ? search(text)
    : findAcross(text, / \r?\n>* ?/g, softBreak, search);
}

async function readMessage(
  bytes: Buffer,
  writable: boolean,
  reading: PartContext,
): Promise<Examined["redacted"]> {
  const message = splitMessage(bytes, reading.limits);
  const examiner = examinerIn(reading);
  const { redacted, ...inner } = await inspectMessage(message, examiner, reading, writable);
  mergeInto(reading.tally, inner);
  if (!redacted) return undefined;
  return {
    bytes: Buffer.concat([serializeHeader(redacted.header), await gather(redacted.content)]),
    utf8: false,
  };
}
