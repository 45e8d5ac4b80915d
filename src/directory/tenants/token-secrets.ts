// A tenant's token is 256 random bits. Nobody can guess one from its hash, so a quick hash is as
// safe as a slow one, and it lets the store find a token by its index.
import { createHash, randomBytes } from "node:crypto";

/** The prefix lets a secret scanner recognise a token that has leaked. */
export function newTokenSecret(): string {
  return `sp_${randomBytes(32).toString("hex")}`;
}

export function isTokenSecret(text: string): boolean {
  return /^sp_[\da-f]{64}$/.test(text);
}

export function hashOfToken(secret: string): string {
  return createHash("sha256").update(secret).digest("base64url");
}
