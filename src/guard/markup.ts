// Finds values in text as a reader sees it, and gives the edits to the text as it is stored.
import { decodeHTML } from "entities/decode";
import { escape } from "entities/escape";
import type { Span } from "./filter.js";
import { matchesAt, matchesOf } from "./match.js";
import { viewOf, type Edit, type View } from "./view.js";

/** The policy, run over one text. */
export type Search = (text: string) => Promise<Span[]>;

/** A value to act on, and the edits to the stored text that replace it. */
interface Finding {
  readonly type: string;
  readonly edits: readonly Edit[];
}

export type Language = "html" | "xml";

const ENTITY = /&(?:#\d{1,8};?|#x[\da-f]{1,8};?|\w{1,32};|nbsp|amp|lt|gt)/gi;
// An unclosed construct matches to the end of the text, so no stretch is scanned twice.
const COMMENT = /<!--[^]*?(?:-->|$)/;
const CDATA = /<!\[CDATA\[[^]*?(?:\]\]>|$)/;
const OPENINGS = ["<!--", "<![CDATA["];
const STYLE = /<style\b[^]*?(?:<\/style>|$)/;
const TAG = /<[a-z/!?][^>=]*(?:=\s*(?:"[^"]*"|'[^']*')?[^>=]*){0,1000}>?/;
const MARKUP = new RegExp([COMMENT, CDATA, STYLE, TAG].map(({ source }) => source).join("|"), "gi");
const UNSEEN = new RegExp(`${MARKUP.source}|${ENTITY.source}|[ \\t\\r\\n]{2,}|[\\t\\r\\n]`, "gi");
const BLOCK =
  /^<\/?(?:br|hr|p|div|t[dhr]|table|[ou]l|li|d[dlt]|h[1-6]|blockquote|pre|title|body|script|option|button|label|input|textarea|section|header|footer)\b/i;
/**
 * Adjacent elements where a word meets a number. They are taken as separate, as a style shows them.
 */
const SIDE_BY_SIDE =
  /(?<=[a-z]{2})(?:<[^<>]{1,200}>){2,6}\d{4}|(?<=\d{4})(?:<[^<>]{1,200}>){2,6}[A-Z][a-z]{2}/y;
/** The attributes that hold text or an address. The others lay out the page. */
const ATTRIBUTE =
  /(\s(?:alt|title|value|content|placeholder|href|aria-label|data-[\w-]{1,64})\s*=\s*["']?)((?<=")[^"]*|(?<=')[^']*|[^\s>]*)/gi;
const XML_ATTRIBUTE = /(\s(?!xmlns)[\w:.-]{1,64}\s*=\s*["'])((?<=")[^"]*|[^']*)/g;

/** Searches as if each match of `joint`, such as a soft line break, were replaced by `shown`. */
export async function findAcross(
  source: string,
  joint: RegExp,
  shown: string,
  search: Search,
): Promise<Span[]> {
  const view = viewOf(source, joint, () => shown);
  const spans = await search(view.text);
  return spans.map((span) => ({ ...span, ...view.locate(span.start, span.end) }));
}

/** Joins asides. It ends any number, and keeps one aside's words from labelling the next. */
const BETWEEN_ASIDES = ";\n";

/**
 * Searches HTML or XML. Comments and attributes ("asides") are not displayed, but they are sent.
 * They are searched together with the visible text, so a link that repeats a value is recognised.
 */
export async function findInMarkup(
  source: string,
  language: Language,
  search: Search,
): Promise<Finding[]> {
  const { seen, asides } = readMarkup(source, language);
  const joined = asides.map(({ lead, value }) => lead + value).join(BETWEEN_ASIDES);
  const unseen = viewOf(joined, ENTITY, (entity) => decodeHTML(entity));
  const spans = await search(seen.text + BETWEEN_ASIDES + unseen.text);
  const inText = spansIn(seen, 0, spans).map(({ type, replacement, start, end }) => ({
    type,
    edits: aroundTags(source, { start, end, replacement: escape(replacement) }),
  }));
  const inAsides = spansIn(unseen, seen.text.length + BETWEEN_ASIDES.length, spans);
  return [...inText, ...withinValues(asides, inAsides)];
}

/** In XML any tag ends a value. In HTML only the tags that start a new line or box do. */
function readMarkup(source: string, language: Language): { seen: View; asides: Aside[] } {
  const asides: Aside[] = [];
  let preformatted = false;
  const seen = viewOf(source, UNSEEN, (piece, offset) => {
    if (piece.startsWith("&")) return decodeHTML(piece);
    if (!piece.startsWith("<")) return preformatted ? piece : " ";
    addAsides(asides, piece, offset, language);
    if (language === "html" && !BLOCK.test(piece)) {
      return piece.startsWith("</") && matchesAt(SIDE_BY_SIDE, source, offset) ? " " : "";
    }
    if (/^<\/?pre\b/i.test(piece)) preformatted = !piece.startsWith("</");
    return "\n";
  });
  return { seen, asides };
}

/** The spans that fall in a view, as positions in its source. The view's text began at `offset`. */
function spansIn(view: View, offset: number, spans: readonly Span[]): Span[] {
  return spans.flatMap((span) => {
    const start = Math.max(span.start - offset, 0);
    const end = Math.min(span.end - offset, view.text.length);
    return start < end ? { ...span, ...view.locate(start, end) } : [];
  });
}

/** Splits an edit so that the tags inside a value are kept, and elements still open and close. */
function aroundTags(source: string, { start, end, replacement }: Edit): Edit[] {
  const edits: Edit[] = [];
  let position = start;
  for (const { 0: tag, index } of matchesOf(MARKUP, source.slice(start, end))) {
    edits.push({
      start: position,
      end: start + index,
      replacement: edits.length === 0 ? replacement : "",
    });
    position = start + index + tag.length;
  }
  return [...edits, { start: position, end, replacement: edits.length === 0 ? replacement : "" }];
}

/** A comment's text or an attribute's value, with a lead such as `data-id="` that may label it. */
interface Aside {
  readonly lead: string;
  readonly value: string;
  /** Where the value starts in the source. */
  readonly offset: number;
}

function addAsides(asides: Aside[], piece: string, offset: number, language: Language): void {
  const opening = piece.startsWith("<!") && OPENINGS.find((mark) => piece.startsWith(mark));
  if (opening) {
    const value = piece.slice(opening.length).replace(/(?:--|\]\])>$/, "");
    asides.push({ lead: "", value, offset: offset + opening.length });
  } else if (piece.includes("=")) {
    const attribute = language === "html" ? ATTRIBUTE : XML_ATTRIBUTE;
    for (const { 1: lead = "", 2: value, index } of matchesOf(attribute, piece)) {
      if (value) asides.push({ lead, value, offset: offset + index + lead.length });
    }
  }
}

/** Turns spans of the joined asides into edits of the source. */
function withinValues(asides: readonly Aside[], spans: readonly Span[]): Finding[] {
  const findings: Finding[] = [];
  let current = 0;
  let position = 0;
  for (const { type, start, end, ...span } of spans) {
    // A space would end a value that has no quotes.
    const replacement = escape(span.replacement).replace(/\s/g, "&#32;");
    const edits: Edit[] = [];
    // Only the values are rewritten, so a span that extends into a lead does not damage the markup.
    for (let aside = asides[current]; aside; aside = asides[++current]) {
      const valueStart = position + aside.lead.length;
      const from = Math.max(start - valueStart, 0);
      const to = Math.min(end - valueStart, aside.value.length);
      if (from < to) {
        edits.push({ start: aside.offset + from, end: aside.offset + to, replacement });
      }
      if (end <= valueStart + aside.value.length) break;
      position = valueStart + aside.value.length + BETWEEN_ASIDES.length;
    }
    if (edits.length > 0) findings.push({ type, edits });
  }
  return findings;
}
