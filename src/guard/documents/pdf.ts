// The text of a PDF, and the files that are embedded in it. The library loads on demand.
import { constants, inflateSync } from "node:zlib";
import { errorCode } from "../../base/problem.js";
import { asBuffer } from "../../message/body.js";
import { CR, LF } from "../../message/octets.js";
import { Unreadable } from "../tally.js";
import { BETWEEN_VALUES, spend, type Piece, type Room } from "./piece.js";

type Pdf = Awaited<ReturnType<typeof import("unpdf").getDocumentProxy>>;

interface EmbeddedFile {
  readonly filename?: string;
  readonly description?: string;
  readonly content?: Uint8Array | null;
}

interface Annotation {
  readonly fieldValue?: unknown;
  readonly contentsObj?: { readonly str: string };
  readonly unsafeUrl?: string;
  readonly options?: readonly { readonly displayValue?: string }[];
  readonly file?: EmbeddedFile;
}

interface Bookmark {
  readonly title: string;
  readonly items: readonly Bookmark[];
}

export async function* pdfPieces(bytes: Buffer, room: Room): AsyncGenerator<Piece> {
  const embedded = surveyStreams(bytes, room);
  const { getDocumentProxy } = await import("unpdf");
  // Silence the library: its warnings can quote the document, and would go to the relay's output.
  const options = { verbosity: 0, isEvalSupported: false, useSystemFonts: false };
  const pdf = await getDocumentProxy(new Uint8Array(bytes), options).catch((error: unknown) => {
    throw new Unreadable(
      error instanceof Error && error.name === "PasswordException" ? "encrypted" : "damaged",
    );
  });
  try {
    const files: EmbeddedFile[] = [];
    for (let number = 1; number <= pdf.numPages; number++) yield* pagePieces(pdf, number, files);
    yield* propertyPieces(pdf);
    const attached = (await pdf.getAttachments()) as Record<string, EmbeddedFile> | null;
    files.push(...Object.values(attached ?? {}));
    for (const { filename: name = "", description, content } of files) {
      yield textOf([name.replace(/\.\w{1,8}$/, ""), description]);
      if (!content) continue;
      spend(room, content.length);
      yield { kind: "file", name, bytes: asBuffer(content) };
    }
    // The library lists a file only where the catalogue's names or an annotation lead to it.
    const listed = files.filter((file) => file.content).length;
    if (listed < Math.max(embedded, files.length)) yield { kind: "unread", reason: "format" };
    yield* hybridSource(bytes);
  } finally {
    await pdf.loadingTask.destroy();
  }
}

/** A page's text, with its form fields, notes and links. Files pinned to it are added to `files`. */
async function* pagePieces(pdf: Pdf, number: number, files: EmbeddedFile[]): AsyncGenerator<Piece> {
  const page = await pdf.getPage(number);
  const { items } = await page.getTextContent();
  const shown = items
    .map((item) => ("str" in item ? item.str + (item.hasEOL ? "\n" : "") : ""))
    .join("");
  const notes = (await page.getAnnotations()) as Annotation[];
  files.push(...notes.flatMap((note) => note.file ?? []));
  const typed = notes.flatMap(({ fieldValue, contentsObj, unsafeUrl, options = [] }) =>
    [fieldValue, contentsObj?.str, unsafeUrl, options.map((one) => one.displayValue)].flat(),
  );
  yield textOf([shown, ...typed]);
  // A font with no map to Unicode gives the numbers of its glyphs, and many are control characters.
  const unmapped = shown.length - shown.replace(/[\0-\x08\x0e-\x1f]/g, "").length;
  if (unmapped > shown.length / 10) yield { kind: "unread", reason: "format" };
}

async function* propertyPieces(pdf: Pdf): AsyncGenerator<Piece> {
  const info = (await pdf.getMetadata()).info as Record<string, unknown>;
  const titles = (marks: readonly Bookmark[]): string[] =>
    marks.flatMap(({ title, items }) => [title, ...titles(items)]);
  yield textOf([
    ...["Title", "Subject", "Keywords", "Author"].map((name) => info[name]),
    ...Object.values((info["Custom"] ?? {}) as Record<string, unknown>),
    ...titles(((await pdf.getOutline()) as Bookmark[] | null) ?? []),
  ]);
  // An XFA form keeps what was typed in XML of its own, which is on no page.
  if (info["IsXFAPresent"]) yield { kind: "unread", reason: "format" };
}

function textOf(values: readonly unknown[]): Piece {
  const texts = values.filter((value) => typeof value === "string" && value !== "");
  return { kind: "text", text: texts.join(BETWEEN_VALUES) };
}

/** LibreOffice's hybrid PDF holds the document that it was made from, and names it in the trailer. */
function* hybridSource(bytes: Buffer): Generator<Piece> {
  const at = bytes.lastIndexOf("/AdditionalStreams");
  if (at < 0) return;
  const number = /(\d+) 0 R/.exec(bytes.toString("latin1", at, at + 200))?.[1];
  const object = bytes.indexOf(`\n${number} 0 obj`);
  const start = object < 0 ? -1 : bytes.indexOf("PK\x03\x04", object);
  yield start < 0
    ? { kind: "unread", reason: "format" }
    : { kind: "file", name: "", bytes: bytes.subarray(start, bytes.indexOf("\nendstream", start)) };
}

/**
 * The PDF library inflates without limit, so the streams that it may open are measured first.
 * Gives the number of streams that are embedded files.
 */
function surveyStreams(bytes: Buffer, room: Room): number {
  let embedded = 0;
  for (let at = bytes.indexOf("stream"); at >= 0; at = bytes.indexOf("stream", at + 1)) {
    const start = at + (bytes[at + 6] === CR ? 8 : 7);
    if (bytes[start - 1] !== LF) continue;
    const dictionary =
      bytes
        .toString("latin1", Math.max(at - 512, 0), at)
        .split(" obj")
        .at(-1) ?? "";
    if (/\/Type\s*\/EmbeddedFile\b/.test(dictionary) && />>\s*$/.test(dictionary)) embedded++;
    if ((bytes[start] ?? 0) % 16 !== 8 || /\/Subtype\s*\/Image/.test(dictionary)) continue;
    try {
      const limits = { maxOutputLength: room.left + 1, finishFlush: constants.Z_SYNC_FLUSH };
      room.left -= inflateSync(bytes.subarray(start), limits).length;
    } catch (error) {
      // Any other error means that the stream is not deflated.
      if (errorCode(error) === "ERR_BUFFER_TOO_LARGE") throw new Unreadable("expansion");
    }
    spend(room, 0);
  }
  return embedded;
}
