// A packet is a 32-bit length, a command byte, and data. The length counts the command byte.
import type { Duplex } from "node:stream";
import { reclaimAfter } from "../base/reclaim.js";
import { joined } from "../message/body.js";
import { ProtocolError } from "./protocol.js";

export interface Packet {
  readonly command: number;
  readonly data: Buffer;
}

/** The most that any MTA sends in one packet. Body chunks are 64 KiB, but a field may be longer. */
export const LONGEST_PACKET = 2 ** 20;
const LENGTH_SIZE = 4;
/** A read this large is part of a large body, whose buffers are worth collecting early. */
const LARGE_READ = 32 * 1024;

/** The connection ended, or the MTA gave up the message. Neither is a fault. */
export class Abandoned extends Error {
  override name = "Abandoned";
}

/** Reads packets on demand. The socket is paused while a whole packet waits, so memory is flat. */
export class PacketReader {
  readonly #socket: Duplex;
  /** The bytes being read, from `#offset` on, and the chunks that have arrived since. */
  #bytes: Buffer = Buffer.alloc(0);
  #offset = 0;
  #later: Buffer[] = [];
  #available = 0;
  /** How many bytes must be available before the next packet can be looked at again. */
  #needed = LENGTH_SIZE;
  #wake: (() => void) | undefined;
  #closed = false;

  constructor(socket: Duplex) {
    this.#socket = socket;
    socket.on("data", (chunk: Buffer) => {
      this.#later.push(chunk);
      this.#available += chunk.length;
      if (chunk.length >= LARGE_READ) reclaimAfter(chunk.length);
      if (this.#available < this.#needed) return;
      if (this.#wake) this.#wake();
      else socket.pause();
    });
    socket.on("close", () => {
      this.#closed = true;
      this.#wake?.();
    });
  }

  /** Whether some of a packet has arrived, and the rest has not. */
  get isPartial(): boolean {
    return this.#available > 0 && this.#available < this.#needed;
  }

  /** The next packet, if all of it has arrived. A bad length is refused before its data is read. */
  take(): Packet | undefined {
    if (!this.#gather(LENGTH_SIZE)) return undefined;
    const length = this.#bytes.readUInt32BE(this.#offset);
    if (length === 0 || length > LONGEST_PACKET) {
      throw new ProtocolError(
        `a packet claims ${length} bytes, and must have 1 to ${LONGEST_PACKET}. Only an MTA's milter setting should name this address`,
      );
    }
    if (!this.#gather(LENGTH_SIZE + length)) return undefined;
    const start = this.#offset + LENGTH_SIZE;
    this.#offset = start + length;
    this.#available -= LENGTH_SIZE + length;
    this.#needed = LENGTH_SIZE;
    return {
      command: this.#bytes.readUInt8(start),
      data: this.#bytes.subarray(start + 1, this.#offset),
    };
  }

  /** Waits for the next packet. Throws `Abandoned` if the connection ends first. */
  async next(): Promise<Packet> {
    for (;;) {
      const packet = this.take();
      if (packet) return packet;
      if (this.#closed) throw new Abandoned("the MTA closed the connection");
      this.#socket.resume();
      await new Promise<void>((resolve) => (this.#wake = resolve));
      this.#wake = undefined;
    }
  }

  /** Makes `size` bytes adjacent, once they have all arrived. So each is copied once at most. */
  #gather(size: number): boolean {
    this.#needed = size;
    if (this.#available < size) return false;
    const left = this.#bytes.length - this.#offset;
    if (left >= size) return true;
    if (left > 0) this.#later.unshift(this.#bytes.subarray(this.#offset));
    this.#bytes = joined(this.#later);
    this.#later = [];
    this.#offset = 0;
    return true;
  }
}

/** Makes a packet. A number takes 32 bits, and a string of octets gets a final NUL. */
export function encodePacket(command: number, ...parts: (number | string | Buffer)[]): Buffer {
  const sizeOf = (part: number | string | Buffer): number =>
    typeof part === "number" ? 4 : part.length + (typeof part === "string" ? 1 : 0);
  const length = parts.reduce<number>((sum, part) => sum + sizeOf(part), 1);
  const packet = Buffer.allocUnsafe(LENGTH_SIZE + length);
  let at = packet.writeUInt8(command, packet.writeUInt32BE(length));
  for (const part of parts) {
    if (typeof part === "number") packet.writeUInt32BE(part, at);
    else if (typeof part === "string") packet.write(`${part}\0`, at, "latin1");
    else part.copy(packet, at);
    at += sizeOf(part);
  }
  return packet;
}
