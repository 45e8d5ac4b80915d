/** An SMTP reply: one that we give, one that we got, or one that stands for a failure to talk. */
export interface SmtpReply {
  readonly code: number;
  /** The enhanced status code of RFC 3463, such as `5.7.1`. */
  readonly status: string;
  /** One line, with neither code. */
  readonly text: string;
}

export function reply(code: number, status: string, text: string): SmtpReply {
  return { code, status, text };
}

export function formatReply({ code, status, text }: SmtpReply): string {
  return `${code} ${status} ${text}`;
}

/** Ends a submission from however deep, with the reply that the client is to get. */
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
