// The one file that reaches into smtp-server. The library dispatches commands, keeps their order,
// checks parameters and speaks SASL. It is handed one line at a time and never reads the socket,
// since its reader has no BDAT and mistakes some dots. Its listener, timers and TLS go unused.
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { SMTPServer } from "smtp-server";
import { SMTPConnection, verifyPeerCertificate } from "smtp-server/lib/smtp-connection.js";
import { Refusal, type SmtpReply } from "../../message/smtp-reply.js";
import type { ClientCertificate } from "./contract.js";
import { parsePath, type Path } from "./path.js";
import { standardResponse } from "./sasl-response.js";
import { commandRefusal, type Session } from "./session.js";

/** What the adapter needs from the client's connection. */
export interface AdaptedConnection {
  readonly session: Session;
  write(code: number, lines: readonly string[]): void;
  flush(): void;
  hangUp(last?: SmtpReply): void;
  /** The lines of the reply to EHLO. */
  greeting(): [hostname: string, ...extensions: string[]];
  /** Gives the refusal for AUTH or STARTTLS, if that command is not offered now. */
  unavailable(command: "AUTH" | "STARTTLS"): Refusal | undefined;
  startTls(): Promise<void>;
}

type Done = () => void;
type LibraryPath = ReturnType<SMTPConnection["_parseAddressCommand"]>;

/**
 * The commands that we allow. The library would also answer WIZ, SHELL, KILL, XCLIENT and XFORWARD.
 */
const COMMANDS = new Set(
  "EHLO HELO STARTTLS AUTH MAIL RCPT DATA BDAT RSET NOOP VRFY HELP QUIT".split(" "),
);

/**
 * The library has no parameter for an enhanced status code, so we put ours at the start of the
 * text.
 */
const HAS_STATUS = /^[245]\.\d+\.\d+ /;

/** A placeholder for a missing EHLO name, since the library takes no mail without one. */
const NO_NAME = "[]";

/** Any other word after AUTH could be a password that was sent in the wrong place. */
const AUTH_MECHANISM = /^AUTH (?:PLAIN|LOGIN|CRAM-MD5|DIGEST-MD5|NTLM|GSSAPI|XOAUTH2)\b/i;

/** Enough of a command for the longest address. */
const LONGEST_LOGGED = 300;

const adapters = new WeakMap<object, Adapter>();

class Hooks extends SMTPServer {
  /** Does nothing. The library would load its built-in certificate, whose key is public. */
  override updateSecureContext(): void {}
}

const hooks = new Hooks({
  logger: false,
  authMethods: ["PLAIN", "LOGIN"],
  // Who may log in, and who must, is decided on our side.
  authOptional: true,
  allowInsecureAuth: true,
  hideENHANCEDSTATUSCODES: false,
  hideDSN: false,
  onAuth({ username = "", password, authzid }, session, done) {
    adapters.get(session)?.decide(
      (ours) => ours.login(username, password ?? "", authzid),
      (error) => done(error, { user: username }),
    );
  },
  onMailFrom(_address, session, done) {
    const { hostNameAppearsAs: name, openingCommand } = session;
    const helo = name && name !== NO_NAME ? name : "";
    const extended = openingCommand === "EHLO";
    adapters.get(session)?.decide((ours, path) => ours.mail(path, helo, extended), done);
  },
  onRcptTo(_address, session, done) {
    adapters.get(session)?.decide((ours, path) => ours.recipient(path), done);
  },
});

/** Node checks a client's certificate only for a `tls.Server`, which STARTTLS cannot use. */
export function clientCertificate(socket: TLSSocket): ClientCertificate | undefined {
  const x509 = socket.getPeerX509Certificate();
  if (!x509) return undefined;
  verifyPeerCertificate(socket, { requestCert: true });
  return { x509, trusted: socket.authorized };
}

export class Adapter extends SMTPConnection {
  readonly #connection: AdaptedConnection;
  #path: Path = { address: "", parameters: {} };
  #command: Buffer | "AUTH" | undefined;

