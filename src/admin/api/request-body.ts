// A request's body, read once and within bounds: as it streams, or whole as JSON.
import type { IncomingMessage } from "node:http";
import type { z } from "zod";
import { SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { Refusal } from "../../message/smtp-reply.js";
import { checkInput } from "./check-input.js";
import { Failure, retryAfter } from "./failure.js";

const MIB = 1024 * 1024;

/** What all the requests in hand are holding in memory. */
export interface Buffered {
  bytes: number;
}

/** One request may always have its own limit. Others beside it must fit in this. */
const MOST_BUFFERED = 128 * MIB;

export class RequestBody {
  readonly #incoming: IncomingMessage;
  readonly #buffered: Buffered;
  #source: AsyncIterator<Buffer, unknown> | undefined;
  #held = 0;

  constructor(incoming: IncomingMessage, buffered: Buffered) {
    this.#incoming = incoming;
    this.#buffered = buffered;
  }

  /** In lower case, with no parameters. */
  get mediaType(): string {
    return this.#incoming.headers["content-type"]?.split(";")[0]?.trim().toLowerCase() ?? "";
  }

  /** 0 where the client has not said. */
  get declaredSize(): number {
    return Number(this.#incoming.headers["content-length"] ?? 0);
  }

  /** Throws what `tooLarge` makes, at once where the declared size is past `most`. */
  chunks(most: number, tooLarge: () => Error = () => overLimit(most)): AsyncGenerator<Buffer> {
    if (this.declaredSize > most) throw tooLarge();
    const encoding = this.#incoming.headers["content-encoding"] ?? "identity";
    if (encoding !== "identity") {
      throw new Failure(415, "media-type", "Send the body as it is, with no Content-Encoding.");
    }
    return this.#read(most, tooLarge);
  }

  /** Gathers chunks, within the memory that all requests share. */
  async gather(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
    const kept: Buffer[] = [];
    for await (const chunk of chunks) {
      kept.push(chunk);
      this.#held += chunk.length;
      this.#buffered.bytes += chunk.length;
      if (this.#buffered.bytes > Math.max(MOST_BUFFERED, this.#held)) {
        const text = "Too many large requests are in hand. Try again in a moment.";
        throw new Failure(503, "busy", text, retryAfter(5 * SECOND));
      }
    }
    return Buffer.concat(kept);
  }

  async json<Schema extends z.ZodType>(schema: Schema, most = MIB): Promise<z.output<Schema>> {
    return parseJson(schema, await this.gather(this.chunks(most)));
  }

  /** Reads on to the end. Many clients listen only once they have sent everything. */
  async discard(most: number): Promise<void> {
    if (this.declaredSize > most) return;
    try {
      const rest = this.#read(most, () => overLimit(most));
      while (!(await rest.next()).done);
    } catch {
      // The answer is already decided.
    }
  }

  async release(): Promise<void> {
    this.#buffered.bytes -= this.#held;
    this.#held = 0;
    await this.#source?.return?.();
  }

  async *#read(most: number, tooLarge: () => Error): AsyncGenerator<Buffer> {
    // The socket must outlive the reading, to carry the answer.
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

/** No body stands for `{}`. A byte-order mark is dropped. */
export function parseJson<Schema extends z.ZodType>(
  schema: Schema,
  bytes: Buffer,
): z.output<Schema> {
  let value: unknown;
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    value = text.trim() === "" ? {} : JSON.parse(text);
  } catch (error) {
    const fault =
      error instanceof SyntaxError
        ? `is not JSON: ${causeOf(error)}`
        : "is not UTF-8. In PowerShell, give -ContentType 'application/json; charset=utf-8'";
    throw new Failure(400, "bad-request", `The body ${fault}.`);
  }
  return checkInput(schema, value);
}
