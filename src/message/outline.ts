// Finds the MIME structure of a body (RFC 2046), as byte ranges. Broken structure is read as mail
// readers read it, and is not an error. The only error is to exceed a limit.
import { type Body, gather } from "./body.js";
import { FieldCollector, isMboxLine, TELLING_LENGTH } from "./header-reader.js";
import { type Header, parseHeader } from "./header.js";
import { enforce, type MessageLimits } from "./limits.js";
import { LineCursor } from "./line-cursor.js";
import { withCrlf, withLastLineEnded } from "./line-ends.js";
import { CRLF, type Octets } from "./octets.js";
import { parameterised } from "./parameters.js";
import { encodingLabels, isEncoded } from "./transfer-encoding.js";

/** The message itself, a part of a multipart, or an attached message. */
export interface Part {
  readonly role: "root" | "part" | "attached";
  /** In lower case, such as `text/plain`. The default where none is declared. */
  readonly type: string;
  /** The Content-Transfer-Encoding in lower case, known or not. `7bit` where none is declared. */
  readonly encoding: string;
  /** Offsets in the body. The root's header lies outside it, so there both starts are 0. */
  readonly headerStart: number;
  readonly contentStart: number;
  /** The end of the content, before the line end that belongs to the next boundary. */
  readonly end: number;
  /**
   * The end of the content if it is binary. Its last bytes may be CRs, so the line end before the
   * boundary is assumed to be no longer than the one after the delimiter that opened the part.
   */
  readonly binaryEnd: number;
  /** Whether this is a multipart with the same boundary as a multipart that contains it. */
  readonly reusesBoundary: boolean;
  /** The parts of a multipart, or the one message that a part holds. A leaf has none. */
  readonly parts: readonly Part[];
  /**
   * Reads the part's header afresh on each call, so that an outline stays small however large the
   * headers are.
   */
  header(): Promise<Header>;
}

interface Delimiter {
  readonly boundary: Octets;
  readonly closes: boolean;
}

const MESSAGE_TYPES = new Set(["message/rfc822", "message/global", "message/news"]);

export async function outline(header: Header, body: Body, limits: MessageLimits): Promise<Part> {
  return new Outliner(body, limits).read("root", header, 0, "text/plain", 0);
}

/** Lists a part and all the parts inside it, in the order of the body. */
export function allParts(root: Part): Part[] {
  return [root, ...root.parts.flatMap(allParts)];
}

/** A quick test for whether a message has MIME parts. A yes may be wrong, but a no is certain. */
export function mayHaveParts(header: Header): boolean {
  const field = header.find(({ name }) => name === "content-type");
  return field !== undefined && /multipart|message/i.test(field.raw.toString("latin1"));
}

class Outliner {
  readonly #body: Body;
  readonly #limits: MessageLimits;
  readonly #cursor: LineCursor;
  /** The boundaries of the multiparts that we are in, each with how many of them use it. */
  readonly #open = new Map<Octets, number>();
  #count = 0;
  /** The size of the line end after the latest delimiter, and at least that of a CRLF. */
  #lineEndSize = CRLF.length;

  constructor(body: Body, limits: MessageLimits) {
    this.#body = body;
    this.#limits = limits;
    this.#cursor = new LineCursor(body);
  }

