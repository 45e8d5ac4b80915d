import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import type { RepeatLimiter } from "../../base/log/repeats.js";
import { causeOf } from "../../base/problem.js";
import type { Envelope, EnvelopeRecipient } from "../../message/envelope.js";
import { Refusal, reply, type SmtpReply } from "../../message/smtp-reply.js";
import type { Client, ServerSettings, SmtpHandlers } from "./contract.js";
import { recipientOf, senderOf, type Path } from "./path.js";
import { Reception, tooLarge, type ContentSource, type ContentHandler } from "./reception.js";

/** What a server's connections share. */
export interface ServerContext {
  settings: ServerSettings;
  readonly handlers: SmtpHandlers;
  readonly clock: Clock;
  readonly log: Log;
  /** Limits the log lines about failed TLS handshakes. */
  readonly handshakeLogLimiter: RepeatLimiter;
}

const LOCAL_ERROR = reply(451, "4.3.0", "Local error; try again later");
const NO_RECIPIENTS = reply(503, "5.5.1", "Send MAIL and RCPT first; no recipient is accepted yet");
const CHUNKS_BEGUN = reply(503, "5.5.1", "BDAT has begun; end it with BDAT LAST, or send RSET");

/** The refusal of a command that is unknown, malformed or out of order. */
export function commandRefusal({ code, status, text }: SmtpReply): Refusal {
  return new Refusal("command", code, status, text);
}

/**
 * One client's login and mail transaction. It enforces the limits and calls the handlers. Each
 * command's method gives the reply that refuses it, or undefined if it is accepted.
 */
export class Session {
  client: { -readonly [Field in keyof Client]: Client[Field] };
  readonly #context: ServerContext;
  readonly #source: ContentSource;
  #sender: Omit<Envelope, "recipients"> | undefined;
  #recipients = new Map<string, EnvelopeRecipient>();
  #reception: Reception | undefined;
  #clearing: Promise<unknown> | undefined;
  #failedLogins = 0;

  constructor(context: ServerContext, source: ContentSource, client: Client) {
    this.#context = context;
    this.#source = source;
    this.client = client;
  }

  get inTransaction(): boolean {
    return this.#sender !== undefined && this.#reception?.refusal === undefined;
  }

  /** Whether the client is known to have the right to send mail. */
  get mayRelay(): boolean {
    return this.#context.handlers.isStranger?.(this.client) === false;
  }

  /** Whether a BDAT chunk of this transaction has been refused. */
  get failed(): boolean {
    return this.#reception?.refusal !== undefined;
  }

  /** Ends the transaction. Resolves once the handler has finished with any partial message. */
  reset(): Promise<unknown> | undefined {
    this.#clearing = this.#reception?.abandon() ?? this.#clearing;
    this.#sender = undefined;
    this.#reception = undefined;
    this.#recipients.clear();
    return this.#clearing;
  }

