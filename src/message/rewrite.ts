// Streams a body with some ranges replaced, and every other byte as it was.
import type { Body } from "./body.js";
import { type Header, serializeHeader } from "./header.js";
import { toCrlf } from "./line-ends.js";
import { CRLF } from "./octets.js";
import { allParts, type Part } from "./outline.js";

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

export interface Splice {
  readonly start: number;
  readonly end: number;
  /**
   * Called only when the output reaches this range, so that one replacement at a time is in memory.
   */
  replacement(): Chunks;
}

export interface PartEdit {
  readonly header?: Header;
  /** The new content, already in the transfer encoding that the header names. */
  readonly content?: () => Chunks;
}

/** The splices must be in order, and must not overlap. */
export async function* splice(
  body: Pick<Body, "read">,
  splices: readonly Splice[],
): AsyncGenerator<Buffer> {
  let position = 0;
  for (const next of splices) {
    yield* body.read(position, next.start);
    yield* next.replacement();
    position = next.end;
  }
  yield* body.read(position);
}

/**
 * Like `splice`, but also converts the line ends between the splices to CRLF. Each range is
 * converted separately, or a bare CR at its end would merge with a CRLF at the start of a
 * replacement.
 */
export function spliceWithCrlf(body: Body, splices: readonly Splice[]): AsyncGenerator<Buffer> {
  return splice({ read: (start, end) => toCrlf(body.read(start, end)) }, splices);
}

/** Replaces a part's header and the empty line after it, which is written even if it was missing. */
export function headerSplice(part: Part, header: () => Promise<Header>): Splice {
  return {
    start: part.headerStart,
    end: part.contentStart,
    async *replacement() {
      yield serializeHeader(await header());
    },
  };
}

/**
 * Applies edits to some parts of a message. If a part gets new content, edits to the parts inside
 * it are ignored.
 */
export async function rewriteParts(
  root: Part,
  body: Body,
  edits: ReadonlyMap<Part, PartEdit>,
): Promise<{ header: Header; content: AsyncIterable<Buffer> }> {
  const splices: Splice[] = [];
  const dropped = new Set<Part>();
  for (const part of allParts(root)) {
    const edit = edits.get(part);
    if (!edit || dropped.has(part)) continue;
    const { header, content } = edit;
    if (part !== root) splices.push(headerSplice(part, async () => header ?? part.header()));
    if (!content) continue;
    // An empty part shares one line end between its header and the next boundary.
    const shared = part !== root && part.end === part.contentStart;
    const replacement = async function* (): AsyncGenerator<Buffer> {
      yield* content();
      if (shared) yield CRLF;
    };
    splices.push({ start: part.contentStart, end: part.end, replacement });
    for (const inner of allParts(part)) dropped.add(inner);
  }
  return {
    header: edits.get(root)?.header ?? (await root.header()),
    content: splice(body, splices),
  };
}
