// The one adapter over nodemailer's SMTPConnection. The library greets, starts TLS and cuts the
// stream into replies. Its `send` is not used: it rewrites line ends, gives every recipient the
// same DSN parameters and cannot be stopped before the final dot. So once the greeting is over, we
// write to its socket and take the replies from its queue.
import type { Socket } from "node:net";
import type { PeerCertificate } from "node:tls";
import SMTPConnection from "nodemailer/lib/smtp-connection";
import { DAY, SECOND, formatDuration, type Clock } from "../../base/clock.js";
import { errorCode } from "../../base/problem.js";
import type { TlsMode } from "../../config/upstream.js";
import { fromOctets } from "../../message/octets.js";
import { replyText, type SmtpReply } from "../../message/smtp-reply.js";
import { networkCause } from "../../net/dial.js";
import { parseExtensions, parseReply } from "./parse-reply.js";

/** The private members of the library that we use. connection.test.ts fails if they change. */
interface Internals {
  /** Replies with their lines joined by LF, one byte to a character. */
  readonly _responseQueue: string[];
  /** Whether the last of those has more lines to come. */
  readonly _responsePartial: boolean;
  _processResponse(): void;
  _actionEHLO(raw: string): void;
}

interface LibraryError extends Error {
  readonly response?: string | undefined;
  readonly command?: string | undefined;
  readonly originalCode?: string | undefined;
  /** Node attaches the certificate that lacked the name. */
  readonly cert?: PeerCertificate;
}

export interface Handshake {
  readonly ehloName: string;
  readonly tls: TlsMode;
  readonly implicitTls: boolean;
  /** The name or address that the certificate must hold. */
  readonly certificateName: string;
  /** PEM certificates to trust in place of the public authorities. */
  readonly ca?: string[];
  /** The time allowed from the greeting to the last EHLO. */
  readonly greetingTime: number;
}

/** Why a connection ended. */
export interface Ending {
  readonly during: "talk" | "starttls" | "tls-handshake";
  /** A clause, such as "the connection was reset". */
  readonly cause: string;
  /** Node's code for a TLS error. */
  readonly code?: string;
  /** The server's refusal, or a reply that it sent unasked. */
  readonly reply?: SmtpReply;
}

const LONGEST_REPLY = 64 * 1024;
const MOST_UNASKED_LINES = 100;
const QUIT_TIME = 2 * SECOND;

interface Wait {
  readonly count: number;
  readonly replies: SmtpReply[];
  readonly finish: () => void;
}

export class Connection {
  /** The name that the server gave for itself, in lower case. */
  serverName = "";
  extensions: ReadonlyMap<string, readonly string[]> = new Map();
  ending: Ending | undefined;

  readonly #library: SMTPConnection;
  readonly #internals: Internals;
  readonly #clock: Clock;
  readonly #plain: Socket;
  #socket: Socket;
  #wait: Wait | undefined;

  /** Greets over a connected socket. Where that fails, the connection has an `ending`. */
  static async open(socket: Socket, handshake: Handshake, clock: Clock): Promise<Connection> {
    const connection = new Connection(socket, handshake, clock);
    await connection.#expect(0, handshake.greetingTime, () => connection.#greet());
    return connection;
  }

