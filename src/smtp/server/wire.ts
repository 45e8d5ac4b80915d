import type { Socket } from "node:net";
import { TLSSocket, type TLSSocketOptions } from "node:tls";
import { SECOND } from "../../base/clock.js";
import { CR, LF } from "../../message/octets.js";

/** Past this many bytes unread, or unsent, the other side is made to wait. */
const HIGH_WATER = 64 * 1024;

/**
 * Closing a socket that has unread input resets it, and the client may lose our last reply. So we
 * go on discarding for this long. It is the network's time, which a test's clock cannot hurry.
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
      await this.#news();
    }
  }

  /** Returns bytes that were read too early. */
  unread(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.#input.unshift(bytes);
    this.#unread += bytes.length;
  }

  /** The next line, without its end. A bare LF ends a command, for people who type them. */
  async readLine(longest: number): Promise<Buffer | "too-long" | undefined> {
    const parts: Buffer[] = [];
    let length = 0;
    for (let bytes = this.#take(); bytes; bytes = this.#take()) {
      if (bytes === "wait") {
        await this.#news();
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

  /** Forgets whatever the client has sent ahead. */
  discardInput(): void {
    this.#input = [];
    this.#unread = 0;
  }

  /** Shakes hands, starting with any unread bytes. Where that fails, the connection is closed. */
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

  /** Sends what is held, and closes. */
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
    // A client that does not read its replies gets no more of them.
    if (this.#socket.writableLength > HIGH_WATER) return "wait";
    const bytes = this.#input.shift();
    this.#unread -= bytes?.length ?? 0;
    if (bytes || this.#inputEnded) return bytes;
    this.#socket.resume();
    return "wait";
  }

  /** Sends the replies that are held, and waits for the socket to do anything. */
  #news(): Promise<void> {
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
