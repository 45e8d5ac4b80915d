// A token server may replace the refresh token at each use (RFC 6749 §6), and the one in the
// settings then stops working. The new token is kept in the store's shared state, for restarts and
// for other relays. It is encrypted with a key derived from the token in the settings. So a copy of
// the store reveals no credential, and a new token in the settings starts afresh.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";
import type { Log } from "../../base/log/log.js";
import { causeOf } from "../../base/problem.js";

/** The part of the queue's shared state that is needed here. */
export interface TokenState {
  get(key: string): Promise<{ readonly value: string } | undefined>;
  put(key: string, value: string): Promise<unknown>;
}

const CIPHER = "aes-256-gcm";
const NONCE = 12;
const TAG = 16;

export class RefreshTokens {
  readonly #state: TokenState;
  readonly #log: Log;
  readonly #name: string;
  readonly #key: Buffer;
  #newest: string;
  /** Whether we hold a newer token than the shared state does. */
  #unsaved = false;

  constructor(configured: string, state: TokenState, log: Log) {
    const derive = (use: string): Buffer => createHmac("sha256", configured).update(use).digest();
    this.#name = `oauth-refresh:${derive("name").toString("hex", 0, 16)}`;
    this.#key = derive("key");
    this.#newest = configured;
    this.#state = state;
    this.#log = log;
  }

  async newest(): Promise<string> {
    if (this.#unsaved) return this.#newest;
    try {
      const entry = await this.#state.get(this.#name);
      if (entry) this.#newest = this.#decrypt(entry.value);
    } catch (error) {
      this.#log.warn({ cause: causeOf(error) }, "cannot read the stored OAuth2 refresh token");
    }
    return this.#newest;
  }

  async keep(token: string): Promise<void> {
    this.#newest = token;
    try {
      await this.#state.put(this.#name, this.#signCopy(token));
      this.#unsaved = false;
    } catch (error) {
      this.#unsaved = true;
      this.#log.warn({ cause: causeOf(error) }, "cannot store the new OAuth2 refresh token");
    }
  }

  #signCopy(token: string): string {
    const nonce = randomBytes(NONCE);
    const cipher = createCipheriv(CIPHER, this.#key, nonce);
    const parts = [nonce, cipher.update(token), cipher.final(), cipher.getAuthTag()];
    return Buffer.concat(parts).toString("base64");
  }

  #decrypt(value: string): string {
    const encrypted = Buffer.from(value, "base64");
    const decipher = createDecipheriv(CIPHER, this.#key, encrypted.subarray(0, NONCE));
    decipher.setAuthTag(encrypted.subarray(-TAG));
    const parts = [decipher.update(encrypted.subarray(NONCE, -TAG)), decipher.final()];
    return Buffer.concat(parts).toString();
  }
}
