// Walks a message and hands each piece to an examiner, which may be in another thread. Only one
// part is in memory at a time. Values found before a time limit is reached still count.
import { asBuffer, gather, memoryBody, type Body } from "../message/body.js";
import { decodeWords } from "../message/encoded-words.js";
import { makeField, textField } from "../message/field.js";
import { fieldValue, type Header, type HeaderField } from "../message/header.js";
import type { MessageLimits } from "../message/limits.js";
import { outline, type Part } from "../message/outline.js";
import { parameterised, parameterText } from "../message/parameters.js";
import { rewriteParts, type PartEdit } from "../message/rewrite.js";
import { decodeContent, encodeContent, isEncoded } from "../message/transfer-encoding.js";
import { passesForMedia, START_SIZE } from "./content-kind.js";
import type { Span } from "./filter.js";
import type { Scan } from "./scanner.js";
import { countIn, emptyTally, mergeInto, Unreadable, type Tally } from "./tally.js";
import { applyEdits } from "./view.js";

/** The content of one part, with its transfer encoding undone. */
export interface Content {
  readonly bytes: Uint8Array;
  readonly type: string;
  readonly name: string;
  readonly charset?: string | undefined;
  /** RFC 3676: what a soft line break stands for, where the text is flowed. */
  readonly softBreak?: string | undefined;
  /** False for a part inside signed content, since a change would break that signature. */
  readonly writable: boolean;
}

export interface Examined {
  readonly tally: Tally;
  /** The rewritten content. `utf8` is set if the part's own character set could not hold it. */
  readonly redacted?: { readonly bytes: Uint8Array; readonly utf8: boolean } | undefined;
}

/** Either method may reject with `Unreadable`. */
export interface Examiner {
  /** The values in a text that the policy acts on. */
  text(text: string): Promise<Scan>;
  content(content: Content): Promise<Examined>;
}

export interface Message {
  readonly header: Header;
  readonly body: Body;
}

export interface Bounds {
  readonly limits: MessageLimits;
  /** The largest part that is read. */
  readonly maxSize: number;
}

export interface Inspection extends Tally {
  /** The Subject with each value replaced by its type. Empty where it could not be scanned. */
  readonly subject: string;
  /** The message with values replaced wherever that is possible. Absent if nothing was replaced. */
  readonly redacted?:
    | { readonly header: Header; readonly content: AsyncIterable<Buffer> }
    | undefined;
}

/**
 * Outlook copies the Subject into Thread-Topic, and repair renames a second Subject to
 * X-Original-Subject. No field here holds an address.
 */
const PROSE_FIELDS = new Set([
  "subject",
  "x-original-subject",
  "thread-topic",
  "comments",
  "content-description",
]);
const MEDIA = /^(?:image|audio|video|font)\/(?!svg)/;
/** Types that are not searched: signatures, and reports that consist of addresses. */
const NO_TEXT =
  /^(?:application\/(?:x-)?(?:pkcs7|pgp)-signature|message\/.*(?:-status|-notification|-report)$)/;

export async function inspectMessage(
  message: Message,
  examiner: Examiner,
  bounds: Bounds,
  writable = true,
): Promise<Inspection> {
  const root = await outline(message.header, message.body, bounds.limits);
  const walk = new Walk(message.body, examiner, bounds.maxSize);
  await walk.visit(root, writable);
  await walk.finish();
  const redacted =
    walk.edits.size > 0 ? await rewriteParts(root, message.body, walk.edits) : undefined;
  return { ...walk.tally, subject: walk.subject ?? "", redacted };
}

class Walk {
  readonly tally = emptyTally();
  readonly edits = new Map<Part, PartEdit>();
  subject: string | undefined;
  readonly #documents: { part: Part; writable: boolean }[] = [];
  readonly #body: Body;
  readonly #examiner: Examiner;
  readonly #maxSize: number;

  constructor(body: Body, examiner: Examiner, maxSize: number) {
    this.#body = body;
    this.#examiner = examiner;
    this.#maxSize = maxSize;
  }

