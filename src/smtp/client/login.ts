// SMTP AUTH (RFC 4954) by PLAIN, LOGIN and XOAUTH2.
import { MINUTE } from "../../base/clock.js";
import type { SmtpReply } from "../../message/smtp-reply.js";
import type { TokenSource } from "../../net/oauth/token-source.js";
import type { Connection } from "./connection.js";

export type Login =
  | { readonly user: string; readonly password: string; readonly mechanism?: string }
  | { readonly user: string; readonly tokens: TokenSource };

const LOGIN_TIME = 2 * MINUTE;

/** Enough of a line to know it by, where a server quotes only its start. */
const QUOTED_START = 12;

const base64 = (text: string): string => Buffer.from(text).toString("base64");

/** The mechanisms that a login can use, the better first. */
export function mechanismsFor(login: Login): string[] {
  if ("tokens" in login) return ["XOAUTH2"];
  return login.mechanism ? [login.mechanism] : ["PLAIN", "LOGIN"];
}

/** These give the server's last reply, or undefined where the connection ended first. */
export async function logInWithPassword(
  connection: Connection,
  mechanism: string,
  { user, password }: { readonly user: string; readonly password: string },
): Promise<SmtpReply | undefined> {
  if (mechanism === "PLAIN") {
    const response = base64(`\0${user}\0${password}`);
    // A server that overlooks the initial response asks for it.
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
  // Google gives its error as a further challenge, and the refusal once that is answered.
  return converse(connection, [...opening, ""]);
}

async function converse(connection: Connection, lines: string[]): Promise<SmtpReply | undefined> {
  let reply: SmtpReply | undefined;
  for (const line of lines) {
    reply = await connection.command(line, LOGIN_TIME);
    if (!reply) return undefined;
    // A server that quotes a line which it did not like would put the secret in our log.
    const secret = line.replace(/^AUTH \w+ ?/, "").slice(0, QUOTED_START);
    const at = secret ? reply.text.indexOf(secret) : -1;
    if (at >= 0) reply = { ...reply, text: `${reply.text.slice(0, at)}…` };
    if (reply.code !== 334) break;
  }
  return reply;
}
