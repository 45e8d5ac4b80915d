// Finds what changed in a body when there is no original to compare with. It undoes one common
// change at a time. If the body hash then matches, that was the change.
import { BodyHasher } from "../../dkim/body-hash.js";
import type { Signature } from "../../dkim/signature.js";
import { gather, memoryBody } from "../../message/body.js";
import { LF } from "../../message/octets.js";
import { decodeContent, encodingLabels, isEncoded } from "../../message/transfer-encoding.js";
import { bodyFinding, type BodyChange } from "./body-findings.js";
import type { Budget } from "./budget.js";
import type { Message } from "./compare-bodies.js";
import type { Finding } from "./finding.js";
import { shortDiff } from "./short-diff.js";

interface Search {
  readonly signature: Signature;
  readonly budget: Budget;
}

const LESS_THAN = 0x3c;

/** The most lines that a footer or a banner is taken to have. */
const ADDED_LINES = 100;
/** The most places inside a body where a footer is sought. */
const INNER_ENDS = 6;

/** Ways to undo a change. Each takes the body as Latin-1, so that one character is one byte. */
const UNDO_STEPS: readonly (readonly [BodyChange, (body: string) => string])[] = [
  ["lineEnds", (body) => body.replace(/\r\r\n|\r\n?|\n/g, "\r\n")],
  ["lineEnds", (body) => body.replaceAll("\r\n\r\n", "\r\n")],
  // The signer may have hashed bare LFs, which the next server then turned into CRLF.
  ["lineEnds", (body) => body.replaceAll("\r\n", "\n")],
  ["spaces", (body) => body.replace(/(?<![ \t])[ \t]+(?=\r\n)/g, "")],
  ["lineBreaks", (body) => body.replace(/^\r\n/, "")],
  ["lineBreaks", (body) => `\r\n${body}`],
  ["lineBreaks", joinLongLines],
  ["escapes", (body) => body.replace(/^\.\./gm, ".")],
  ["escapes", (body) => body.replace(/^>(>*From )/gm, "$1")],
];

export function hashesTo(signature: Signature, body: Buffer): boolean {
  const hasher = new BodyHasher(signature.bodyHashKind, signature.bodyLimit);
  return finalHashMatches(signature, hasher, body);
}

export async function undoBody(
  signature: Signature,
  mail: Message,
  budget: Budget,
): Promise<Finding | undefined> {
  const search = { signature, budget };
  const text = mail.body.toString("latin1");
  return (
    findFooter(search, mail.body, [mail.body.length]) ??
    findRewrite(search, mail.body, text) ??
    findWrapping(search, text) ??
    (await findEncoding(search, mail)) ??
    findFooter(search, mail.body, innerEnds(text)) ??
    findBanner(search, mail.body)
  );
}

function matches({ signature, budget }: Search, body: Buffer): boolean {
  return budget.spend(body.length) && hashesTo(signature, body);
}

function found(change: BodyChange, signed: Buffer, received: Buffer): Finding {
  const showSpace = change === "lineEnds" || change === "spaces" || change === "lineBreaks";
  return bodyFinding(change, shortDiff(signed.toString(), received.toString(), showSpace));
}

function findRewrite(search: Search, body: Buffer, text: string): Finding | undefined {
  for (const [change, undo] of UNDO_STEPS) {
    // A regular expression costs about four times as much as hashing the same bytes.
    if (!search.budget.spend(text.length * 4)) return undefined;
    const undone = Buffer.from(undo(text), "latin1");
    if (!undone.equals(body) && matches(search, undone)) return found(change, undone, body);
  }
  return undefined;
}

/** Tries the body decoded, with and without a footer: adding a footer often re-encodes the text. */
async function findEncoding(
  search: Search,
  { header, body }: Message,
): Promise<Finding | undefined> {
  const label = encodingLabels(header).find(isEncoded);
  if (!label || !search.budget.spend(body.length * 4)) return undefined;
  const decoded = await gather(decodeContent(memoryBody(body).read(), label));
  if (matches(search, decoded)) return found("encoding", decoded, body);
  return findFooter(search, decoded, [decoded.length]);
}

function findFooter(search: Search, body: Buffer, ends: readonly number[]): Finding | undefined {
  for (const end of ends) {
    const start = footerStart(search, body, end);
    const footer = start === undefined ? "" : body.toString("utf8", start, end);
    // Lines of spaces alone are a change of white space, not a footer.
    if (/\S/.test(footer)) return bodyFinding("footer", shortDiff("", footer));
  }
  return undefined;
}

/**
 * Finds where a footer starts: the point from which cutting up to `end` restores the signed body.
 */
function footerStart({ signature, budget }: Search, body: Buffer, end: number): number | undefined {
  if (!budget.spend(end)) return undefined;
  const rest = body.subarray(end);
  const hasher = new BodyHasher(signature.bodyHashKind, signature.bodyLimit);
  let hashed = 0;
  for (const cut of cutsBefore(body, end)) {
    hasher.update(body.subarray(hashed, cut));
    hashed = cut;
    if (!budget.spend(rest.length)) return undefined;
    if (finalHashMatches(signature, hasher.copy(), rest)) return cut;
  }
  return undefined;
}

/** Lists where a footer might start: at the start of a line or, in HTML, at a tag. */
function cutsBefore(body: Buffer, end: number): number[] {
  const html = body[end] === LESS_THAN;
  const cuts = [];
  for (let at = end - 1; at >= 0 && cuts.length < ADDED_LINES; at--) {
    if (at === 0 || body[at - 1] === LF || (html && body[at] === LESS_THAN)) cuts.push(at);
  }
  return cuts.reverse();
}

function findBanner(search: Search, body: Buffer): Finding | undefined {
  let rest = body;
  for (let lines = 0; lines < ADDED_LINES && rest.includes(LF); lines++) {
    rest = rest.subarray(rest.indexOf(LF) + 1);
    if (matches(search, rest)) return found("banner", rest, body);
  }
  return undefined;
}

function finalHashMatches(signature: Signature, hasher: BodyHasher, rest: Buffer): boolean {
  hasher.update(rest);
  return hasher.digest().equals(signature.bodyHash);
}

/** Lists where a footer might end inside the body: before a MIME boundary, or before `</body>`. */
function innerEnds(text: string): number[] {
  const ends = [];
  for (const match of text.matchAll(/(?<=\n)--[^\s]|<\/body>/gi)) {
    if (ends.push(match.index) === INNER_ENDS) break;
  }
  return ends;
}

/** Detects a mailing list's wrapping: the signed body as one MIME part, and a footer as another. */
function findWrapping(search: Search, text: string): Finding | undefined {
  const opening = /^--[^\r\n]{1,70}(?=\r\n)/m.exec(text);
  if (!opening) return undefined;
  const contentAfter = (boundary: number): number => text.indexOf("\r\n\r\n", boundary) + 4;
  const start = contentAfter(opening.index);
  const end = text.indexOf(`\r\n${opening[0]}\r\n`, start);
  if (end < 0 || !matches(search, Buffer.from(text.slice(start, end), "latin1"))) return undefined;
  const rest = text.slice(contentAfter(end), text.lastIndexOf(opening[0]));
  return bodyFinding("footer", shortDiff("", Buffer.from(rest, "latin1").toString()));
}

/** Undoes Postfix's folding of a long line, which inserts CRLF and a space. */
function joinLongLines(body: string): string {
  return body.replace(/\r\n /g, (lineEnd, at: number) =>
    at - body.lastIndexOf("\n", at) > 980 ? "" : lineEnd,
  );
}
