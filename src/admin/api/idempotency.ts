// A client that gets no response cannot know whether its message was stored. With an
// Idempotency-Key it can safely repeat the request. The key is committed in the same transaction as
// the message, so a crash leaves both or neither.
import { createHash } from "node:crypto";
import { DAY } from "../../base/clock.js";
import { Problem } from "../../base/problem.js";
import type { SharedState } from "../../store/state/records.js";
import type { Batch } from "../../store/store.js";
import { refusalFor } from "../../submission/refusals.js";
import { Failure } from "./failure.js";
import type { Call } from "./route.js";

interface Remembered {
  readonly request: string;
  readonly answer: unknown;
}

/** Returns undefined if the request has no Idempotency-Key. */
export function idempotencyOf(
  { connection, holder }: Call,
  state: SharedState,
  terms: unknown,
): Idempotency | undefined {
  const key = connection.incoming.headersDistinct["idempotency-key"]?.join();
  return key === undefined
    ? undefined
    : new Idempotency(state, holder?.rights.user ?? "", key, terms);
}

export class Idempotency {
  readonly #state: SharedState;
  readonly #key: string;
  readonly #request = createHash("sha256");

  /**
   * Keys are kept apart by `owner`, the token's name, which is `TENANT/NAME` for a tenant's token.
   * `terms` is the request without its body.
   */
  constructor(state: SharedState, owner: string, header: string, terms: unknown) {
    // The IETF's draft puts the key in quotes, but most clients do not. Accept both.
    const key = header.replace(/^"(.*)"$/, "$1");
    if (!/^[ -~]{1,256}$/.test(key)) {
      throw new Problem("Idempotency-Key must be 1 to 256 ASCII characters, such as a UUID.");
    }
    this.#state = state;
    // A tenant's token may have a colon in its name, which must not pass for the start of the key.
    this.#key = `idempotency:${owner.replace(/[%:]/g, encodeURIComponent)}:${key}`;
    this.#request.update(JSON.stringify(terms));
  }

  /** Hashes the body as it passes, so that a repeated request can be compared with the first. */
  async *watch(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      this.#request.update(chunk);
      yield chunk;
    }
  }

  /** The entry to commit with the message. Call it after the whole body has passed `watch`. */
  once(answer: unknown): Batch["once"] {
    const remembered: Remembered = { request: this.#digest(), answer };
    return { key: this.#key, value: JSON.stringify(remembered), keepFor: DAY };
  }

  /**
   * Returns the response that this key got before, if any. It first reads the rest of the body, and
   * throws if the request differs from the earlier one.
   */
  async earlierAnswer(rest?: AsyncGenerator<Buffer>): Promise<unknown> {
    const entry = await this.#state.get(this.#key).catch((error: unknown) => {
      throw refusalFor(error);
    });
    if (!entry) return undefined;
    if (rest) while (!(await rest.next()).done);
    const { request, answer } = JSON.parse(entry.value) as Remembered;
    if (request === this.#digest()) return answer;
    const text = "That Idempotency-Key was used for another message. Give each one a new key.";
    throw new Failure(422, "idempotency-key", text);
  }

  #digest(): string {
    return this.#request.copy().digest("base64url");
  }
}
