import { Refusal, reply, type SmtpReply } from "../../message/smtp-reply.js";
import { DotDecoder } from "./dot-decoder.js";
import { Transfer } from "./transfer.js";
import type { Watchdog } from "./watchdog.js";
import type { Wire } from "./wire.js";

/**
 * SMTP can refuse a message only at its end, and a client that is cut off sends it again. So we
 * keep reading past the size limit, by the limit again or by this many bytes, whichever is more.
 */
const LEAST_GRACE = 16 * 2 ** 20;

/** A smaller piece is copied, so that it does not keep its whole read buffer in memory. */
const SMALL_PIECE = 4096;

function unfinished(): Refusal {
  return new Refusal("client-left", 421, "4.4.2", "The client did not finish its message");
}

/** Where a message's bytes come from. */
export interface ContentSource {
  readonly wire: Wire;
  readonly watchdog: Watchdog;
  /** Records a refusal that no handler made. */
  note(refusal: Refusal): void;
  hangUp(last: SmtpReply): void;
}

/** The function that reads and answers a message, or a reply that refuses it unread. */
export type ContentHandler = SmtpReply | ((content: AsyncIterable<Buffer>) => Promise<SmtpReply>);

export function tooLarge(limit: number): Refusal {
  const text = `The message is over ${limit} bytes (limits.messageSize)`;
  return new Refusal("size", 552, "5.3.4", text);
}

/**
 * Reads one message, by DATA or in BDAT chunks. A refused message is still read to its end, so that
 * its content is never mistaken for commands.
 */
export class Reception {
  readonly #source: ContentSource;
  readonly #limit: number;
  readonly #transfer: Transfer;
  /** A refusal by the server itself. It overrides the handler's answer. */
  #refused: SmtpReply | undefined;

  constructor(source: ContentSource, limit: number, handler: ContentHandler) {
    this.#source = source;
    this.#limit = limit;
    this.#refused = typeof handler === "function" ? undefined : handler;
    this.#transfer = new Transfer(typeof handler === "function" ? handler : async () => handler);
    source.watchdog.contentBegins();
  }

  /** The reply that has refused the message, where one has. */
  get refusal(): SmtpReply | undefined {
    const { answer } = this.#transfer;
    return this.#refused ?? (answer && answer.code >= 400 ? answer : undefined);
  }

  /** Reads to the final dot, and gives the reply. */
  async data(): Promise<SmtpReply> {
    const decoder = new DotDecoder();
    for (;;) {
      const { content, rest } = decoder.decode(await this.#read());
      if (rest) this.#source.wire.unread(rest);
      this.#expect(content.length);
      const taken = this.#transfer.write(content);
      if (taken) await taken;
      if (rest) return this.#finish();
    }
  }

  /** Reads a chunk to its end, whatever the reply is to be (RFC 3030 §2). */
  async chunk(size: number, last: boolean): Promise<SmtpReply> {
    this.#expect(size);
    for (let left = size; left > 0;) {
      const bytes = await this.#read();
      const piece = bytes.subarray(0, left);
      this.#source.wire.unread(bytes.subarray(piece.length));
      left -= piece.length;
      const taken = this.#transfer.write(piece.length < SMALL_PIECE ? Buffer.from(piece) : piece);
      if (taken) await taken;
    }
    return last ? this.#finish() : (this.refusal ?? reply(250, "2.0.0", `${size} bytes received`));
  }

  /** Makes the handler's read of an unfinished message throw. Resolves once the handler is done. */
  abandon(cause?: Refusal): Promise<unknown> {
    this.#source.watchdog.contentEnds();
    if (!this.#transfer.answer) this.#transfer.abort(cause ?? unfinished());
    return this.#transfer.outcome;
  }

  async #read(): Promise<Buffer> {
    const { wire, watchdog } = this.#source;
    watchdog.waitFor("client");
    const bytes = await wire.read();
    if (!bytes) throw unfinished();
    watchdog.waitFor("handler");
    return bytes;
  }

  #expect(more: number): void {
    const excess = this.#transfer.size + more - this.#limit;
    if (excess <= 0) return;
    const refusal = this.refusal ?? this.#refuseForSize();
    if (excess <= Math.max(this.#limit, LEAST_GRACE)) return;
    this.#source.hangUp(refusal);
    throw unfinished();
  }

  #refuseForSize(): SmtpReply {
    const refusal = tooLarge(this.#limit);
    this.#refused = refusal.reply;
    this.#transfer.abort(refusal);
    return refusal.reply;
  }

  async #finish(): Promise<SmtpReply> {
    this.#source.watchdog.contentEnds();
    this.#transfer.end();
    const answer = await this.#transfer.outcome;
    return this.#refused ?? answer;
  }
}
