// The text in the XML of Microsoft Office, OpenDocument and XPS. Every element and attribute is read
// unless it is known to be layout, so a part that is new to us hides nothing. Layout is left out
// because its measures look like postcodes and phone numbers, and its namespaces like links.
import { decodeXML } from "entities/decode";
import { matchesOf } from "../match.js";
import { BETWEEN_VALUES, type Piece } from "./piece.js";

const NAMESPACES = [
  "http://schemas.openxmlformats.org/",
  "http://purl.oclc.org/ooxml/",
  "http://schemas.microsoft.com/office/",
  "http://schemas.microsoft.com/xps/",
  "http://schemas.openxps.org/",
  "urn:schemas-microsoft-com:office:",
  "urn:oasis:names:tc:opendocument:",
  "http://docs.oasis-open.org/ns/office/",
  "http://openoffice.org/",
];

/** Whether the start of an XML document names a namespace of one of these programs. */
export function hasOfficeNamespace(start: string): boolean {
  return NAMESPACES.some((name) => start.includes(`"${name}`) || start.includes(`'${name}`));
}

// An unclosed construct matches to the end of the text, so no stretch is scanned twice.
const TOKEN =
  /<!--([^]*?)(?:-->|$)|<!\[CDATA\[([^]*?)(?:\]\]>|$)|<(\/?)(?:[\w.-]+:)?([^\s<>/]*)([^<>"']*(?:(?:"[^"<]*"|'[^'<]*')[^<>"']*){0,1000})>?|([^<]+)/g;
const ATTRIBUTE = /\s([\w:.-]{1,128})\s*=\s*(?:"([^"]*)"|'([^']*)')/g;

const namesIn = (words: string): ReadonlySet<string> => new Set(words.split(" "));

/** The text of these elements is joined, since a paragraph may be split even within a number. */
const RUNS = namesIn("t delText p h span a meta ruby-base Data Font B I U S");
const PARAGRAPHS = namesIn("p h si is text comment Data");
const SHOWN = new Map([
  ["tab", "\t"],
  ["br", "\n"],
  ["cr", "\n"],
  ["line-break", "\n"],
  ["noBreakHyphen", "-"],
  ["s", " "],
]);
/** Notes and text boxes, whose paragraphs stand in the middle of another; and Japanese readings. */
const INSETS = namesIn("annotation note text-box txbxContent rPh rt");
/** A document that is one XML file holds its pictures and objects in base64. */
const FILES = namesIn("binary-data binData binaryData");

/** Elements that hold no user text: positions, pen strokes, statistics and dates. */
const LAYOUT_ELEMENTS = namesIn(
  "posOffset colOff rowOff col row pctWidth pctHeight trace Anchor config-item generator " +
    "Generator Application AppVersion TotalTime Words Characters CharactersWithSpaces Lines Paragraphs " +
    "created modified lastPrinted creation-date print-date date editing-duration tableStyleId",
);
/** Attributes that hold no user text: names of parts, outlines of shapes, and dates of changes. */
const LAYOUT_ATTRIBUTES = namesIn(
  "Type ContentType media-type uri namespace schemaLocation PartName full-path FontUri style " +
    "path d points enhanced-path text-areas glue-points handle-position handle-polar modifiers " +
    "eqn fmla adj position xrange yrange coordsize coordorigin textboxrect connectlocs limo " +
    "gfxdata viewBox Viewbox Viewport transform Transform RenderTransform Data Figures Clip " +
    "panose panose-1 date dt dT dateUtc refreshedDate",
);
/**
 * These attributes always hold user data. In any other, a lone measure or code is taken as layout.
 */
const DATA_ATTRIBUTES = namesIn("v value string-value current-value descr title tooltip");
const MEASURE = new RegExp(
  [
    /-?\d{0,10}(?:\.\d+)?(?:E-\d+)?(?:[%*]|[a-z]{2,4})?/,
    // A keyword or a cell's address; a colour or a revision; a GUID; the name of a schema.
    /[A-Za-z]+\d{0,7}/,
    /#?[\dA-Fa-f]{6,8}/,
    /\{?[\dA-Fa-f]{8}(?:-[\dA-Fa-f]{4}){3}-[\dA-Fa-f]{12}\}?/,
    /http:\/\/(?:schemas\.|www\.w3\.org\/|docs\.oasis-open\.org\/ns\/|purl\.|openoffice\.org\/)\S*/,
  ]
    .map(({ source }) => `^${source}$`)
    .join("|"),
);

export function* officePieces(xml: string): Generator<Piece> {
  const reader = new OfficeReader();
  for (const [, comment, cdata, slash, name, rest = "", text] of matchesOf(TOKEN, xml)) {
    if (name === undefined) {
      if (comment === undefined) reader.text(cdata ?? decodeXML(text ?? ""));
      else reader.value(comment);
    } else if (!/^[?!]/.test(name)) {
      if (!slash) reader.open(name, rest);
      if (slash || rest.endsWith("/")) reader.close(name);
    }
  }
  yield* reader.finish();
}

