/** Bytes that can be read any number of times, wherever they are kept. */
export interface Body {
  readonly size: number;
  /** The whole body, if it is small enough to be held in memory. */
  readonly bytes?: Buffer;
  /** The bytes from `start` up to `end`, in chunks that the reader may keep. */
  read(start?: number, end?: number): AsyncIterable<Buffer>;
}

/**
 * The size of one read. It is small, so that decoding or re-encoding a chunk takes little memory.
 */
export const CHUNK_SIZE = 64 * 1024;

export function memoryBody(bytes: Buffer): Body {
  return { size: bytes.length, bytes, read: (start, end) => inChunks(bytes, start, end) };
}

async function* inChunks(bytes: Buffer, start = 0, end = bytes.length): AsyncGenerator<Buffer> {
  for (let at = start; at < Math.min(end, bytes.length); at += CHUNK_SIZE) {
    yield bytes.subarray(at, Math.min(at + CHUNK_SIZE, end));
  }
}

/** Joins pieces into one buffer. A single piece is returned without being copied. */
export function joined(pieces: readonly Buffer[]): Buffer {
  return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
}

/** Gathers chunks into one buffer. Use it only where their total size is known to be limited. */
export async function gather(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const all: Buffer[] = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

/**
 * Views bytes as a Buffer without copying them. A Buffer sent between threads arrives as a plain
 * Uint8Array.
 */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A message as a caller of the library may hold it. Text is taken as UTF-8. */
export type MessageSource = string | Uint8Array | AsyncIterable<string | Uint8Array>;

export function chunksOf(source: MessageSource): AsyncGenerator<Buffer> {
  if (typeof source === "string") return inChunks(Buffer.from(source));
  return source instanceof Uint8Array ? inChunks(asBuffer(source)) : chunksOfEach(source);
}

/** Bytes are copied, since a stream may fill the same buffer again while we still hold a chunk. */
async function* chunksOfEach(pieces: AsyncIterable<string | Uint8Array>): AsyncGenerator<Buffer> {
  for await (const piece of pieces) {
    const isText = typeof piece === "string";
    for await (const chunk of chunksOf(piece)) yield isText ? chunk : Buffer.from(chunk);
  }
}
