// Makes the envelope and the message from what sendmail is given on standard input. Everything else,
// such as removing Bcc and adding Date, is left to the relay, which does it for all mail.
import { userInfo } from "node:os";
import { formatMailbox } from "../../message/address.js";
import { makeField } from "../../message/field.js";
import { HeaderReader } from "../../message/header-reader.js";
import { fieldValue, serializeHeader, type Header } from "../../message/header.js";
import { DEFAULT_LIMITS } from "../../message/limits.js";
import type { DropEnvelope } from "../../submission/pickup/drop-file.js";
import { addressesIn, type SendmailArguments } from "./arguments.js";
import { EX, SendmailFailure } from "./sysexits.js";

export async function readMessage(
  input: AsyncIterable<Buffer>,
  args: SendmailArguments,
): Promise<{ envelope: DropEnvelope; content: AsyncIterable<Buffer> }> {
  const source = (args.keepsDots ? input : upToLoneDot(input))[Symbol.asyncIterator]();
  const reader = new HeaderReader(DEFAULT_LIMITS, new Set());
  let bodyStart: Buffer | undefined;
  while (bodyStart === undefined) {
    const next = await source.next();
    bodyStart = next.done ? reader.end() : reader.push(next.value);
  }
  const header = reader.header();

  const named = [...args.recipients, ...(args.readsHeader ? recipientsIn(header) : [])];
  if (named.length === 0) {
    throw new SendmailFailure(EX.DATAERR, "The message has no recipient in To, Cc or Bcc.");
  }
  const { sender, notify, ret, envid } = args;
  const recipients = withoutRepeats(named).map((address) => ({ address, notify }));
  const start = Buffer.concat([serializeHeader(withFrom(header, args)), bodyStart]);
  async function* content(): AsyncGenerator<Buffer> {
    yield start;
    yield* { [Symbol.asyncIterator]: () => source };
  }
  return { envelope: { sender, recipients, ret, envid }, content: content() };
}

/** RFC 5322 §3.6.6: a message that is being sent on goes to its Resent- recipients alone. */
function recipientsIn(header: Header): string[] {
  const resent = header.filter(({ name }) => /^resent-(?:to|cc|bcc)$/.test(name));
  const fields =
    resent.length > 0 ? resent : header.filter(({ name }) => /^(?:to|cc|bcc)$/.test(name));
  return fields.flatMap((field) => addressesIn(fieldValue(field), "The recipient", EX.DATAERR));
}

/** Domains are compared without regard to case, and local parts exactly (RFC 5321 §2.4). */
function withoutRepeats(addresses: readonly string[]): string[] {
  const keyOf = (address: string): string => address.replace(/@[^@]*$/, (it) => it.toLowerCase());
  return [...new Map(addresses.map((address) => [keyOf(address), address])).values()];
}

/** The relay fills in a missing From with the envelope sender, but needs help with -F and `-f <>`. */
function withFrom(header: Header, { sender, fullName = "" }: SendmailArguments): Header {
  if (header.some(({ name }) => name === "from") || (fullName === "" && sender !== "")) {
    return header;
  }
  const from = formatMailbox({ name: fullName, address: sender || loginName() });
  return [makeField("From", from), ...header];
}

function loginName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a user id that has no name.
    return `${process.getuid?.()}`;
  }
}

/** Without -i, a line that holds only a dot ends the message, as when it is typed at a terminal. */
export async function* upToLoneDot(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  /** The start of a line that may yet turn out to be the lone dot. */
  let held = "";
  let isLineStart = true;
  for await (const chunk of input) {
    if (chunk.length === 0) continue;
    const text: string = (isLineStart ? "\n" : "x") + held + chunk.toString("latin1");
    const dot = text.search(/\n\.\r?\n/);
    if (dot >= 0) {
      yield Buffer.from(text.slice(1, dot + 1), "latin1");
      return;
    }
    held = /\n(\.\r?)$/.exec(text.slice(-3))?.[1] ?? "";
    isLineStart = held !== "" || text.endsWith("\n");
    yield Buffer.from(text.slice(1, text.length - held.length), "latin1");
  }
}
