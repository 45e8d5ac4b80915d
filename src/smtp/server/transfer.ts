import type { SmtpReply } from "../../message/smtp-reply.js";

/** How much content may be buffered before the handler has read it. */
const MOST_BYTES = 128 * 1024;
const MOST_PIECES = 64;

/** One message's content on its way to the handler, whether it comes by DATA or by BDAT. */
export class Transfer implements AsyncIterableIterator<Buffer> {
  /** The handler's answer. */
  readonly outcome: Promise<SmtpReply>;
  /** The handler's answer, once it has been given. */
  answer: SmtpReply | undefined;
  /** Bytes written, whether or not the handler took them. */
  size = 0;
  #queue: Buffer[] = [];
  #queued = 0;
  #ended = false;
  #unwanted = false;
  #failure: Error | undefined;
  #wakeReader: (() => void) | undefined;
  #wakeWriter: (() => void) | undefined;

  /** `handle` never rejects. */
  constructor(handle: (content: AsyncIterable<Buffer>) => Promise<SmtpReply>) {
    this.outcome = handle(this).then((answer) => {
      this.answer = answer;
      this.#discard();
      return answer;
    });
  }

  /** Returns a promise if the caller must wait before it reads more from the client. */
  write(bytes: Buffer): Promise<void> | undefined {
    this.size += bytes.length;
    if (this.#unwanted || bytes.length === 0) return undefined;
    this.#queue.push(bytes);
    this.#queued += bytes.length;
    this.#wakeReader?.();
    if (this.#queued <= MOST_BYTES && this.#queue.length <= MOST_PIECES) return undefined;
    return new Promise((resolve) => (this.#wakeWriter = resolve));
  }

  end(): void {
    this.#ended = true;
    this.#wakeReader?.();
  }

  /** Makes the handler's next read throw, unless the whole message has already arrived. */
  abort(failure: Error): void {
    if (this.#ended) return;
    this.#failure ??= failure;
    this.#discard();
  }

  async next(): Promise<IteratorResult<Buffer, undefined>> {
    for (;;) {
      if (this.#failure) throw this.#failure;
      const value = this.#queue.shift();
      if (value) {
        this.#queued -= value.length;
        if (this.#queue.length === 0) this.#wakeWriter?.();
        return { done: false, value };
      }
      // Throw instead of ending, so that the handler cannot take a partial message for a whole one.
      if (this.#unwanted) throw new Error("The rest of the message was discarded");
      if (this.#ended) return { done: true, value: undefined };
      await new Promise<void>((resolve) => (this.#wakeReader = resolve));
    }
  }

  return(): Promise<IteratorResult<Buffer, undefined>> {
    this.#discard();
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #discard(): void {
    this.#unwanted = true;
    this.#queue = [];
    this.#wakeReader?.();
    this.#wakeWriter?.();
  }
}
