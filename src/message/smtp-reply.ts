/**
 * An SMTP reply that we send or receive, or one that we make up to describe a failed connection.
 */
export interface SmtpReply {
  readonly code: number;
  /** The enhanced status code of RFC 3463, such as `5.7.1`. */
  readonly status: string;
  /** The text on one line, without the two codes. */
  readonly text: string;
}

export function reply(code: number, status: string, text: string): SmtpReply {
  return { code, status, text };
}

export function formatReply({ code, status, text }: SmtpReply): string {
  return `${code} ${status} ${text}`;
}

/** A reply's text goes into the queue, the log and perhaps a bounce, so its length is limited. */
const LONGEST_TEXT = 900;

/** Makes a server's words safe to keep as a reply's text: one line, of limited length. */
export function replyText(text: string): string {
  return text
    .slice(0, LONGEST_TEXT)
    .replace(/[\p{Cc}\p{Cs}\u2028\u2029]+/gu, " ")
    .trim();
}

/** Thrown by any step of submission to refuse a message. It carries the reply for the client. */
export class Refusal extends Error {
  override name = "Refusal";
  readonly reply: SmtpReply;
  /** One of a fixed set of words, such as `size` or `from-domain`, for logs and metrics. */
  readonly reason: string;

  constructor(reason: string, code: number, status: string, text: string) {
    super(`${code} ${status} ${text}`);
    this.reason = reason;
    this.reply = reply(code, status, text);
  }
}
