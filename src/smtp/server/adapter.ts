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

/** What the adapter needs of the connection that it speaks for. */
export interface Line {
  readonly session: Session;
  write(code: number, lines: readonly string[]): void;
  flush(): void;
  hangUp(last?: SmtpReply): void;
  /** The lines of the reply to EHLO. */
  greeting(): [hostname: string, ...extensions: string[]];
  /** The refusal of AUTH or STARTTLS, where it is not on offer. */
  unavailable(command: "AUTH" | "STARTTLS"): Refusal | undefined;
  startTls(): Promise<void>;
}

type Done = () => void;
type LibraryPath = ReturnType<SMTPConnection["_parseAddressCommand"]>;

/** The library also answers WIZ, SHELL, KILL, XCLIENT and XFORWARD. */
const COMMANDS = new Set(
  "EHLO HELO STARTTLS AUTH MAIL RCPT DATA BDAT RSET NOOP VRFY HELP QUIT".split(" "),
);

/** The library cannot be told an enhanced code, so ours lead the text that it is given. */
const HAS_STATUS = /^[245]\.\d+\.\d+ /;

/** The library takes no mail from a client with no name, so this stands for the missing one. */
const NO_NAME = "[]";

/** Any other word after AUTH could be a password that was sent in the wrong place. */
const AUTH_MECHANISM = /^AUTH (?:PLAIN|LOGIN|CRAM-MD5|DIGEST-MD5|NTLM|GSSAPI|XOAUTH2)\b/i;

/** Enough of a command for the longest address. */
const LONGEST_LOGGED = 300;

const adapters = new WeakMap<object, Adapter>();

class Hooks extends SMTPServer {
  /** It would load its built-in certificate, whose key is public. */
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
  readonly #line: Line;
  #path: Path = { address: "", parameters: {} };
  #command: Buffer | "AUTH" | undefined;

  constructor(socket: Socket, line: Line) {
    super(hooks, socket, { id: "unused" });
    this.#line = line;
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
    // As in Postfix, a client that may relay need not greet: its name decides nothing.
    if (!this.hostNameAppearsAs && this.#line.session.mayRelay) this.hostNameAppearsAs = NO_NAME;
    const line = answersAuth ? Buffer.from(standardResponse(command.toString())) : command;
    this._onCommand(line, finish);
  }

  /** The command in hand, for the log. A line that could hold a password is cut or left out. */
  get loggableCommand(): string | undefined {
    if (!Buffer.isBuffer(this.#command)) return this.#command;
    const line = this.#command.toString("utf8", 0, LONGEST_LOGGED);
    const verb = line.split(" ", 1).join().toUpperCase();
    if (verb === "AUTH") return AUTH_MECHANISM.exec(line)?.[0] ?? verb;
    return COMMANDS.has(verb) ? line : undefined;
  }

  /**
   * RFC 3207 §4.2: nothing that was said before TLS is believed after it. The client should greet
   * again, but some devices go straight on to AUTH or MAIL, and they are left with no name.
   */
  forget(): void {
    this.session.user = undefined;
    this.hostNameAppearsAs = NO_NAME;
    this._resetSession();
  }

  /** Puts one of the library's questions to the session, and answers as the library expects. */
  decide(
    step: (session: Session, path: Path) => Promise<SmtpReply | undefined>,
    done: (error: Error | null) => void,
  ): void {
    const { session } = this.#line;
    const answer = (refusal: SmtpReply | undefined): void =>
      done(refusal ? asError(refusal) : null);
    step(session, this.#path).then(answer, (error: unknown) => answer(session.replyTo(error)));
  }

  override send(code: number, data?: string | string[] | null, context?: string | false): void {
    // Only the reply to EHLO has several lines, and the library knows nothing of CHUNKING.
    if (Array.isArray(data)) return this.#line.write(code, this.#line.greeting());
    if (code === 250 && context === false) {
      return this.#line.write(code, [this.#line.greeting()[0]]);
    }
    const text = (data ?? "").replace(/^Error: /, "");
    // Its own 421s are for a client that talks nonsense, not the time-out that it takes them for.
    const usual = code === 421 ? "4.7.0" : this._getEnhancedStatusCode(code, context);
    // A refusal with no enhanced code is the library's own, which nobody has recorded yet.
    if (code >= 400 && !HAS_STATUS.test(text)) {
      const reason = code === 504 ? "auth-mechanism" : "command";
      this.#line.session.refuse(new Refusal(reason, code, usual || "5.5.2", text));
    }
    this.#line.write(code, [usual === "" || HAS_STATUS.test(text) ? text : `${usual} ${text}`]);
    if (code === 421) this.close();
  }

  override close(): void {
    this.#line.hangUp();
  }

  override _whenWritable(next: Done): void {
    next();
  }

  override _isSupported(command: string): boolean {
    return COMMANDS.has(command);
  }

  override _resetSession(): void {
    super._resetSession();
    void this.#line.session.reset();
  }

  /** Its own parser refuses `<root>` and some quoted names, and turns A-labels into Unicode. */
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
    const refusal = this.#line.unavailable("STARTTLS");
    if (refusal) this.#refuse(refusal, done);
    else super.handler_STARTTLS(command, done);
  }

  override upgrade(done: Done): void {
    this.#line.startTls().then(done, done);
  }

  override handler_AUTH(command: Buffer, done: Done): void {
    const refusal = this.#line.session.inTransaction
      ? new Refusal("command", 503, "5.5.1", "AUTH cannot come within a mail transaction")
      : this.#line.unavailable("AUTH");
    if (refusal) return this.#refuse(refusal, done);
    const words = command.toString().trim().split(/\s+/);
    const standard = words.map((word, index) => (index === 2 ? standardResponse(word) : word));
    super.handler_AUTH(Buffer.from(standard.join(" ")), done);
  }

  override handler_MAIL(command: Buffer, done: Done): void {
    // A refused chunk ends its transaction, and not every client sends RSET after one.
    if (this.#line.session.failed) this._resetSession();
    if (this.#parse("MAIL", command, done)) super.handler_MAIL(command, done);
  }

  override handler_RCPT(command: Buffer, done: Done): void {
    if (this.#parse("RCPT", command, done)) super.handler_RCPT(command, done);
  }

  override handler_DATA(_command: Buffer, done: Done): void {
    const refusal = this.#line.session.dataFault();
    if (refusal) return this.#refuse(commandRefusal(refusal), done);
    this.send(354, "End the message with <CR><LF>.<CR><LF>");
    this.#line.flush();
    this.#conclude(this.#line.session.data(), true, done);
  }

  /** RFC 3030. The library finds a command's handler by this name. */
  handler_BDAT(command: Buffer, done: Done): void {
    const { session } = this.#line;
    const [, size, word] = /^BDAT +(\d{1,20})(?: (.*))?$/is.exec(command.toString()) ?? [];
    const marker = word?.trim().toUpperCase() ?? "";
    const malformed = (): SmtpReply =>
      session.refuse(new Refusal("command", 501, "5.5.4", "Write BDAT size, or BDAT size LAST"));
    if (size === undefined) {
      // With no size we cannot find the next command, and must not take the chunk's lines for it.
      this.#line.hangUp(malformed());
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
    this.#answer(this.#line.session.refuse(refusal), done);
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
      // Until the client has the 250, a crash would have it send the message again.
      if (endsMessage) this.#line.flush();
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