  /**
   * Reports a time-out. If a handler is reading a message, it learns by an error from the content.
   */
  timeOut(refusal: Refusal): void {
    if (this.#reception && refusal.reason !== "stalled") void this.#reception.abandon(refusal);
    // An idle time-out between transactions is not reported: clients routinely pool connections.
    else if (refusal.reason !== "idle" || this.inTransaction) this.#source.note(refusal);
  }

  /** Converts an error that a handler threw into a reply. */
  replyTo(error: unknown): SmtpReply {
    if (error instanceof Refusal) return error.reply;
    const fields = { client: this.client.address, error: causeOf(error) };
    this.#context.log.error(fields, "an SMTP command failed");
    return LOCAL_ERROR;
  }

  /** Reports a refusal that the server made without a handler, and gives its reply. */
  refuse(refusal: Refusal): SmtpReply {
    this.#source.note(refusal);
    return refusal.reply;
  }

  async login(user: string, password: string, actingAs = ""): Promise<SmtpReply | undefined> {
    const { handlers, settings } = this.#context;
    // RFC 4616 §2 lets a client ask to act as another user, which nobody here may.
    const allowed = actingAs === "" || actingAs === user;
    if (!allowed) {
      const text = "The client asked to act as another user (the authorisation identity of PLAIN)";
      this.#source.note(new Refusal("login", 535, "5.7.8", text));
    }
    if (allowed && (await handlers.login?.(this.client, user, password))) {
      this.client.user = user;
      return undefined;
    }
    return ++this.#failedLogins < settings.limits.failedLogins
      ? reply(535, "5.7.8", "The user name or password is wrong")
      : reply(421, "4.7.0", "Too many failed logins (limits.failedLogins)");
  }

  async mail(path: Path, helo: string, extended: boolean): Promise<SmtpReply | undefined> {
    const { client } = this;
    const { tls, limits } = this.#context.settings;
    const { SIZE, SMTPUTF8 } = path.parameters;
    const size = SIZE === undefined ? undefined : Number(SIZE);
    client.helo = helo;
    client.protocol = protocolName(client, extended, SMTPUTF8 === true);
    if (tls?.mode === "required" && !client.secure) {
      return this.refuse(new Refusal("tls-required", 530, "5.7.0", "Send STARTTLS first"));
    }
    if ((size ?? 0) > limits.messageSize) return this.refuse(tooLarge(limits.messageSize));
    await this.#context.handlers.mail?.(client, path.address, size);
    this.#sender = senderOf(path);
    return undefined;
  }

  async recipient(path: Path): Promise<SmtpReply | undefined> {
    const most = this.#context.settings.limits.recipients;
    if (this.#reception) return this.refuse(commandRefusal(CHUNKS_BEGUN));
    const key = withLowerDomain(path.address);
    if (this.#recipients.has(key)) return undefined;
    if (this.#recipients.size >= most) {
      const text = `Too many recipients; a message may have ${most} (limits.recipients)`;
      return this.refuse(new Refusal("recipients", 452, "4.5.3", text));
    }
    const recipient = recipientOf(path);
    await this.#context.handlers.recipient?.(this.client, recipient);
    this.#recipients.set(key, recipient);
    return undefined;
  }

  /** Gives the reply that refuses the DATA command itself, if there is a reason to. */
  dataFault(): SmtpReply | undefined {
    if (this.#reception) return CHUNKS_BEGUN;
    return this.#recipients.size === 0 ? NO_RECIPIENTS : undefined;
  }

  data(): Promise<SmtpReply> {
    return this.#receive().data();
  }

  /**
   * Reads a BDAT chunk. After a refused chunk, later ones get the same reply, so that a temporary
   * failure does not turn into a permanent one.
   */
  chunk(size: number, last: boolean): Promise<SmtpReply> {
    return (this.#reception ?? this.#receive()).chunk(size, last);
  }

  /** Reads and discards a chunk, and fails the transaction with this reply. */
  refuseChunk(size: number, refusal: SmtpReply): Promise<SmtpReply> {
    void this.reset();
    return this.#begin(refusal).chunk(size, true);
  }

  #receive(): Reception {
    const recipients = [...this.#recipients.values()];
    if (!this.#sender || recipients.length === 0) {
      return this.#begin(this.refuse(commandRefusal(NO_RECIPIENTS)));
    }
    const envelope = { recipients, ...this.#sender };
    return this.#begin(async (content) => {
      try {
        const text = await this.#context.handlers.message(this.client, envelope, content);
        return reply(250, "2.0.0", text);
      } catch (error) {
        return this.replyTo(error);
      }
    });
  }

  #begin(handler: ContentHandler): Reception {
    const { messageSize } = this.#context.settings.limits;
    this.#reception = new Reception(this.#source, messageSize, handler);
    return this.#reception;
  }
}

/** RFC 5321 §2.4: Bob@ and bob@ may be two people, but a domain has no letter case. */
function withLowerDomain(address: string): string {
  const at = address.search(/@[^@"]*$/);
  return at < 0 ? address : address.slice(0, at) + address.slice(at).toLowerCase();
}

/** The protocol's name for the Received field (RFC 3848, RFC 6531 §4.3). */
function protocolName({ secure, user }: Client, extended: boolean, utf8: boolean): string {
  const suffix = `${secure ? "S" : ""}${user === undefined ? "" : "A"}`;
  if (utf8) return `UTF8SMTP${suffix}`;
  return extended || suffix !== "" ? `ESMTP${suffix}` : "SMTP";
}
