// Plans the repair of a message, part by part. A part's header depends on its content, so the whole
// plan is made before anything is written. The plan holds byte ranges and functions, never content.
import { isAscii } from "node:buffer";
import type { Body } from "./body.js";
import { type ContentRepair, repairContent } from "./content-repair.js";
import { repairFields } from "./field-repair.js";
import { makeField } from "./field.js";
import type { Header } from "./header.js";
import type { MessageLimits } from "./limits.js";
import { toLegalLines } from "./line-ends.js";
import { toBytes } from "./octets.js";
import { allParts, outline, type Part } from "./outline.js";
import { parameterised } from "./parameters.js";
import type { Repairs } from "./repair.js";
import { headerSplice, type Splice } from "./rewrite.js";
import { scan } from "./scan.js";
import { claimsEightBit, encodingLabels, isEncoded, withEncoding } from "./transfer-encoding.js";

export interface RepairOptions {
  /** `force` also repairs inside multipart/signed, and so breaks an S/MIME or PGP signature. */
  readonly eightBit: "convert" | "keep" | "force";
  /**
   * Repairs inside multipart/signed if it holds binary content or an overlong line. SMTP cannot
   * carry those, so an MTA that delivers the message for us is free to change them.
   */
  readonly repairSignedBinary?: boolean;
  readonly limits: MessageLimits;
}

interface RepairPlan {
  readonly header: Header;
  /** Every change that the body needs, apart from its line ends. */
  readonly splices: readonly Splice[];
}

/** The planned repair of one range of the body. */
interface Outcome {
  readonly splices: Splice[];
  /** Whether the range will still have 8-bit bytes after the repair. */
  readonly eightBit: boolean;
  readonly repair?: ContentRepair;
}

export async function planRepair(
  header: Header,
  body: Body,
  options: RepairOptions,
  repairs: Repairs,
): Promise<RepairPlan> {
  const root = await outline(header, body, options.limits);
  const planner = new Planner(body, options, repairs);
  const content = await planner.content(root);
  return { header: planner.header(root, header, content), splices: content.splices };
}

class Planner {
  readonly #body: Body;
  readonly #keepEightBit: boolean;
  readonly #keepSigned: boolean;
  readonly #repairSignedBinary: boolean;
  /** The multipart/signed parts whose content is left as it is. */
  readonly #kept = new Set<Part>();
  readonly #repairs: Repairs;

  constructor(
    body: Body,
    { eightBit, repairSignedBinary = false }: RepairOptions,
    repairs: Repairs,
  ) {
    this.#body = body;
    this.#keepEightBit = eightBit === "keep";
    this.#keepSigned = eightBit !== "force";
    this.#repairSignedBinary = repairSignedBinary;
    this.#repairs = repairs;
  }

