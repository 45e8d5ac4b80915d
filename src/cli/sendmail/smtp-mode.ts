// `sendmail -bs`: SMTP on standard input and output, as Symfony Mailer and Alpine speak it. Each
// message goes to the drop folder, and gets its 250 once it is on disk.
import { hostname } from "node:os";
import type { Envelope, EnvelopeRecipient } from "../../message/envelope.js";
import { toCrlf } from "../../message/line-ends.js";
import { CR, LF } from "../../message/octets.js";
import { Refusal } from "../../message/smtp-reply.js";
import { DotDecoder } from "../../smtp/server/dot-decoder.js";
import { parsePath, recipientOf, senderOf } from "../../smtp/server/path.js";
import { EX, SendmailFailure } from "./sysexits.js";

type Store = (envelope: Envelope, content: AsyncIterable<Buffer>) => Promise<string>;

const LONGEST_COMMAND = 4096;
const MOST_RECIPIENTS = 1000;
const EXTENSIONS = ["PIPELINING", "8BITMIME", "SMTPUTF8", "DSN", "ENHANCEDSTATUSCODES"];
const OK = "250 2.0.0 OK";

/** Reads commands and messages from one stream, keeping whatever a pipelining client sent early. */
class Input {
  readonly #source: AsyncIterator<Buffer>;
  #unread: Buffer = Buffer.alloc(0);
  /** Present from DATA until the final dot. */
  #decoder: DotDecoder | undefined;

  constructor(source: AsyncIterable<Buffer>) {
    this.#source = source[Symbol.asyncIterator]();
  }

  /** The next command without its line end, or undefined at the end of the input. */
  async command(): Promise<Buffer | undefined> {
    for (;;) {
      const end = this.#unread.indexOf(LF);
      if ((end < 0 ? this.#unread.length : end) > LONGEST_COMMAND) {
        throw new SendmailFailure(EX.DATAERR, `A command is over ${LONGEST_COMMAND} bytes long.`);
      }
      if (end >= 0) {
        const line = this.#unread.toString("latin1", 0, end).replace(/\r$/, "");
        this.#unread = this.#unread.subarray(end + 1);
        return Buffer.from(line, "latin1");
      }
      if (!(await this.#fill())) return undefined;
    }
  }

  beginMessage(): void {
    this.#decoder = new DotDecoder();
  }

  /** Yields what is left of the message, and throws if the input ends before the final dot. */
  async *message(): AsyncGenerator<Buffer> {
    while (this.#decoder) {
      if (this.#unread.length === 0 && !(await this.#fill())) {
        const text = "The input ended before CRLF, a dot and CRLF, so the message was not stored.";
        throw new SendmailFailure(EX.DATAERR, text);
      }
      const { content, rest } = this.#decoder.decode(this.#unread);
      this.#unread = rest ?? Buffer.alloc(0);
      if (rest) this.#decoder = undefined;
      yield content;
    }
  }

  async #fill(): Promise<boolean> {
    const next = await this.#source.next();
    if (!next.done) this.#unread = Buffer.concat([this.#unread, next.value]);
    return !next.done;
  }
}

/**
 * A script may end every line with LF alone, and would wait for ever after its final dot. The first
 * line decides, so for a caller that uses CRLF, a bare LF in a message can never end that message.
 */
async function* withCallersLineEnds(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const chunks = source[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (!start.includes(LF) && start.length <= LONGEST_COMMAND) {
    const next = await chunks.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  async function* all(): AsyncGenerator<Buffer> {
    yield start;
    yield* { [Symbol.asyncIterator]: () => chunks };
  }
  const end = start.indexOf(LF);
  yield* end >= 0 && start[end - 1] !== CR ? toCrlf(all()) : all();
}

export async function speakSmtp(
  source: AsyncIterable<Buffer>,
  write: (text: string) => void,
  store: Store,
): Promise<void> {
  const input = new Input(withCallersLineEnds(source));
  const say = (reply: string): void => write(`${reply}\r\n`);
  let mail: (Envelope & { recipients: EnvelopeRecipient[] }) | undefined;

  async function answer(verb: string, line: Buffer): Promise<string> {
    if (["EHLO", "HELO", "RSET"].includes(verb)) mail = undefined;
    switch (verb) {
      case "EHLO":
        return [hostname(), ...EXTENSIONS]
          .map((text, index) => `250${index === EXTENSIONS.length ? " " : "-"}${text}`)
          .join("\r\n");
      case "HELO":
        return `250 ${hostname()}`;
      case "RSET":
      case "NOOP":
        return OK;
      case "VRFY":
        return "252 2.5.0 Addresses cannot be verified here";
      case "MAIL":
        if (mail) return "503 5.5.1 MAIL has been given already";
        mail = { ...senderOf(parsePath("MAIL", line)), recipients: [] };
        return OK;
      case "RCPT":
        if (!mail) return "503 5.5.1 Send MAIL first";
        return addRecipient(mail.recipients, recipientOf(parsePath("RCPT", line)));
      case "DATA": {
        const envelope = mail;
        if (!envelope?.recipients.length) return "503 5.5.1 Send MAIL and RCPT first";
        mail = undefined;
        say("354 End the message with a line that holds only a dot");
        return receive(envelope, input, store);
      }
      default:
        return "502 5.5.1 That command is not supported";
    }
  }

  say(`220 ${hostname()} ESMTP Sealpost`);
  for (let line = await input.command(); line; line = await input.command()) {
    const [verb = ""] = line.toString("latin1").toUpperCase().split(/\s/, 1);
    if (verb === "QUIT") return say("221 2.0.0 Bye");
    try {
      say(await answer(verb, line));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      say(error.message);
    }
  }
}

function addRecipient(recipients: EnvelopeRecipient[], recipient: EnvelopeRecipient): string {
  if (
    recipient.notify?.length === 0 ||
    (recipient.notify?.includes("NEVER") && recipient.notify.length > 1)
  ) {
    return "501 5.5.4 NOTIFY takes NEVER, or any of SUCCESS, FAILURE and DELAY";
  }
  if (recipients.some(({ address }) => address === recipient.address)) return OK;
  if (recipients.length >= MOST_RECIPIENTS) return "452 4.5.3 Too many recipients";
  // An empty ORCPT says nothing, and the relay would not take the envelope with it.
  recipients.push({ ...recipient, orcpt: recipient.orcpt || undefined });
  return OK;
}

async function receive(envelope: Envelope, input: Input, store: Store): Promise<string> {
  input.beginMessage();
  try {
    const id = await store({ ...envelope, envid: envelope.envid || undefined }, input.message());
    return `250 2.0.0 Stored as ${id}`;
  } catch (error) {
    if (!(error instanceof SendmailFailure)) throw error;
    // The rest of the message is read, so that none of its lines is taken for a command.
    const rest = input.message();
    while (!(await rest.next()).done);
    const code = error.status === EX.DATAERR ? "552 5.3.4" : "451 4.3.0";
    return `${code} ${error.message.replace(/\p{Cc}/gu, " ")}`;
  }
}
