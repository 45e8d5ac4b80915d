// Reads a request's body once, with a limit on its size: as a stream, or whole as JSON.
import type { IncomingMessage } from "node:http";
import type { z } from "zod";
import { SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { Refusal } from "../../message/smtp-reply.js";
import { checkInput } from "./check-input.js";
import { Failure, retryAfter } from "./failure.js";

const MIB = 1024 * 1024;

/** The bytes that all requests in progress hold in memory, together. */
export interface Buffered {
  bytes: number;
}

/** The limit on `Buffered`. A request that is alone may exceed it, up to its own limit. */
const MOST_BUFFERED = 128 * MIB;

export class RequestBody {
  /** What `json` returned, for the audit log. */
  parsed: unknown;
  readonly #incoming: IncomingMessage;
  readonly #buffered: Buffered;
  #source: AsyncIterator<Buffer, unknown> | undefined;
  #held = 0;

  constructor(incoming: IncomingMessage, buffered: Buffered) {
    this.#incoming = incoming;
    this.#buffered = buffered;
  }

  /** The Content-Type in lower case, without parameters. */
  get mediaType(): string {
    return this.#incoming.headers["content-type"]?.split(";")[0]?.trim().toLowerCase() ?? "";
  }

  /** The Content-Length, or 0 if there is none. */
  get declaredSize(): number {
    return Number(this.#incoming.headers["content-length"] ?? 0);
  }

  /**
   * Streams the body. Throws `tooLarge()` past `most` bytes, or at once if Content-Length is over.
   */
  chunks(most: number, tooLarge: () => Error = () => overLimit(most)): AsyncGenerator<Buffer> {
    if (this.declaredSize > most) throw tooLarge();
    const encoding = this.#incoming.headers["content-encoding"] ?? "identity";
    if (encoding !== "identity") {
      throw new Failure(415, "media-type", "Send the body as it is, with no Content-Encoding.");
    }
    return this.#read(most, tooLarge);
  }

  /** Collects chunks into one buffer, which counts against the memory that all requests share. */
  async gather(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
    const kept: Buffer[] = [];
    for await (const chunk of chunks) {
      kept.push(chunk);
      this.#held += chunk.length;
      this.#buffered.bytes += chunk.length;
      if (this.#buffered.bytes > Math.max(MOST_BUFFERED, this.#held)) {
        const text = "Too many large requests are in progress. Try again in a moment.";
        throw new Failure(503, "busy", text, retryAfter(5 * SECOND));
      }
    }
    return Buffer.concat(kept);
  }

  async json<Schema extends z.ZodType>(schema: Schema, most = MIB): Promise<z.output<Schema>> {
    const parsed = parseJson(schema, await this.gather(this.chunks(most)));
    this.parsed = parsed;
    return parsed;
  }

  /**
   * Reads and drops the rest of the body. Many clients read no response until they have sent all.
   */
  async discard(most: number): Promise<void> {
    if (this.declaredSize > most) return;
    try {
      const rest = this.#read(most, () => overLimit(most));
      while (!(await rest.next()).done);
    } catch {
      // The response is already decided, so an error here changes nothing.
    }
  }

  async release(): Promise<void> {
    this.#buffered.bytes -= this.#held;
    this.#held = 0;
    await this.#source?.return?.();
  }

  async *#read(most: number, tooLarge: () => Error): AsyncGenerator<Buffer> {
    // The socket must stay open after the reading stops, to carry the response.
    this.#source ??= this.#incoming.iterator({ destroyOnReturn: false }) as AsyncIterator<Buffer>;
    const source = this.#source;
    for (let size = 0; ;) {
      const next = await source.next().catch(clientLeft);
      if (next.done) return;
      if ((size += next.value.length) > most) throw tooLarge();
      yield next.value;
    }
  }
}

function clientLeft(): never {
  throw new Refusal("client-left", 451, "4.4.2", "The client left before the end of its request");
}

function overLimit(most: number): Failure {
  return new Failure(413, "size", `The request is larger than ${most} bytes.`);
}

/** Parses and checks a JSON body. An empty body means `{}`, and a byte-order mark is ignored. */
export function parseJson<Schema extends z.ZodType>(
  schema: Schema,
  bytes: Buffer,
): z.output<Schema> {
  return checkInput(schema, readJson(bytes));
}

/** Parses a JSON body as `parseJson` does, and leaves the check to the caller. */
export function readJson(bytes: Buffer): unknown {
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    return text.trim() === "" ? {} : JSON.parse(text);
  } catch (error) {
    const fault =
      error instanceof SyntaxError
        ? `is not JSON: ${causeOf(error)}`
        : "is not UTF-8. In PowerShell, give -ContentType 'application/json; charset=utf-8'";
    throw new Failure(400, "bad-request", `The body ${fault}.`);
  }
}
