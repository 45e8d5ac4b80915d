import type { Socket } from "node:net";
import { formatDuration, SECOND } from "../../base/clock.js";
import { unicodeEscape } from "../../base/log/printable.js";
import { causeOf, errorCode } from "../../base/problem.js";
import { plainAddress } from "../../config/network.js";
import { Refusal, reply, type SmtpReply } from "../../message/smtp-reply.js";
import { Adapter, clientCertificate, type AdaptedConnection } from "./adapter.js";
import type { ConnectionCounter } from "./connection-counter.js";
import { UNKNOWN_ADDRESS } from "./contract.js";
import {
  beginsHandshake,
  handshakeFault,
  NO_HANDSHAKE,
  TLS_ON_PLAIN_PORT,
  type HandshakeFault,
} from "./handshake-faults.js";
import { readProxyHeader } from "./proxy-header.js";
import type { ContentSource } from "./reception.js";
import { Session, type ServerContext } from "./session.js";
import { Watchdog } from "./watchdog.js";
import { Wire } from "./wire.js";

/** RFC 4954 §4: the longest command is AUTH. */
const LONGEST_COMMAND = 12_288;
/** RFC 5321 §4.5.3.1.5, less the code and the line end. */
const LONGEST_REPLY = 506;
/**
 * The time allowed for a PROXY header or a TLS handshake. It is short, as no person types these.
 */
const HANDSHAKE_TIMEOUT = 30 * SECOND;

const EXTENSIONS = ["PIPELINING", "8BITMIME", "SMTPUTF8", "ENHANCEDSTATUSCODES", "CHUNKING", "DSN"];

const HANDSHAKE_FAILED = "a TLS handshake failed";

const SHUTTING_DOWN = reply(421, "4.3.2", "Shutting down; try again shortly");

/** One client, from its first byte to its last. */
export class Connection implements AdaptedConnection, ContentSource {
  readonly wire: Wire;
  readonly watchdog: Watchdog;
  readonly session: Session;
  readonly #context: ServerContext;
  readonly #adapter: Adapter;
  readonly #socket: Socket;
  #draining = false;
  #lastReplyRefused = false;
  /** Ends the wait for the command in hand. Absent between commands. */
  #commandDone: (() => void) | undefined;

  constructor(socket: Socket, context: ServerContext) {
    const address = plainAddress(socket.remoteAddress ?? "");
    this.#context = context;
    this.#socket = socket;
    this.wire = new Wire(socket);
    this.session = new Session(context, this, { address, secure: false, protocol: "SMTP" });
    this.watchdog = new Watchdog(
      context.clock,
      () => context.settings.limits,
      (refusal) => this.#timeOut(refusal),
    );
    this.#adapter = new Adapter(socket, this);
  }

