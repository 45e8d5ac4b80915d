import { reply, replyText, type SmtpReply } from "../../message/smtp-reply.js";

const CODE = /^[2-5]\d\d(?:[ -]|$)/;
const STATUS = /^[245](\.\d{1,3}\.\d{1,3})(?!\.?\d)/;

/** Reads the lines of one reply, joined by LF. Undefined where they are not SMTP. */
export function parseReply(raw: string): SmtpReply | undefined {
  // RFC 5321 §4.2.1 requires the same code on every line. If they differ, the last one counts.
  const last = raw.slice(raw.lastIndexOf("\n") + 1);
  if (!CODE.test(last)) return undefined;
  // RFC 2034 §4: the enhanced code repeats on each line, and its class matches the reply code's.
  const detail = STATUS.exec(raw.slice(4))?.[1] ?? ".0.0";
  const text = last === raw ? wordsOf(raw) : raw.split("\n").map(wordsOf).join(" ");
  return reply(Number(last.slice(0, 3)), last.charAt(0) + detail, replyText(text));
}

function wordsOf(line: string): string {
  return line.slice(4).replace(STATUS, "").trim();
}

/** The keywords of an EHLO reply, in capitals, each with its parameters. */
export function parseExtensions(raw: string): Map<string, string[]> {
  const extensions = new Map<string, string[]>();
  for (const line of raw.toUpperCase().split("\n").slice(1)) {
    // Old servers also announce `AUTH=LOGIN`.
    const [keyword = "", ...parameters] = line
      .slice(4)
      .trim()
      .split(/[\s=]+/);
    const known = extensions.get(keyword);
    if (known) known.push(...parameters);
    else extensions.set(keyword, parameters);
  }
  return extensions;
}
