// Runs one mail transaction, from MAIL to the reply to the final dot. It reports the reply for each
// recipient, and leaves the caller to decide what that means.
import { MINUTE } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { Body } from "../../message/body.js";
import type { Envelope, EnvelopeRecipient } from "../../message/envelope.js";
import { hasEightBit } from "../../message/octets.js";
import { reply, type SmtpReply } from "../../message/smtp-reply.js";
import { mailDsnParameters, rcptDsnParameters, wireAddress } from "./commands.js";
import type { Connection } from "./connection.js";
import { DotStuffer } from "./dot-stuffing.js";

export interface OutgoingMessage {
  readonly envelope: Envelope;
  readonly header: Buffer;
  readonly body: Body;
  readonly eightBit: boolean;
  readonly utf8Header: boolean;
  /** Called just before the final dot. Returning false abandons the transaction. */
  mayFinish(): boolean;
  /**
   * Called if the message is 8-bit and the server offers no 8BITMIME. Gives undefined if the
   * message cannot be converted.
   */
  readonly toSevenBit?: () => Promise<ConvertedMessage | undefined>;
}

/** A 7-bit form of a message, for one transaction. */
export interface ConvertedMessage extends Pick<OutgoingMessage, "header" | "body" | "utf8Header"> {
  dispose(): void;
}

export interface StageReply {
  /**
   * The step that was answered. `unsent` means that we stopped. Only `dot` can have a 2xx reply.
   */
  readonly stage: "unsent" | "mail" | "rcpt" | "data" | "dot";
  readonly reply: SmtpReply;
  /**
   * Whether the server sent the reply. If it did not and the stage is `dot`, the server may still
   * deliver the message.
   */
  readonly remote: boolean;
}

// RFC 5321 §4.5.3.2.
const COMMAND_TIME = 5 * MINUTE;
const BLOCK_TIME = 3 * MINUTE;
const FINAL_DOT_TIME = 10 * MINUTE;

const LARGEST_WRITE = 256 * 1024;

/**
 * Gives a reply for each recipient. Afterwards the connection has either ended or is ready for
 * another transaction.
 */
export async function transact(
  connection: Connection,
  message: OutgoingMessage,
): Promise<StageReply[]> {
  const { recipients } = message.envelope;
  let converted: ConvertedMessage | undefined;
  if (message.eightBit && !connection.extensions.has("8BITMIME")) {
    try {
      converted = await message.toSevenBit?.();
    } catch (error) {
      const text = `The next hop offers no 8BITMIME, and the message could not be converted: ${causeOf(error)}`;
      return recipients.map(() => unsent(451, "4.6.5", text));
    }
  }
  try {
    const outgoing = converted ? { ...message, ...converted, eightBit: false } : message;
    return await send(connection, outgoing, recipients);
  } finally {
    converted?.dispose();
  }
}

async function send(
  connection: Connection,
  message: OutgoingMessage,
  recipients: readonly EnvelopeRecipient[],
): Promise<StageReply[]> {
  const rcpts = recipients.map((recipient) => rcptCommand(connection, recipient));
  const lines = rcpts.filter((rcpt) => typeof rcpt === "string");
  const mail = mailCommand(connection, message, lines.some(hasEightBit));
  if (typeof mail !== "string") return recipients.map(() => mail);
  if (lines.length === 0) return rcpts.filter((rcpt) => typeof rcpt !== "string");

  const [toMail, ...toRest] = await sendEnvelope(connection, mail, lines);
  const toData = toRest[lines.length];
  const taken = isPositive(toMail) && toRest.slice(0, lines.length).some(isPositive);
  let shared: StageReply;
  if (!isPositive(toMail)) shared = failure(connection, "mail", toMail);
  else if (taken && toData?.code === 354) shared = await sendContent(connection, message);
  else shared = failure(connection, "data", taken ? toData : undefined);
  if (shared.stage !== "dot") await abandon(connection, toData);

  let next = 0;
  return rcpts.map((rcpt) => {
    if (typeof rcpt !== "string") return rcpt;
    const toRcpt = toRest[next++];
    const own = isPositive(toMail) && toRcpt && !isPositive(toRcpt);
    return own ? failure(connection, "rcpt", toRcpt) : shared;
  });
}

function isPositive(said: SmtpReply | undefined): boolean {
  return said !== undefined && said.code < 300;
}

function unsent(code: number, status: string, text: string): StageReply {
  return { stage: "unsent", reply: reply(code, status, text), remote: false };
}

/** Builds the reply for a step that the server refused, answered wrongly, or never answered. */
function failure(connection: Connection, stage: StageReply["stage"], said?: SmtpReply): StageReply {
  if (said && said.code >= 400) return { stage, reply: said, remote: true };
  if (said) connection.cut(`the server answered ${said.code}, which makes no sense there`);
  const { cause = "no recipient was taken", reply: parting } = connection.ending ?? {};
  // A reply that came unasked may not be about this message, so it never causes a bounce.
  if (parting?.code === 421) return { stage, reply: parting, remote: true };
  const words = parting ? ` (${parting.code} ${parting.text})` : "";
  const when = stage === "dot" ? "No reply to the final dot" : "The message was not sent";
  return { stage, reply: reply(451, "4.4.2", `${when}: ${cause}${words}`), remote: false };
}

