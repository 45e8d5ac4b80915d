import type { Socket } from "node:net";
import { TLSSocket, type TLSSocketOptions } from "node:tls";
import { SECOND } from "../../base/clock.js";
import { CR, LF } from "../../message/octets.js";

/** With more than this many bytes unread or unsent, we stop reading from the client. */
const HIGH_WATER = 64 * 1024;

/**
 * How long we keep discarding input before closing. Closing a socket with unread input resets it,
 * and the client may then lose our last reply. This uses real time, even under a test's clock.
 */
const LINGER = 5 * SECOND;

/**
 * A client's socket, read on demand. Replies are held until we must wait for the client, so those
 * to a pipelined group leave in one packet (RFC 2920 §3.2).
 */
export class Wire {
  readonly closed: Promise<void>;
  #socket: Socket;
  #input: Buffer[] = [];
  #unread = 0;
  #output = "";
  #inputEnded = false;
  #open = true;
  #handshaking = false;
  #wake: (() => void) | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.closed = new Promise((resolve) => socket.once("close", () => resolve()));
    this.#attach(socket);
  }

  /** False once either side has closed the connection. */
  get open(): boolean {
    return this.#open;
  }

  /** The next bytes, or undefined where no more will come. */
  async read(): Promise<Buffer | undefined> {
    for (;;) {
      const bytes = this.#take();
      if (bytes !== "wait") return bytes;
      await this.#nextEvent();
    }
  }

  /** Puts back bytes that were read too early. */
  unread(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.#input.unshift(bytes);
    this.#unread += bytes.length;
  }

  /** Reads a line, without its line end. A bare LF also ends it, for people who type commands. */
  async readLine(longest: number): Promise<Buffer | "too-long" | undefined> {
    const parts: Buffer[] = [];
    let length = 0;
    for (let bytes = this.#take(); bytes; bytes = this.#take()) {
      if (bytes === "wait") {
        await this.#nextEvent();
        continue;
      }
      const end = bytes.indexOf(LF);
      length += end < 0 ? bytes.length : end;
      if (length > longest) return "too-long";
      if (end < 0) {
        parts.push(bytes);
        continue;
      }
      if (end + 1 < bytes.length) this.unread(bytes.subarray(end + 1));
      const line = parts.length === 0 ? bytes : Buffer.concat([...parts, bytes], length);
      return line.subarray(0, line[length - 1] === CR ? length - 1 : length);
    }
    return undefined;
  }

  write(text: string): void {
    this.#output += text;
    if (this.#output.length > HIGH_WATER) this.flush();
  }

  flush(): void {
    if (this.#output !== "" && this.#open && !this.#handshaking) this.#socket.write(this.#output);
    this.#output = "";
  }

  /** Discards any input that has been received but not yet read. */
  discardInput(): void {
    this.#input = [];
    this.#unread = 0;
  }

  /** Runs the TLS handshake, starting with any unread bytes. A failure closes the connection. */
  startTls(options: TLSSocketOptions): Promise<TLSSocket> {
    this.flush();
    const plain = this.#socket.pause().off("data", this.#onData).off("end", this.#onEnd);
    if (this.#unread > 0) plain.unshift(Buffer.concat(this.#input));
    this.discardInput();
    this.#handshaking = true;
    return new Promise((resolve, reject) => {
      const fail = (error?: unknown): void => {
        if (!this.#handshaking) return;
        this.#socket.destroy();
        reject(error instanceof Error ? error : new Error("the connection was closed"));
      };
      if (!this.#open || this.#inputEnded) return fail();
      const socket = new TLSSocket(plain, { ...options, isServer: true });
      this.#socket = socket;
      this.#attach(socket);
      socket.once("error", fail).once("end", fail).once("close", fail);
      socket.once("secure", () => {
        this.#handshaking = false;
        // Renegotiation could swap the certificate that the client is known by.
        socket.disableRenegotiation();
        resolve(socket);
      });
    });
  }

  /** Sends any buffered replies, and closes the connection. */
  close(linger = LINGER): void {
    const socket = this.#socket;
    this.flush();
    this.#onClose();
    if (this.#handshaking) socket.destroy();
    if (socket.destroyed) return;
    socket.end().resume();
    const timer = setTimeout(() => socket.destroy(), linger);
    socket.once("close", () => clearTimeout(timer));
  }

  #take(): Buffer | "wait" | undefined {
    if (!this.#open) return undefined;
    // Pause a client that does not read its replies, so that they cannot pile up.
    if (this.#socket.writableLength > HIGH_WATER) return "wait";
    const bytes = this.#input.shift();
    this.#unread -= bytes?.length ?? 0;
    if (bytes || this.#inputEnded) return bytes;
    this.#socket.resume();
    return "wait";
  }

  /** Sends the buffered replies, and waits for the next event on the socket. */
  #nextEvent(): Promise<void> {
    this.flush();
    return new Promise((resolve) => (this.#wake = resolve));
  }

  #attach(socket: Socket): void {
    socket.on("data", this.#onData).on("end", this.#onEnd).on("close", this.#onClose);
    socket.on("drain", this.#rouse).on("error", () => socket.destroy());
  }

  readonly #rouse = (): void => {
    this.#wake?.();
    this.#wake = undefined;
  };

  readonly #onData = (bytes: Buffer): void => {
    if (!this.#open) return;
    this.#input.push(bytes);
    this.#unread += bytes.length;
    if (this.#unread > HIGH_WATER) this.#socket.pause();
    this.#rouse();
  };

  readonly #onEnd = (): void => {
    this.#inputEnded = true;
    this.#rouse();
  };

  readonly #onClose = (): void => {
    this.#open = false;
    this.discardInput();
    this.#rouse();
  };
}
