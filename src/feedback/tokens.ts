// A token identifies the recipient of one copy of a message, and only we can make or read one. The
// recipient is encrypted inside it, so it still works after the message has left history.
//
// The construction is SIV: an HMAC of the content is both the authentication tag and the counter
// for encrypting it. That needs no nonce, so one secret is safe for any number of tokens.
import { createCipheriv, createHmac, hkdfSync, randomBytes, timingSafeEqual } from "node:crypto";
import { formatReturnPath, parseReturnPath } from "../message/return-path.js";
import { parseQualifiedStream, qualifiedStream } from "../store/queue/tenant-stream.js";
import type { SharedState } from "../store/state/records.js";

/** One recipient of one message. */
export interface Addressee {
  readonly queueId: string;
  readonly stream: string;
  readonly tenant?: string;
  readonly address: string;
}

/** A token is valid for one purpose only, because scanners and proxies see unsubscribe links. */
type Purpose = "report" | "unsubscribe";

const SECRET = "feedback-secret";
const VERSION = 1;
const TAG_LENGTH = 16;
/** Content is padded to a multiple of this, so that nearly all tokens have one length. */
const BLOCK = 80;

export class Tokens {
  readonly #tagKey: Buffer;
  readonly #cipherKey: Buffer;

  constructor(secret: Buffer) {
    const keys = Buffer.from(hkdfSync("sha256", secret, "", "sealpost feedback tokens", 64));
    this.#tagKey = keys.subarray(0, 32);
    this.#cipherKey = keys.subarray(32);
  }

  make(purpose: Purpose, to: Addressee): string {
    const text = `${to.queueId} ${qualifiedStream(to)} ${to.address}`;
    const content = Buffer.alloc(Math.ceil(Buffer.byteLength(text) / BLOCK) * BLOCK);
    content.write(text);
    const tag = this.#tag(purpose, content);
    return Buffer.concat([Buffer.of(VERSION), tag, this.#mask(tag, content)]).toString("base64url");
  }

  /** Returns undefined unless the token is exactly what `make` gave for this purpose. */
  read(purpose: Purpose, token: string): Addressee | undefined {
    const bytes = Buffer.from(token, "base64url");
    // The decoder skips stray characters and spare bits, which would give a token other spellings.
    if (bytes.toString("base64url") !== token) return undefined;
    if (bytes[0] !== VERSION || bytes.length < 1 + TAG_LENGTH + BLOCK) return undefined;
    const tag = bytes.subarray(1, 1 + TAG_LENGTH);
    const content = this.#mask(tag, bytes.subarray(1 + TAG_LENGTH));
    if (!timingSafeEqual(tag, this.#tag(purpose, content))) return undefined;
    const [text = ""] = content.toString().split("\0", 1);
    const [queueId = "", stream = "", ...address] = text.split(" ");
    return { queueId, ...parseQualifiedStream(stream), address: address.join(" ") };
  }

  /** An address has no room for the recipient, so this token names the copy, and history the rest. */
  returnPath(queueId: string, host: string): string {
    return formatReturnPath({ queueId, tag: this.#returnTag(queueId) }, host);
  }

  /** Gives the queue id in an address that `returnPath` made, and undefined for any other. */
  readReturnPath(address: string): string | undefined {
    const token = parseReturnPath(address);
    if (!token) return undefined;
    const { queueId, tag } = token;
    return timingSafeEqual(Buffer.from(tag), Buffer.from(this.#returnTag(queueId)))
      ? queueId
      : undefined;
  }

  #returnTag(queueId: string): string {
    return this.#tag("return-path", Buffer.from(queueId)).toString("hex", 0, 10);
  }

  #tag(purpose: Purpose | "return-path", content: Buffer): Buffer {
    const hmac = createHmac("sha256", this.#tagKey).update(`${purpose}\0`).update(content);
    return hmac.digest().subarray(0, TAG_LENGTH);
  }

  #mask(tag: Buffer, bytes: Buffer): Buffer {
    return createCipheriv("aes-256-ctr", this.#cipherKey, tag).update(bytes);
  }
}

const known = new WeakMap<SharedState, Tokens>();

/** Loads the queue's token secret, creating it on first use. The secret never expires. */
export async function tokensOf(state: SharedState): Promise<Tokens> {
  const tokens = known.get(state) ?? new Tokens(await secretIn(state));
  known.set(state, tokens);
  return tokens;
}

async function secretIn(state: SharedState): Promise<Buffer> {
  const stored = await state.get(SECRET);
  if (stored) return Buffer.from(stored.value, "base64");
  // Where two relays race, one write wins, and both go on to read that one.
  await state.put(SECRET, randomBytes(32).toString("base64"), { ifVersion: 0 });
  return secretIn(state);
}