  private constructor(socket: Socket, handshake: Handshake, clock: Clock) {
    this.#clock = clock;
    this.#plain = this.#socket = socket;
    this.#library = new SMTPConnection({
      connection: socket,
      host: handshake.certificateName,
      name: handshake.ehloName,
      secure: handshake.implicitTls,
      ignoreTLS: handshake.tls === "none",
      tls: { ca: handshake.ca, rejectUnauthorized: handshake.tls === "verify" },
      maxResponseSize: LONGEST_REPLY,
      // Waits are timed here, on our clock.
      connectionTimeout: DAY,
      greetingTimeout: DAY,
      socketTimeout: DAY,
      socketCloseTimeout: 0,
    });
    this.#internals = this.#library as unknown as Internals;
    this.#library.on("error", (error: Error) => this.#fail(error));
    this.#library.on("end", () => this.cut("the server closed the connection"));
    socket.once("close", () => this.cut("the connection was closed"));
  }

  get secure(): boolean {
    return this.#library.secure;
  }

  /** Writes, then waits for `count` replies. Gives fewer if the connection ends first. */
  exchange(data: string | Buffer[], count: number, timeLimit: number): Promise<SmtpReply[]> {
    return this.#expect(count, timeLimit, () => {
      if (typeof data === "string") return this.#socket.write(data);
      // Corking sends the pieces in one system call, without copying them.
      this.#socket.cork();
      for (const piece of data) this.#socket.write(piece);
      return this.#socket.uncork();
    });
  }

  async command(line: string, timeLimit: number): Promise<SmtpReply | undefined> {
    return (await this.exchange(`${line}\r\n`, 1, timeLimit))[0];
  }

  /** Writes data that gets no reply, and waits until the operating system has taken it. */
  async write(data: Buffer, timeLimit: number): Promise<void> {
    await this.#expect(0, timeLimit, (finish) => this.#socket.write(data, finish));
  }

  async quit(): Promise<void> {
    await this.command("QUIT", QUIT_TIME);
    this.cut("we closed the connection");
  }

  /** Ends the connection at once. A message whose final dot was not sent is abandoned. */
  cut(cause: string, more: Partial<Ending> = {}): void {
    if (this.ending) return;
    this.ending = { during: this.#library.upgrading ? "tls-handshake" : "talk", cause, ...more };
    this.#library.close();
    this.#plain.destroy();
    this.#wait?.finish();
  }

  #expect(count: number, time: number, start: (finish: () => void) => void): Promise<SmtpReply[]> {
    if (this.ending) return Promise.resolve([]);
    return new Promise((resolve) => {
      const replies: SmtpReply[] = [];
      const cancel = this.#clock.after(time, () => {
        this.cut(`the server was silent for ${formatDuration(time)}`);
      });
      const finish = (): void => {
        cancel();
        this.#wait = undefined;
        resolve(replies);
      };
      this.#wait = { count, replies, finish };
      start(finish);
    });
  }

  #greet(): void {
    const internals = this.#internals;
    const process = internals._processResponse.bind(internals);
    // Limit the library's queue, which would otherwise grow for as long as empty lines arrive.
    internals._processResponse = () => {
      if (internals._responseQueue.length <= MOST_UNASKED_LINES) process();
      else this.cut("the server does not speak SMTP");
    };
    // Stop at a 4xx reply to EHLO. The library would try HELO, and go on without TLS or 8BITMIME.
    const afterEhlo = internals._actionEHLO.bind(internals);
    internals._actionEHLO = (raw) => {
      const reply = parseReply(raw);
      if (reply && reply.code >= 400 && reply.code < 500) this.cut("it deferred EHLO", { reply });
      else afterEhlo(raw);
    };
    this.#library.connect((error) => (error ? this.#fail(error) : this.#takeOver()));
  }

  #takeOver(): void {
    const ehlo = this.#library.lastServerResponse || "";
    this.serverName = /^\d+[ -](\S*)/.exec(ehlo)?.[1]?.toLowerCase() ?? "";
    this.extensions = parseExtensions(ehlo);
    this.#socket = this.#library._socket || this.#plain;
    this.#internals._processResponse = () => this.#takeReplies();
    this.#takeReplies();
    this.#wait?.finish();
  }

  #takeReplies(): void {
    const { _responseQueue: queue, _responsePartial: partial } = this.#internals;
    for (const raw of queue.splice(0, queue.length - Number(partial))) {
      if (raw !== "" && !this.ending) this.#take(fromOctets(raw));
    }
  }

  #take(raw: string): void {
    const reply = parseReply(raw);
    const wait = this.#wait;
    if (!reply) {
      return this.cut(`the server said "${replyText(raw.slice(0, 80))}", which is not SMTP`);
    }
    // After an unasked reply, later replies could be matched to the wrong commands.
    if (!wait?.count) return this.cut("the server sent an unexpected reply", { reply });
    wait.replies.push(reply);
    if (wait.replies.length === wait.count) wait.finish();
    // RFC 5321 §3.8.
    if (reply.code === 421) this.cut("the server closed the connection", { reply });
  }

  #fail(error: LibraryError): void {
    const reply = parseReply(error.response ?? "");
    const code = error.originalCode ?? errorCode(error);
    const during = error.command === "STARTTLS" && reply ? { during: "starttls" as const } : {};
    this.cut(replyText(describe(error, code)), { code, reply, ...during });
  }
}

function describe({ message, cert }: LibraryError, code: string | undefined): string {
  if (cert) {
    const names = cert.subjectaltname?.replace(/DNS:|IP Address:/g, "") ?? cert.subject?.CN;
    return `its certificate is for ${String(names ?? "no name")}`;
  }
  if (code === "ECONNECTION" || code === "ETLS") return "the server closed the connection";
  // The library replaces the system's error code with its own.
  return networkCause(Object.assign(new Error(message), { code }));
}
