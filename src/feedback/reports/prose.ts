// Reads a bounce that has no machine-readable part, as Exim, qmail and many gateways write them. It
// is used only for mail that came to a return path, whose token has already said whom it is about.
// When in doubt this finds no failure, and the report is just noted in history.
import type { Delivery } from "./fields.js";

/** The line after which the returned message begins. Its words are not the server's. */
const RETURNED_COPY =
  /^(?:[ \t]*-{2,}.*(?:copy of|original message|returned message|message header)|original message headers|received:|return-path:)/im;

const STILL_TRYING =
  /\bdelayed\b|\bwarning\b|not yet been delivered|will (?:be )?(?:retr|continue|keep)|still (?:being )?(?:try|retr)/i;
const GIVEN_UP =
  /permanent(?:ly)? (?:error|fail|fatal)|given up|undeliverable|(?:could not|couldn't|cannot) be delivered|delivery (?:has )?failed/i;

/** An SMTP reply, with the indented lines that continue it. */
const REPLY = /(?<![\w.:-])5[0-5]\d[ -].*(?:\n(?:[ \t]+|5\d\d[ -])\S.*)*/;
const STATUS = /(?<![\d.])5\.\d\.\d{1,3}(?!\.?\d)/;
const ADDRESS = /[^\s<>()"':;,@]{1,64}@[a-z\d.-]{1,253}[a-z\d]/i;

/** `recipient` is the first address that the text names, which is the one that failed. */
export function failureInProse(whole: string): Delivery | undefined {
  const [text = ""] = whole.replaceAll("\r", "").split(RETURNED_COPY, 1);
  const reply = REPLY.exec(text)?.[0];
  if (STILL_TRYING.test(text) || !(reply ?? GIVEN_UP.test(text))) return undefined;
  return {
    recipient: ADDRESS.exec(text)?.[0],
    action: "failed",
    status: STATUS.exec(reply ?? text)?.[0] ?? "5.0.0",
    diagnostic: (reply ?? text).replace(/\s+/g, " ").trim(),
  };
}