  /** Serves the client. Resolves once the connection has ended and its handlers have finished. */
  async serve(counter: ConnectionCounter): Promise<void> {
    try {
      if (await this.#open(counter)) await this.#converse();
    } catch (error) {
      this.hangUp(this.session.replyTo(error));
    }
    this.hangUp();
    this.watchdog.stop();
    await this.session.reset();
  }

  /** Closes the connection as soon as it has no transaction in flight. */
  drain(): void {
    this.#draining = true;
    if (!this.#commandDone && !this.session.inTransaction) this.shutDown();
  }

  shutDown(): void {
    this.hangUp(SHUTTING_DOWN);
  }

  hangUp(last?: SmtpReply): void {
    if (last) this.write(last.code, [`${last.status} ${last.text}`]);
    if (this.wire.open) this.wire.close();
    this.#commandDone?.();
  }

  /** Writes a reply. It may quote the client, so anything but printable ASCII is escaped. */
  write(code: number, lines: readonly string[]): void {
    this.#lastReplyRefused = code >= 400;
    for (const [index, line] of lines.entries()) {
      const text = inAscii(line);
      const separator = index < lines.length - 1 ? "-" : " ";
      this.wire.write(`${code}${separator}${text.slice(0, LONGEST_REPLY)}\r\n`);
    }
  }

  flush(): void {
    this.wire.flush();
  }

  note(refusal: Refusal): void {
    // After a refused MAIL, the pipelined RCPT and DATA get 503. Those are not worth reporting.
    if (refusal.reply.code === 503 && this.#lastReplyRefused) return;
    this.#context.handlers.refused?.(this.session.client, refusal, this.#adapter.loggableCommand);
  }

  greeting(): [string, ...string[]] {
    const { hostname, limits } = this.#context.settings;
    const lines: [string, ...string[]] = [hostname, `SIZE ${limits.messageSize}`, ...EXTENSIONS];
    if (!this.unavailable("STARTTLS")) lines.push("STARTTLS");
    if (!this.unavailable("AUTH")) lines.push("AUTH PLAIN LOGIN");
    return lines;
  }

  unavailable(command: "AUTH" | "STARTTLS"): Refusal | undefined {
    const { tls, auth } = this.#context.settings;
    const { secure } = this.session.client;
    if (command === "STARTTLS") {
      if (secure) return new Refusal("command", 503, "5.5.1", "TLS is already in use");
      return tls
        ? undefined
        : new Refusal("tls-unavailable", 502, "5.5.1", "This listener has no TLS");
    }
    if (auth === undefined) {
      return new Refusal("auth-unavailable", 502, "5.5.1", "No user logs in with a password here");
    }
    if (secure || auth === "always") return undefined;
    const step = tls ? "send STARTTLS first" : "this listener has none";
    return new Refusal("auth-needs-tls", 538, "5.7.11", `A password needs TLS; ${step}`);
  }

  async startTls(): Promise<void> {
    // RFC 3207 §6: discard commands sent before the handshake, since an attacker could inject them.
    this.wire.discardInput();
    await this.#shakeHands();
    this.#adapter.forget();
  }

  /** Does everything up to the greeting. Returns false if the client was refused or has left. */
  async #open(counter: ConnectionCounter): Promise<boolean> {
    const { proxies, tls, limits, hostname } = this.#context.settings;
    const proxied = proxies?.some((proxy) => proxy.contains(this.session.client.address));
    if (proxied && !(await this.#learnAddress())) return false;
    const leave = counter.enter(this.session.client.address, limits);
    if (!(leave instanceof Refusal)) void this.wire.closed.then(leave);
    if (tls?.mode === "implicit") await this.#shakeHands();
    if (!this.wire.open) return false;
    if (leave instanceof Refusal) {
      this.hangUp(this.session.refuse(leave));
      return false;
    }
    this.#context.handlers.connect?.(this.session.client);
    this.#limitStranger();
    this.write(220, [`${hostname} ESMTP Sealpost`]);
    return true;
  }

  /**
   * Disconnects a client that has not identified itself within `idleTimeout`. Otherwise strangers
   * could hold every connection for ever by sending NOOP now and then.
   */
  #limitStranger(): void {
    const { handlers, settings, clock } = this.#context;
    const isStranger = (): boolean => handlers.isStranger?.(this.session.client) ?? false;
    if (!isStranger()) return;
    const { idleTimeout } = settings.limits;
    const text = `No login within ${formatDuration(idleTimeout)} (limits.idleTimeout)`;
    const cancel = clock.after(idleTimeout, () => {
      if (!this.wire.open || !isStranger()) return;
      this.hangUp(this.session.refuse(new Refusal("network", 421, "4.4.2", text)));
    });
    void this.wire.closed.then(cancel);
  }

  async #learnAddress(): Promise<boolean> {
    const refuse = (): void => {
      const text = "This address is listed in proxies, so it must begin with a PROXY header";
      this.hangUp(this.session.refuse(new Refusal("proxy", 421, "4.7.0", text)));
    };
    const cancel = this.#context.clock.after(HANDSHAKE_TIMEOUT, refuse);
    const header = await readProxyHeader(this.wire);
    cancel();
    if (header === "invalid") refuse();
    if (header === "invalid" || header === undefined) return false;
    this.session.client.address = header.source ?? UNKNOWN_ADDRESS;
    return true;
  }

  async #shakeHands(): Promise<void> {
    const { settings, clock, log } = this.#context;
    const { address } = this.session.client;
    const readBefore = this.#socket.bytesRead;
    let timedOut = false;
    const cancel = clock.after(HANDSHAKE_TIMEOUT, () => {
      timedOut = true;
      this.hangUp();
    });
    try {
      const socket = await this.wire.startTls({
        secureContext: settings.tls?.context,
        requestCert: settings.tls?.requestCertificate,
        rejectUnauthorized: false,
      });
      const certificate = clientCertificate(socket);
      this.session.client = { address, secure: true, certificate, protocol: "ESMTPS" };
    } catch (error) {
      const code = errorCode(error);
      const spoke = code?.startsWith("ERR_SSL") || this.#socket.bytesRead > readBefore;
      if (timedOut) this.#logHandshake(NO_HANDSHAKE);
      else if (spoke && !this.#draining) this.#logHandshake(handshakeFault(code), code);
      // A port check connects and leaves, and is not worth a warning.
      else log.debug({ client: address, error: code ?? causeOf(error) }, HANDSHAKE_FAILED);
      this.hangUp();
    }
    cancel();
  }

  #logHandshake(fault: HandshakeFault, error?: string): void {
    const { log, handshakeLogLimiter } = this.#context;
    const client = this.session.client.address;
    const fields = handshakeLogLimiter.admit(client, { client, error, ...fault });
    if (fields) log.warn(fields, HANDSHAKE_FAILED);
  }

  /** Whether the client's first bytes are a TLS handshake. They stay unread. */
  async #beginsWithTls(): Promise<boolean> {
    this.watchdog.waitFor("client");
    const first = await this.wire.read();
    if (first) this.wire.unread(first);
    return first !== undefined && beginsHandshake(first);
  }

  async #converse(): Promise<void> {
    if (!this.#draining && (await this.#beginsWithTls())) {
      return this.#logHandshake(TLS_ON_PLAIN_PORT);
    }
    for (;;) {
      if (this.#draining && !this.session.inTransaction) return this.shutDown();
      this.watchdog.waitFor("client");
      const command = await this.wire.readLine(LONGEST_COMMAND);
      if (command === undefined || !this.wire.open) return;
      if (command === "too-long") {
        const text = `The command is over ${LONGEST_COMMAND} bytes long`;
        return this.hangUp(this.session.refuse(new Refusal("long-command", 500, "5.5.2", text)));
      }
      this.watchdog.waitFor("handler");
      await new Promise<void>((done) => {
        this.#commandDone = done;
        this.#adapter.execute(command, done);
      });
      this.#commandDone = undefined;
    }
  }

  #timeOut(refusal: Refusal): void {
    this.session.timeOut(refusal);
    this.hangUp(refusal.reply);
  }
}

/** RFC 5321 §4.2: the text of a reply is printable ASCII. */
function inAscii(text: string): string {
  return /[^ -~]/.test(text) ? text.replace(/[^ -~]/g, unicodeEscape) : text;
}