  async visit(part: Part, writable: boolean): Promise<void> {
    const header = await part.header();
    await this.#attempt(() => this.#fields(part, header, writable));
    if (part.type === "multipart/encrypted") {
      this.tally.unreadable.add("encrypted");
    } else if (part.parts.length > 0) {
      for (const inner of part.parts) {
        await this.visit(inner, writable && part.type !== "multipart/signed");
      }
      await this.#attempt(() => this.#framing(part));
    } else if (!NO_TEXT.test(part.type) && part.end > part.contentStart) {
      if (part.type.startsWith("text/")) await this.#attempt(() => this.#leaf(part, writable));
      else if (!(await this.#isMedia(part))) this.#documents.push({ part, writable });
    }
  }

  /**
   * Decides by the first bytes, since a label may be wrong. The rest of a media file is not read.
   */
  async #isMedia({ type, encoding, contentStart, end }: Part): Promise<boolean> {
    if (!MEDIA.test(type)) return false;
    const encoded = this.#body.read(contentStart, Math.min(contentStart + 2 * START_SIZE, end));
    return passesForMedia({ type, name: "" }, await gather(decodeContent(encoded, encoding)));
  }

  /** Documents come last, so that a slow one cannot use up the time that the text needs. */
  async finish(): Promise<void> {
    for (const { part, writable } of this.#documents) {
      await this.#attempt(() => this.#leaf(part, writable));
    }
  }

  async #attempt(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      this.tally.unreadable.add(error.reason);
      countIn(
        this.tally,
        error.sighted.map((type) => ({ type })),
        false,
      );
    }
  }

  async #search(text: string, writable: boolean): Promise<Span[]> {
    if (text.trim() === "") return [];
    const { spans, failure } = await this.#examiner.text(text);
    if (failure) this.tally.unreadable.add("ph-eye");
    countIn(this.tally, spans, writable);
    return spans;
  }

  async #fields(part: Part, header: Header, writable: boolean): Promise<void> {
    let edited = header;
    for (const [index, field] of header.entries()) {
      if (!PROSE_FIELDS.has(field.name)) continue;
      const text = decodeWords(fieldValue(field));
      const spans = await this.#search(text, writable);
      if (
        part.role === "root" &&
        field.name === "subject" &&
        !this.tally.unreadable.has("ph-eye")
      ) {
        this.subject ??= applyEdits(
          text,
          spans.map((span) => ({ ...span, replacement: `[${span.type}]` })),
        );
      }
      if (spans.length === 0 || !writable) continue;
      const name = field.raw.toString("latin1", 0, field.name.length);
      edited = edited.with(index, textField(name, applyEdits(text, spans)));
      this.edits.set(part, { header: edited });
    }
    // Search the name without its extension, which would make a number look like an identifier.
    await this.#search(fileName(header).replace(/\.\w{1,8}$/, ""), false);
  }

  /** Searches the MIME preamble and epilogue. Mail programs hide them, but they are still sent. */
  async #framing({ contentStart, end, parts }: Part): Promise<void> {
    const before = await this.#read(this.#body.read(contentStart, parts[0]?.headerStart));
    const after = await this.#read(this.#body.read(parts.at(-1)?.end, end));
    await this.#search(
      `${before.toString()}\n${after.toString()}`.replace(/^(--|From ).*/gm, ""),
      false,
    );
  }

  async #leaf(part: Part, writable: boolean): Promise<void> {
    const header = this.edits.get(part)?.header ?? (await part.header());
    const { type, encoding, contentStart, end } = part;
    const parameters = parameterised(header, "content-type")?.parameters;
    const given = (name: string): string | undefined => parameters?.get(name)?.value.toLowerCase();
    const { tally, redacted } = await this.#examiner.content({
      bytes: await this.#read(decodeContent(this.#body.read(contentStart, end), encoding)),
      type,
      name: fileName(header),
      charset: given("charset"),
      softBreak: given("format") === "flowed" ? (given("delsp") === "yes" ? "" : " ") : undefined,
      writable,
    });
    mergeInto(this.tally, tally);
    if (!redacted) return;
    const content = memoryBody(asBuffer(redacted.bytes));
    this.edits.set(part, {
      header: redacted.utf8 ? labelledUtf8(header) : header,
      content: () =>
        isEncoded(encoding) ? encodeContent(content.read(), encoding) : content.read(),
    });
  }

  #read(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
    return gather(atMost(this.#maxSize, chunks));
  }
}

async function* atMost(limit: number, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of chunks) {
    if ((size += chunk.length) > limit) throw new Unreadable("size");
    yield chunk;
  }
}

function fileName(header: Header): string {
  const name =
    parameterised(header, "content-disposition")?.parameters.get("filename") ??
    parameterised(header, "content-type")?.parameters.get("name");
  return name ? parameterText(name) : "";
}

function labelledUtf8(header: Header): Header {
  const isType = (field: HeaderField): boolean => field.name === "content-type";
  const old = header.find(isType);
  const rest = (old ? fieldValue(old) : "text/plain").replace(/;\s*charset\*?\s*=[^;]*|;$/gi, "");
  const field = makeField("Content-Type", `${rest}; charset=utf-8`);
  return old ? header.with(header.indexOf(old), field) : [...header, field];
}