/**
 * With tracked changes a paragraph has two texts, the current and the original. Both are searched.
 */
interface Paragraph {
  now: string;
  before: string;
  /** The codes of its fields, such as a link's address, which Word splits into runs too. */
  codes: string;
}

const emptyParagraph = (): Paragraph => ({ now: "", before: "", codes: "" });

class OfficeReader {
  readonly #lines: string[] = [];
  readonly #values: string[] = [];
  readonly #attributes = new Set<string>();
  readonly #others: Piece[] = [];
  readonly #open: string[] = [];
  readonly #interrupted: Paragraph[] = [];
  #paragraph = emptyParagraph();
  #inserting = false;
  /** Whether the open cell holds only the index of a shared string. */
  #sharedString = false;
  #baseline: string | undefined;

  open(name: string, attributes: string): void {
    this.#open.push(name);
    if (name === "c") this.#sharedString = /\st=["']s["']/.test(attributes);
    else if (name === "ins") this.#inserting = true;
    else if (INSETS.has(name)) {
      this.#interrupted.push(this.#paragraph);
      this.#paragraph = emptyParagraph();
    } else if (this.#paragraph.now !== "") this.#add(SHOWN.get(name) ?? "");
    if (name === "Glyphs") this.#glyphs(attributes);
    else if (attributes.length > 1) this.#readAttributes(attributes);
  }

  close(name: string): void {
    this.#open.pop();
    if (name === "ins") this.#inserting = false;
    else if (PARAGRAPHS.has(name)) this.#endParagraph();
    else if (INSETS.has(name)) {
      this.#endParagraph();
      this.#paragraph = this.#interrupted.pop() ?? emptyParagraph();
    }
  }

  text(text: string): void {
    const element = this.#open.at(-1) ?? "";
    // Line breaks and indentation between elements are not part of the text.
    if (element !== "t" && text.includes("\n") && text.trim() === "") return;
    if (element === "delText") this.#paragraph.before += text;
    else if (element === "instrText") this.#paragraph.codes += text;
    else if (RUNS.has(element)) this.#add(text);
    else if (FILES.has(element)) {
      this.#others.push({ kind: "file", name: "", bytes: Buffer.from(text, "base64") });
    } else if (element === "v" && this.#sharedString) this.#sharedString = false;
    else if (!LAYOUT_ELEMENTS.has(element) || isOwnData(element, text)) this.value(text);
  }

  value(text: string): void {
    if (text.trim() !== "") this.#values.push(inFull(text));
  }

  finish(): Piece[] {
    this.#endParagraph();
    for (this.#paragraph of this.#interrupted) this.#endParagraph();
    const text = [this.#lines.join("\n"), ...this.#values, ...this.#attributes];
    return [{ kind: "text", text: text.join(BETWEEN_VALUES) }, ...this.#others];
  }

  #add(text: string): void {
    this.#paragraph.now += text;
    if (!this.#inserting) this.#paragraph.before += text;
  }

  #endParagraph(): void {
    const { now, before, codes } = this.#paragraph;
    if (now !== "") this.#lines.push(now);
    if (before !== now) this.value(before);
    this.value(codes);
    this.#paragraph = emptyParagraph();
  }

  #readAttributes(attributes: string): void {
    for (const [, name = "", double, single] of matchesOf(ATTRIBUTE, attributes)) {
      const value = double ?? single ?? "";
      if (value !== "" && !isLayout(name, value)) this.#attributes.add(inFull(decodeXML(value)));
    }
  }

  /** XPS places each run of glyphs by itself. Runs on one baseline make a line. */
  #glyphs(attributes: string): void {
    const given = new Map(
      Array.from(matchesOf(ATTRIBUTE, attributes), ([, name, double, single]) => [
        name,
        double ?? single,
      ]),
    );
    const text = given.get("UnicodeString");
    if (given.get("OriginY") !== this.#baseline) this.#endParagraph();
    this.#baseline = given.get("OriginY");
    // Glyphs may be given only by their numbers in the font, and then the text cannot be read.
    if (text === undefined) this.#others.push({ kind: "unread", reason: "format" });
    else this.#add(decodeXML(text).replace(/^\{\}/, ""));
  }
}

function isLayout(attribute: string, value: string): boolean {
  // A shape's formula has the same local name as a cell's.
  if (attribute.startsWith("xmlns") || attribute === "draw:formula") return true;
  const name = attribute.slice(attribute.indexOf(":") + 1);
  return !DATA_ATTRIBUTES.has(name) && (LAYOUT_ATTRIBUTES.has(name) || MEASURE.test(value));
}

/** Whether a layout element holds real data, as it may if another schema uses the same name. */
function isOwnData(element: string, text: string): boolean {
  return /^(?:col|row|date)$/.test(element) && !/^(?:-?\d{1,7}$|\d{4}-\d\d-\d\dT)/.test(text);
}

/** A spreadsheet stores a long number with an exponent: 4.111111111111111E+15. */
function inFull(value: string): string {
  return /^\d(?:\.\d+)?E\+?0?1\d$/i.test(value) ? String(Number(value)) : value;
}
