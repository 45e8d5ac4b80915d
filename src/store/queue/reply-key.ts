// Decides which replies count as one in a summary.
import { reasonPattern } from "./filter.js";

/** Past this many kinds of reply, new ones are told apart by their codes alone. */
const KINDS_KEPT = 1000;

/** The length of `451 4.7.28`. */
const CODES = 10;

/**
 * The key under which to count a reply in `counted`. It leaves out the recipient, server address or
 * session id that the reply names. Replies with different prefixes are never counted together.
 */
export function replyKey(
  reply: string,
  counted: ReadonlyMap<string, unknown>,
  prefix = "",
): string {
  const key = prefix + reasonPattern(reply);
  return counted.has(key) || counted.size < KINDS_KEPT ? key : key.slice(0, prefix.length + CODES);
}