  async content(part: Part): Promise<Outcome> {
    // A multipart with no parts is repaired as text, unless it reuses a boundary. Encoding would
    // then hide its closing delimiter, and it would take over the later parts of its parent.
    if (part.parts.length === 0 && !part.reusesBoundary) return this.#leaf(part);
    if (this.#keepSigned && isSigned(part)) {
      // The content of multipart/signed is not re-encoded, because its own signature covers these
      // bytes with CRLF line ends (RFC 1847 §2.1).
      const { eightBit, nul, longLine } = await scan(this.#body.read(part.contentStart, part.end));
      if (!this.#repairSignedBinary || !(nul || longLine || hasBinaryLabel(part))) {
        this.#kept.add(part);
        return { splices: [], eightBit };
      }
    }
    const outcomes: Outcome[] = [];
    let position = part.contentStart;
    for (const inner of part.parts) {
      outcomes.push(await this.#framing(position, inner.headerStart), await this.#part(inner));
      position = inner.end;
    }
    outcomes.push(await this.#framing(position, part.end));
    return {
      splices: outcomes.flatMap((outcome) => outcome.splices),
      eightBit: outcomes.some((outcome) => outcome.eightBit),
    };
  }

  /**
   * Updates a part's header to describe its repaired content. Returns the same header if it needs
   * no change.
   */
  header(part: Part, header: Header, { eightBit, repair }: Outcome): Header {
    let mended = repair?.utf8 && part.type.startsWith("text/") ? withUtf8(header) : header;
    const labels = encodingLabels(header);
    if (repair?.encoding !== undefined) {
      if (labels.join() !== repair.encoding) mended = withEncoding(mended, repair.encoding);
      if (part.role !== "part") mended = withMimeVersion(mended);
    } else if (labels.some(claimsEightBit)) {
      const label = isEncoded(part.encoding) ? part.encoding : eightBit ? "8bit" : "7bit";
      if (labels.join() !== label) {
        this.#repairs.add("encoding-label");
        mended = withEncoding(mended, label);
      }
    }
    return this.#fields(part, mended);
  }

  #fields(part: Part, header: Header): Header {
    // An 8-bit boundary parameter is escaped only when its delimiter lines are, so that they still
    // match.
    const escapes = !this.#keepEightBit && !this.#kept.has(part);
    const mode = escapes ? "force" : this.#keepEightBit ? "keep" : "encode";
    if (part.role !== "root") return repairFields(header, mode, this.#repairs);
    return header.flatMap((field) =>
      field.name === "content-type" ? repairFields([field], mode, this.#repairs) : field,
    );
  }

  async #part(part: Part): Promise<Outcome> {
    const content = await this.content(part);
    const before = await part.header();
    const after = this.header(part, before, content);
    const eightBit = content.eightBit || after.some(({ raw }) => !isAscii(raw));
    // If the content's first bytes are rewritten, the header is written again too. That supplies
    // any missing empty line, without which the new content could be read as a field.
    const rewritten = content.splices[0]?.start === part.contentStart;
    if (after === before && !rewritten) return { splices: content.splices, eightBit };
    return { splices: [this.#headerSplice(part, content), ...content.splices], eightBit };
  }

  #headerSplice(part: Part, content: Outcome): Splice {
    return headerSplice(part, async () => this.header(part, await part.header(), content));
  }

  async #leaf(part: Part): Promise<Outcome> {
    const { contentStart: start, end } = part;
    const found = await scan(this.#body.read(start, part.binaryEnd));
    const type = parameterised(await part.header(), "content-type");
    const charset = type?.parameters.get("charset")?.value ?? "";
    const repair = await repairContent(this.#body, { part, charset, found }, this.#keepEightBit);
    if (!repair) return { splices: [], eightBit: found.eightBit };
    this.#repairs.add(repair.reason);
    return { splices: [{ start, end, replacement: repair.content }], eightBit: false, repair };
  }

  /** Plans the repair of the text between parts: the preamble, the delimiters and the epilogue. */
  async #framing(start: number, end: number): Promise<Outcome> {
    const found = await scan(this.#body.read(start, end));
    const eightBit = found.eightBit && this.#keepEightBit;
    if (!found.nul && !found.longLine && found.eightBit === eightBit) {
      return { splices: [], eightBit };
    }
    this.#repairs.add(found.longLine ? "long-line" : "8bit-text");
    const replacement = (): AsyncIterable<Buffer> =>
      toLegalLines(this.#body.read(start, end), this.#keepEightBit);
    return { splices: [{ start, end, replacement }], eightBit };
  }
}

function isSigned(part: Part): boolean {
  return part.type === "multipart/signed" && part.parts.length > 0;
}

function hasBinaryLabel({ parts }: Part): boolean {
  return parts.flatMap(allParts).some(({ encoding }) => encoding === "binary");
}

/** Adds MIME-Version if it is missing, because mail readers decode nothing without it. */
function withMimeVersion(header: Header): Header {
  if (header.some((field) => field.name === "mime-version")) return header;
  return [...header, makeField("MIME-Version", "1.0")];
}

/**
 * Declares the text to be UTF-8. Mail readers guess the character set of raw bytes, but assume that
 * encoded text is ASCII unless told otherwise.
 */
function withUtf8(header: Header): Header {
  const index = header.findIndex((field) => field.name === "content-type");
  const field = header[index];
  if (!field) return [...header, makeField("Content-Type", "text/plain; charset=utf-8")];
  const type = parameterised(header, "content-type");
  if (!type?.value.startsWith("text/") || type.parameters.has("charset")) return header;
  const text = field.raw.toString("latin1").replace(/(?<![;\t\r\n ])[;\t\r\n ]+$/, "");
  return header.with(index, { ...field, raw: toBytes(`${text};\r\n charset=utf-8\r\n`) });
}
