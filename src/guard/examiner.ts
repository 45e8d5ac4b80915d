// Tells what a part is, by its first bytes before its label, and searches it in the fitting way.
import { asBuffer, gather } from "../message/body.js";
import { splitMessage } from "../message/header-reader.js";
import { serializeHeader } from "../message/header.js";
import { decodePart, utf16Order } from "./charset.js";
import { officeText, pdfPages, signedContent, zipMembers, type Room } from "./documents.js";
import type { Filter, Span } from "./filter.js";
import { inspectMessage, type Bounds, type Content, type Examined, type Examiner } from "./mail.js";
import { findAcross, findInMarkup, type Language, type Search } from "./markup.js";
import {
  countIn,
  emptyTally,
  mergeInto,
  Unreadable,
  type Tally,
  type UnreadableReason,
} from "./tally.js";
import { applyEdits, type Edit } from "./view.js";

/** Archives and encoded messages, one inside another. */
const MOST_LAYERS = 5;
/** Office's XML is many times the size of its text, so a part may expand to this many limits. */
const EXPANSION = 4;

interface Scope extends Bounds {
  readonly search: Search;
  readonly layer: number;
  readonly room?: Room;
}

export function examinerFor(filter: Filter, context: string, bounds: Bounds): Examiner {
  const search: Search = (text) => filter(text, context).filter((span) => !span.allowed);
  return examinerIn({ ...bounds, search, layer: 0 });
}

function examinerIn(scope: Scope): Examiner {
  return {
    text: async (text) => scope.search(text),
    content: (content) => examine(content, scope),
  };
}

async function examine(content: Content, outer: Scope): Promise<Examined> {
  const tally = emptyTally();
  const scope = { room: { left: EXPANSION * outer.maxSize }, ...outer, layer: outer.layer + 1 };
  try {
    if (scope.layer > MOST_LAYERS) throw new Unreadable("expansion");
    return { tally, redacted: await read(content, scope, tally) };
  } catch (error) {
    // A parser's own words may quote the document, so they go no further.
    tally.unreadable.add(error instanceof Unreadable ? error.reason : "damaged");
    return { tally };
  }
}

type Kind = UnreadableReason | "pdf" | "zip" | "smime" | "message" | "picture" | "text";

function kindOf({ type, name }: Content, bytes: Buffer): Kind {
  const start = bytes.toString("latin1", 0, 1024);
  if (type === "message/partial") return "partial";
  if (start.startsWith("\x78\x9f\x3e\x22") || type.endsWith("ms-tnef")) return "tnef";
  if (start.startsWith("PK\x03\x04")) return "zip";
  if (type.startsWith("text/") ? start.startsWith("%PDF-") : /^.{0,200}%PDF-\d/s.test(start)) {
    return "pdf";
  }
  if (type.endsWith("pkcs7-mime") || /\.p7m$/i.test(name)) return "smime";
  if (/^message\/|^text\/rfc822/.test(type) || /\.eml$/i.test(name)) return "message";
  if (/^(?:\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF.{4}(?:WEBP|WAVE)|.{4}ftyp)/s.test(start)) {
    return "picture";
  }
  const binary = /[\0-\x08\x0e-\x19]/.test(start) && !utf16Order(bytes);
  return binary && !/^(?:text|multipart)\//.test(type) ? "format" : "text";
}

async function read(
  content: Content,
  scope: Required<Scope>,
  tally: Tally,
): Promise<Examined["redacted"]> {
  const bytes = asBuffer(content.bytes);
  const kind = kindOf(content, bytes);
  if (kind === "text") return readText(content, scope.search, tally);
  if (kind === "message") return readMessage(bytes, content.writable, scope, tally);
  if (kind === "smime") return readMessage(await signedContent(bytes), false, scope, tally);
  if (kind === "zip") {
    await readZip(bytes, scope, tally);
  } else if (kind === "pdf") {
    for await (const page of pdfPages(bytes, scope.room)) countIn(tally, scope.search(page), false);
  } else if (kind !== "picture") {
    throw new Unreadable(kind);
  }
  return undefined;
}

function readText(content: Content, search: Search, tally: Tally): Examined["redacted"] {
  const decoded = decodePart(asBuffer(content.bytes), content.charset);
  const { text } = decoded;
  if (/^-----BEGIN PGP MESSAGE-----/m.test(text)) tally.unreadable.add("encrypted");
  const writable =
    content.writable &&
    decoded.whole &&
    !text.startsWith("{\\rtf") &&
    !/^-----BEGIN PGP SIGNED MESSAGE-----/m.test(text);
  const { findings, edits } = findInText(text, content, search);
  countIn(tally, findings, writable);
  if (findings.length === 0 || !writable) return undefined;
  return decoded.encode(applyEdits(text, edits));
}

interface Found {
  readonly findings: readonly { type: string }[];
  /** In order. */
  readonly edits: readonly Edit[];
}

function findInText(text: string, content: Content, search: Search): Found {
  const language = markupOf(content);
  if (language) {
    const findings = findInMarkup(text, language, search);
    const edits = findings.flatMap((finding) => finding.edits).sort((a, b) => a.start - b.start);
    return { findings, edits };
  }
  const spans = findInLines(text, content, search);
  return { findings: spans, edits: spans };
}

function markupOf({ type, name }: Content): Language | undefined {
  if (/html/.test(type) || /\.x?html?$/i.test(name)) return "html";
  return /[/+]xml$/.test(type) || /\.(?:xml|svg)$/i.test(name) ? "xml" : undefined;
}

function findInLines(text: string, { type, name, softBreak }: Content, search: Search): Span[] {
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
  scope: Scope,
  tally: Tally,
): Promise<Examined["redacted"]> {
  const message = splitMessage(bytes, scope.limits);
  const { redacted, ...inner } = await inspectMessage(message, examinerIn(scope), scope, writable);
  mergeInto(tally, inner);
  if (!redacted) return undefined;
  return {
    bytes: Buffer.concat([serializeHeader(redacted.header), await gather(redacted.content)]),
    utf8: false,
  };
}

async function readZip(archive: Buffer, scope: Required<Scope>, tally: Tally): Promise<void> {
  const members = await zipMembers(archive, scope.room);
  const office = members.some(([name]) => name === "[Content_Types].xml");
  for (const [name, bytes] of members) {
    if (office && name.endsWith(".xml")) {
      countIn(tally, scope.search(officeText(decodePart(bytes).text)), false);
    } else if (!office || name.includes("/embeddings/")) {
      const member = { bytes, name, type: "application/octet-stream", writable: false };
      mergeInto(tally, (await examine(member, scope)).tally);
    }
  }
}