  /** Reads a part's content, and leaves the cursor on the delimiter that ends it. */
  async read(
    role: Part["role"],
    header: Header,
    headerStart: number,
    defaultType: string,
    depth: number,
  ): Promise<Part> {
    const contentStart = this.#cursor.position;
    const { type, boundary } = describe(header, defaultType);
    const [encoding = "7bit"] = encodingLabels(header);
    const reusesBoundary = boundary !== undefined && this.#open.has(boundary);
    let parts: Part[] = [];
    if (boundary !== undefined) {
      parts = await this.#readParts(boundary, type, depth + 1);
    } else if (MESSAGE_TYPES.has(type) && !isEncoded(encoding)) {
      parts = [await this.#readChild("attached", "text/plain", depth + 1)];
    }
    const end = Math.max(await this.#seekEnd(), parts.at(-1)?.end ?? contentStart);
    const reader = role === "root" ? given(header) : stored(this.#body, headerStart, contentStart);
    const binaryEnd = Math.max(end, this.#cursor.position - this.#lineEndSize);
    const offsets = { headerStart, contentStart, end, binaryEnd };
    return { role, type, encoding, ...offsets, reusesBoundary, parts, header: reader };
  }

  async #readParts(boundary: Octets, type: string, depth: number): Promise<Part[]> {
    const parts: Part[] = [];
    // RFC 2046 §5.1.5: the parts of a digest are messages unless they say otherwise.
    const defaultType = type === "multipart/digest" ? "message/rfc822" : "text/plain";
    const users = this.#open.get(boundary) ?? 0;
    this.#open.set(boundary, users + 1);
    // The delimiter of an enclosing multipart also ends this one, even if this one was never
    // closed.
    for (let at = await this.#seek(); at?.boundary === boundary; at = await this.#seek()) {
      const { line, size } = await this.#cursor.peekLine(TELLING_LENGTH);
      this.#cursor.advance(size);
      this.#lineEndSize = Math.max(size - line.length, CRLF.length);
      if (at.closes) break;
      parts.push(await this.#readChild("part", defaultType, depth));
    }
    if (users === 0) this.#open.delete(boundary);
    else this.#open.set(boundary, users);
    return parts;
  }

  async #readChild(role: Part["role"], defaultType: string, depth: number): Promise<Part> {
    enforce("mimeDepth", depth, this.#limits);
    enforce("mimeParts", (this.#count += 1), this.#limits);
    const first = await this.#cursor.peekLine(TELLING_LENGTH);
    if (role === "attached" && first.line.length < TELLING_LENGTH && isMboxLine(first.line)) {
      this.#cursor.advance(first.size);
    }
    const headerStart = this.#cursor.position;
    return this.read(role, await this.#readHeader(), headerStart, defaultType, depth);
  }

  async #readHeader(): Promise<Header> {
    const start = this.#cursor.position;
    const fields = new FieldCollector(this.#limits);
    for (;;) {
      let { line, size } = await this.#cursor.peekLine(TELLING_LENGTH);
      if (line === "") this.#cursor.advance(size);
      const isDelimiter = line.startsWith("--") && this.#delimiter(line.slice(2)) !== undefined;
      if (isDelimiter || !fields.accepts(line)) return fields.header();
      if (size > TELLING_LENGTH) {
        ({ line, size } = await this.#cursor.peekLine(this.#limits.headerSize));
      }
      this.#cursor.advance(size);
      enforce("headerSize", this.#cursor.position - start, this.#limits);
      fields.add(line);
    }
  }

  async #seekEnd(): Promise<number> {
    if (this.#open.size === 0) return this.#body.size;
    await this.#seek();
    return this.#cursor.endOfLastLine;
  }

  #seek(): Promise<Delimiter | undefined> {
    return this.#cursor.seekDashes((rest) => this.#delimiter(rest));
  }

  #delimiter(afterDashes: Octets): Delimiter | undefined {
    const text = withoutPadding(afterDashes);
    if (this.#open.has(text)) return { boundary: text, closes: false };
    const boundary = text.slice(0, -2);
    return text.endsWith("--") && this.#open.has(boundary) ? { boundary, closes: true } : undefined;
  }
}

function describe(header: Header, defaultType: string): { type: string; boundary?: Octets } {
  const declared = parameterised(header, "content-type");
  if (!declared) return { type: defaultType };
  // An invalid content type is read as text/plain (RFC 2045 §5.2).
  const type = /^[^/]{1,127}\/[^/]{1,127}$/.test(declared.value) ? declared.value : "text/plain";
  const boundary = type.startsWith("multipart/") ? declared.parameters.get("boundary") : undefined;
  return { type, boundary: boundary && withoutPadding(boundary.value) };
}

function withoutPadding(text: Octets): Octets {
  return text.replace(/(?<![ \t])[ \t]+$/, "");
}

function given(header: Header): Part["header"] {
  return async () => header;
}

function stored(body: Body, start: number, end: number): Part["header"] {
  return async () => {
    const block = withCrlf(await gather(body.read(start, end)));
    return parseHeader(withLastLineEnded(block));
  };
}
