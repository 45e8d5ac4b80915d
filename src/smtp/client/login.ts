// SMTP AUTH (RFC 4954) by PLAIN, LOGIN and XOAUTH2.
import { MINUTE } from "../../base/clock.js";
import type { SmtpReply } from "../../message/smtp-reply.js";
import type { TokenSource } from "../../net/oauth/token-source.js";
import type { Connection } from "./connection.js";

export type Login =
  | { readonly user: string; readonly password: string; readonly mechanism?: string }
  | { readonly user: string; readonly tokens: TokenSource };

const LOGIN_TIME = 2 * MINUTE;

/**
 * A server may quote only the start of a secret, so we search its reply for this many characters.
 */
const QUOTED_START = 12;

const base64 = (text: string): string => Buffer.from(text).toString("base64");

/** The mechanisms that a login can use, the better first. */
export function mechanismsFor(login: Login): string[] {
  if ("tokens" in login) return ["XOAUTH2"];
  return login.mechanism ? [login.mechanism] : ["PLAIN", "LOGIN"];
}

/** Gives the server's last reply, or undefined if the connection ended first. */
export async function logInWithPassword(
  connection: Connection,
  mechanism: string,
  { user, password }: { readonly user: string; readonly password: string },
): Promise<SmtpReply | undefined> {
  if (mechanism === "PLAIN") {
    const response = base64(`\0${user}\0${password}`);
    // The response is listed twice, because a server that ignores it in AUTH asks for it again.
    return converse(connection, [`AUTH PLAIN ${response}`, response]);
  }
  return converse(connection, ["AUTH LOGIN", base64(user), base64(password)]);
}

export async function logInWithToken(
  connection: Connection,
  user: string,
  token: string,
): Promise<SmtpReply | undefined> {
  // RFC 4954 §4: a response that would take AUTH past 512 bytes waits for the challenge.
  const response = base64(`user=${user}\x01auth=Bearer ${token}\x01\x01`);
  const opening = response.length > 497 ? ["AUTH XOAUTH2", response] : [`AUTH XOAUTH2 ${response}`];
  // Google sends its error as another challenge, and refuses only after an empty answer to that.
  return converse(connection, [...opening, ""]);
}

async function converse(connection: Connection, lines: string[]): Promise<SmtpReply | undefined> {
  let reply: SmtpReply | undefined;
  for (const line of lines) {
    reply = await connection.command(line, LOGIN_TIME);
    if (!reply) return undefined;
    // If the server quotes our line, cut the reply there so that the secret does not reach the log.
    const secret = line.replace(/^AUTH \w+ ?/, "").slice(0, QUOTED_START);
    const at = secret ? reply.text.indexOf(secret) : -1;
    if (at >= 0) reply = { ...reply, text: `${reply.text.slice(0, at)}…` };
    if (reply.code !== 334) break;
  }
  return reply;
}