  constructor(socket: Socket, connection: AdaptedConnection) {
    super(hooks, socket, { id: "unused" });
    this.#connection = connection;
    this._ready = true;
    adapters.set(this.session, this);
    this._resetSession();
  }

  /** Carries out one command. Where that closes the connection, `done` may never be called. */
  execute(command: Buffer, done: Done): void {
    const answersAuth = this._nextHandler !== false;
    const finish = (): void => {
      this.#command = undefined;
      done();
    };
    this.#command = answersAuth ? "AUTH" : command;
    // As in Postfix, a client that may relay can skip EHLO, since its name is not used for access.
    if (!this.hostNameAppearsAs && this.#connection.session.mayRelay) {
      this.hostNameAppearsAs = NO_NAME;
    }
    const line = answersAuth ? Buffer.from(standardResponse(command.toString())) : command;
    this._onCommand(line, finish);
  }

  /** The current command, for the log. A line that could hold a password is cut or left out. */
  get loggableCommand(): string | undefined {
    if (!Buffer.isBuffer(this.#command)) return this.#command;
    const line = this.#command.toString("utf8", 0, LONGEST_LOGGED);
    const verb = line.split(" ", 1).join().toUpperCase();
    if (verb === "AUTH") return AUTH_MECHANISM.exec(line)?.[0] ?? verb;
    return COMMANDS.has(verb) ? line : undefined;
  }

  /**
   * Forgets everything that was said before TLS (RFC 3207 §4.2). The client should send EHLO again,
   * but some devices go straight to AUTH or MAIL. They are allowed to, with no EHLO name.
   */
  forget(): void {
    this.session.user = undefined;
    this.hostNameAppearsAs = NO_NAME;
    this._resetSession();
  }

  /**
   * Runs a step of our session for one of the library's hooks, and passes the result to its
   * callback.
   */
  decide(
    step: (session: Session, path: Path) => Promise<SmtpReply | undefined>,
    done: (error: Error | null) => void,
  ): void {
    const { session } = this.#connection;
    const answer = (refusal: SmtpReply | undefined): void =>
      done(refusal ? asError(refusal) : null);
    step(session, this.#path).then(answer, (error: unknown) => answer(session.replyTo(error)));
  }

  override send(code: number, data?: string | string[] | null, context?: string | false): void {
    // Only the reply to EHLO has several lines. We send our own, since the library lacks CHUNKING.
    if (Array.isArray(data)) return this.#connection.write(code, this.#connection.greeting());
    if (code === 250 && context === false) {
      return this.#connection.write(code, [this.#connection.greeting()[0]]);
    }
    const text = (data ?? "").replace(/^Error: /, "");
    // The library sends 421 after too many bad commands, but would give it a time-out's status.
    const usual = code === 421 ? "4.7.0" : this._getEnhancedStatusCode(code, context);
    // A refusal with no enhanced code comes from the library itself, so it is not yet reported.
    if (code >= 400 && !HAS_STATUS.test(text)) {
      const reason = code === 504 ? "auth-mechanism" : "command";
      this.#connection.session.refuse(new Refusal(reason, code, usual || "5.5.2", text));
    }
    const line = usual === "" || HAS_STATUS.test(text) ? text : `${usual} ${text}`;
    this.#connection.write(code, [line]);
    if (code === 421) this.close();
  }

  override close(): void {
    this.#connection.hangUp();
  }

  override _whenWritable(next: Done): void {
    next();
  }

  override _isSupported(command: string): boolean {
    return COMMANDS.has(command);
  }

  override _resetSession(): void {
    super._resetSession();
    void this.#connection.session.reset();
  }

  /**
   * Gives the library the path that we parsed. Its own parser refuses `<root>` and some quoted
   * names, and turns A-labels into Unicode.
   */
  override _parseAddressCommand(): LibraryPath {
    return { address: this.#path.address, args: { ...this.#path.parameters } };
  }

  override handler_EHLO(command: Buffer, done: Done): void {
    super.handler_EHLO(firstWords(command), done);
  }

  override handler_HELO(command: Buffer, done: Done): void {
    super.handler_HELO(firstWords(command), done);
  }

  override handler_STARTTLS(command: Buffer, done: Done): void {
    const refusal = this.#connection.unavailable("STARTTLS");
    if (refusal) this.#refuse(refusal, done);
    else super.handler_STARTTLS(command, done);
  }

  override upgrade(done: Done): void {
    this.#connection.startTls().then(done, done);
  }

  override handler_AUTH(command: Buffer, done: Done): void {
    const refusal = this.#connection.session.inTransaction
      ? new Refusal("command", 503, "5.5.1", "AUTH cannot come within a mail transaction")
      : this.#connection.unavailable("AUTH");
    if (refusal) return this.#refuse(refusal, done);
    const words = command.toString().trim().split(/\s+/);
    const standard = words.map((word, index) => (index === 2 ? standardResponse(word) : word));
    super.handler_AUTH(Buffer.from(standard.join(" ")), done);
  }

  override handler_MAIL(command: Buffer, done: Done): void {
    // A refused chunk ends its transaction, and not every client sends RSET after one.
    if (this.#connection.session.failed) this._resetSession();
    if (this.#parse("MAIL", command, done)) super.handler_MAIL(command, done);
  }

  override handler_RCPT(command: Buffer, done: Done): void {
    if (this.#parse("RCPT", command, done)) super.handler_RCPT(command, done);
  }

  override handler_DATA(_command: Buffer, done: Done): void {
    const refusal = this.#connection.session.dataFault();
    if (refusal) return this.#refuse(commandRefusal(refusal), done);
    this.send(354, "End the message with <CR><LF>.<CR><LF>");
    this.#connection.flush();
    this.#conclude(this.#connection.session.data(), true, done);
  }

  /** RFC 3030. The library finds a command's handler by this name. */
  handler_BDAT(command: Buffer, done: Done): void {
    const { session } = this.#connection;
    const [, size, word] = /^BDAT +(\d{1,20})(?: (.*))?$/is.exec(command.toString()) ?? [];
    const marker = word?.trim().toUpperCase() ?? "";
    const malformed = (): SmtpReply =>
      session.refuse(new Refusal("command", 501, "5.5.4", "Write BDAT size, or BDAT size LAST"));
    if (size === undefined) {
      // Without a size we cannot tell where the chunk ends. Hang up, so that its lines are not run
      // as commands.
      this.#connection.hangUp(malformed());
    } else if (marker === "" || marker === "LAST") {
      this.#conclude(session.chunk(Number(size), marker === "LAST"), marker === "LAST", done);
    } else {
      this.#conclude(session.refuseChunk(Number(size), malformed()), true, done);
    }
  }

  #parse(verb: "MAIL" | "RCPT", command: Buffer, done: Done): boolean {
    try {
      this.#path = parsePath(verb, command);
      return true;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#refuse(error, done);
      return false;
    }
  }

  #refuse(refusal: Refusal, done: Done): void {
    this.#answer(this.#connection.session.refuse(refusal), done);
  }

  #answer({ code, status, text }: SmtpReply, done: Done): void {
    this.send(code, `${status} ${text}`);
    done();
  }

  #conclude(outcome: Promise<SmtpReply>, endsMessage: boolean, done: Done): void {
    const answer = (result: SmtpReply): void => {
      if (endsMessage) this._resetSession();
      if (endsMessage && result.code === 250) this._unrecognizedCommands = 0;
      this.#answer(result, done);
      // Send the reply at once. If we crash before the client has its 250, it sends a duplicate.
      if (endsMessage) this.#connection.flush();
    };
    outcome.then(answer, () => this.close());
  }
}

function asError({ code, status, text }: SmtpReply): Error {
  return Object.assign(new Error(`${status} ${text}`), { responseCode: code });
}

/** A device may greet with no name, or one with spaces in it. The library would refuse both. */
function firstWords(command: Buffer): Buffer {
  const [verb, name] = command.toString().split(/\s+/, 2);
  return Buffer.from(`${verb} ${name || NO_NAME}`);
}