function mailCommand(
  { extensions }: Connection,
  { envelope, header, body, eightBit, utf8Header }: OutgoingMessage,
  utf8Recipients: boolean,
): string | StageReply {
  const sender = envelope.sender && wireAddress(envelope.sender);
  if (sender === undefined) return unsent(553, "5.1.7", "The sender's address is not valid");
  const utf8 = utf8Header || utf8Recipients || hasEightBit(sender);
  if (utf8 && !extensions.has("SMTPUTF8")) {
    const what = hasEightBit(sender) ? "sender's address" : "header";
    return unsent(553, "5.6.7", `The ${what} is not ASCII, and the next hop offers no SMTPUTF8`);
  }
  if (eightBit && !extensions.has("8BITMIME")) {
    return unsent(554, "5.6.3", "The body is 8-bit, and the next hop offers no 8BITMIME");
  }
  const size = header.length + body.size;
  const limit = Number(extensions.get("SIZE")?.[0]);
  if (limit > 0 && size > limit) {
    return unsent(552, "5.3.4", `The message has ${size} bytes, and the next hop takes ${limit}`);
  }
  let command = `MAIL FROM:<${sender}>`;
  if (extensions.has("SIZE")) command += ` SIZE=${size}`;
  if ((eightBit || utf8Header) && extensions.has("8BITMIME")) command += " BODY=8BITMIME";
  if (utf8) command += " SMTPUTF8";
  return extensions.has("DSN") ? command + mailDsnParameters(envelope) : command;
}

function rcptCommand(
  { extensions }: Connection,
  recipient: EnvelopeRecipient,
): string | StageReply {
  const address = wireAddress(recipient.address);
  if (address === undefined) return unsent(553, "5.1.3", "The address is not valid");
  if (hasEightBit(address) && !extensions.has("SMTPUTF8")) {
    return unsent(553, "5.6.7", "The address is not ASCII, and the next hop offers no SMTPUTF8");
  }
  return `RCPT TO:<${address}>${extensions.has("DSN") ? rcptDsnParameters(recipient) : ""}`;
}

/** Sends MAIL, each RCPT and DATA, and gives as many of their replies as came. */
function sendEnvelope(connection: Connection, mail: string, rcpts: string[]): Promise<SmtpReply[]> {
  if (!connection.extensions.has("PIPELINING")) return sendInTurn(connection, mail, rcpts);
  const group = `${mail}\r\n${rcpts.join("\r\n")}\r\nDATA\r\n`;
  return connection.exchange(group, rcpts.length + 2, COMMAND_TIME);
}

async function sendInTurn(
  connection: Connection,
  mail: string,
  rcpts: string[],
): Promise<SmtpReply[]> {
  const ask = (line: string): Promise<SmtpReply[]> =>
    connection.exchange(`${line}\r\n`, 1, COMMAND_TIME);
  const replies = await ask(mail);
  if (!isPositive(replies[0])) return replies;
  for (const rcpt of rcpts) replies.push(...(await ask(rcpt)));
  if (replies.slice(1).some(isPositive)) replies.push(...(await ask("DATA")));
  return replies;
}

/** Leaves the connection with no transaction open, or else ends it. */
async function abandon(connection: Connection, toData: SmtpReply | undefined): Promise<void> {
  // RFC 2920 §3.1: a server may answer DATA with 354 although it accepted no recipient. RSET would
  // then be read as content, so the connection is closed.
  const reset = toData?.code !== 354 && isPositive(await connection.command("RSET", MINUTE));
  if (!reset) connection.cut("the transaction could not be reset");
}

async function sendContent(connection: Connection, message: OutgoingMessage): Promise<StageReply> {
  const { header, body } = message;
  const stuffer = new DotStuffer();
  const last: Buffer[] = [];
  if (body.bytes && body.size <= LARGEST_WRITE) {
    last.push(stuffer.stuff(header), stuffer.stuff(body.bytes));
  } else {
    try {
      await stream(connection, message, stuffer);
    } catch (error) {
      return unsent(451, "4.3.0", `The message could not be read: ${causeOf(error)}`);
    }
  }
  if (connection.ending) return failure(connection, "data");
  if (!message.mayFinish()) return unsent(451, "4.3.0", "The attempt was cancelled");
  last.push(stuffer.end());
  const [said] = await connection.exchange(last, 1, FINAL_DOT_TIME);
  if (said && isPositive(said)) return { stage: "dot", reply: said, remote: true };
  return failure(connection, "dot", said);
}

async function stream(
  connection: Connection,
  { header, body }: OutgoingMessage,
  stuffer: DotStuffer,
): Promise<void> {
  await connection.write(stuffer.stuff(header), BLOCK_TIME);
  let size = 0;
  for await (const chunk of body.read()) {
    for (let at = 0; at < chunk.length; at += LARGEST_WRITE) {
      await connection.write(stuffer.stuff(chunk.subarray(at, at + LARGEST_WRITE)), BLOCK_TIME);
      if (connection.ending) return;
    }
    size += chunk.length;
  }
  // Fail before the final dot, or the server would accept part of a message as the whole.
  if (size !== body.size) throw new Error(`its body has ${size} bytes in place of ${body.size}`);
}
