// Given the body as it was signed and as it arrived, says what kind of change lies between them.
import { BodyHasher } from "../../dkim/body-hash.js";
import { headerValue, serializeHeader, type Header } from "../../message/header.js";
import { bodyFinding } from "./body-findings.js";
import type { Finding } from "./finding.js";
import { shortDiff } from "./short-diff.js";

export interface Message {
  readonly header: Header;
  readonly body: Buffer;
}

/** A message's decoded content, as its reader sees it. */
interface Content {
  readonly text: string;
  readonly html: string;
  readonly attachments: readonly { readonly name: string; readonly checksum: string }[];
}

export async function compareBodies(sent: Message, received: Message): Promise<Finding> {
  const before = sent.body.toString();
  const after = received.body.toString();
  if (relaxedHash(sent.body) === relaxedHash(received.body)) {
    return bodyFinding("spaces", shortDiff(before, after, true));
  }
  if (withLf(before) === withLf(after)) {
    return bodyFinding("lineEnds", shortDiff(before, after, true));
  }
  if (appended(before, after)) return bodyFinding("footer", shortDiff(before, after));

  const [was, is] = await Promise.all([contentOf(sent), contentOf(received)]);
  if (was && is && sameContent(was, is)) {
    const diff = [...encodingDiff(sent.header, received.header), ...shortDiff(before, after)];
    return bodyFinding("encoding", diff);
  }
  if (withoutWhitespace(before) === withoutWhitespace(after)) {
    return bodyFinding("lineBreaks", shortDiff(before, after, true));
  }
  return (was && is && compareContent(was, is)) ?? bodyFinding("content", shortDiff(before, after));
}

function compareContent(was: Content, is: Content): Finding | undefined {
  const texts = [
    { before: was.text, after: is.text },
    { before: visibleText(was.html), after: visibleText(is.html) },
  ].filter(({ before, after }) => withoutWhitespace(before) !== withoutWhitespace(after));
  const lost = without(was.attachments, is.attachments).map(({ name }) => `- ${name}`);
  const gained = without(is.attachments, was.attachments).map(({ name }) => `+ ${name}`);

  const [first] = texts;
  const diff = first ? shortDiff(first.before, first.after) : shortDiff(was.html, is.html);
  // A footer may add its logo as an attachment, but never removes one.
  if (lost.length > 0 || (gained.length > 0 && !first)) {
    return bodyFinding("attachments", [...lost.slice(0, 4), ...gained.slice(0, 4)]);
  }
  if (!first) return diff.length > 0 ? bodyFinding("content", diff) : undefined;
  if (texts.every(({ before, after }) => appended(before, after))) {
    return bodyFinding("footer", diff);
  }
  const banner = texts.every(({ before, after }) => appended(before, after, "top"));
  return bodyFinding(banner ? "banner" : "content", diff);
}

/** Whether `after` is `before` with more lines at one end. */
function appended(before: string, after: string, where: "top" | "end" = "end"): boolean {
  const kept = before.trim();
  const whole = after.trim();
  if (whole.length <= kept.length) return false;
  if (kept === "") return true;
  return where === "end"
    ? whole.startsWith(kept) && /^[ \t]*[\r\n]/.test(whole.slice(kept.length))
    : whole.endsWith(kept) && whole.slice(0, -kept.length).endsWith("\n");
}

async function contentOf({ header, body }: Message): Promise<Content | undefined> {
  const { simpleParser } = await import("mailparser");
  const mime = header.filter((field) => /^(?:content-|mime-version)/.test(field.name));
  const options = { skipHtmlToText: true, skipTextToHtml: true, skipImageLinks: true };
  try {
    const mail = await simpleParser(Buffer.concat([serializeHeader(mime), body]), options);
    return {
      text: `${withLf(mail.text ?? "")}\n`,
      html: withLf(mail.html || ""),
      attachments: mail.attachments.map(({ filename, contentType, checksum }) => ({
        name: (filename ?? contentType).slice(0, 88),
        checksum,
      })),
    };
  } catch {
    // If the MIME exceeds the parser's limits, the caller compares the bytes instead.
    return undefined;
  }
}

function sameContent(was: Content, is: Content): boolean {
  const checksums = ({ attachments }: Content): string => attachments.map((a) => a.checksum).join();
  return was.text === is.text && was.html === is.html && checksums(was) === checksums(is);
}

function without<T extends { checksum: string }>(all: readonly T[], others: readonly T[]): T[] {
  const known = new Set(others.map(({ checksum }) => checksum));
  return all.filter(({ checksum }) => !known.has(checksum));
}

function encodingDiff(sent: Header, received: Header): string[] {
  const label = (header: Header): string =>
    `(${headerValue(header, "content-transfer-encoding")?.toLowerCase() ?? "7bit"})`;
  return shortDiff(label(sent), label(received));
}

function relaxedHash(body: Buffer): string {
  const hasher = new BodyHasher("relaxed/sha256");
  hasher.update(body);
  return hasher.digest().toString("hex");
}

/** Extracts the text between HTML tags, with each piece on its own line. */
function visibleText(html: string): string {
  const runs = html.split(/<[^<>]*>/).map((run) => run.trim());
  return `${runs.filter((run) => run !== "").join("\n")}\n`;
}

function withLf(text: string): string {
  return text.replace(/\r\r\n|\r\n?/g, "\n").trimEnd();
}

function withoutWhitespace(text: string): string {
  return text.replace(/[ \t\r\n]+/g, "");
}
