// A spool holds a body between receiving it and storing it. The client has had no 250 yet, so
// nothing is synced to disk. Each file is unlinked as soon as it is open, so a crash leaves none
// behind.
import { randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open, unlink } from "node:fs/promises";
import { join } from "node:path";
import { reclaimAfter } from "../../base/reclaim.js";
import { type Body, CHUNK_SIZE, joined, memoryBody } from "../../message/body.js";

/**
 * A body up to this size stays in memory. A larger one is written to a file, about this much at a
 * time.
 */
const MEMORY_LIMIT = 256 * 1024;
/**
 * More pieces than this are joined into one, because a tiny piece can keep a large buffer from
 * being freed.
 */
const MOST_PIECES = 32;
/**
 * A joined piece of this size is not joined again, or the time spent copying would grow
 * quadratically.
 */
const FULL_PIECE = 8 * 1024;

export interface SpooledBody extends Body {
  /** Frees the memory or the file. It may be called more than once. */
  dispose(): void;
}

/**
 * Takes a body in chunks, one write at a time. The caller must not change a chunk after writing it.
 */
export interface Spool {
  /** Rejects if the disk is full. */
  write(chunk: Buffer): Promise<void> | void;
  /** Ends writing. Disposing of the body disposes of the spool. */
  finish(): Promise<SpooledBody>;
  dispose(): void;
}

export interface SpoolMaker {
  create(): Spool;
}

export class Spools implements SpoolMaker {
  readonly #folder: string;
  #bytesInFlight = 0;

  /** The folder is made when a body first needs it. */
  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The bytes in all spools that have not been disposed of. */
  get bytesInFlight(): number {
    return this.#bytesInFlight;
  }

  create(): Spool {
    return new FileSpool(this.#folder, (bytes) => (this.#bytesInFlight += bytes));
  }
}

class FileSpool implements Spool {
  readonly #folder: string;
  readonly #account: (bytes: number) => void;
  #file: FileHandle | undefined;
  /** The pieces that are not yet in the file, and their total size. */
  #pieces: Buffer[] = [];
  #held = 0;
  /** How many of the pieces, from the first, will not be joined again. */
  #full = 0;
  #size = 0;

  constructor(folder: string, account: (bytes: number) => void) {
    this.#folder = folder;
    this.#account = account;
  }

  write(chunk: Buffer): Promise<void> | void {
    this.#size += chunk.length;
    this.#held += chunk.length;
    this.#account(chunk.length);
    if (this.#file) reclaimAfter(chunk.length);
    this.#pieces.push(chunk);
    if (this.#held > MEMORY_LIMIT) return this.#flush();
    if (this.#pieces.length - this.#full > MOST_PIECES) this.#joinLatest();
  }

  async finish(): Promise<SpooledBody> {
    const dispose = (): void => this.dispose();
    const file = this.#file;
    if (!file) return { dispose, ...memoryBody(joined(this.#pieces.splice(0))) };
    await this.#flush();
    const size = this.#size;
    const read: Body["read"] = (start = 0, end = size) =>
      readRange(file, start, Math.min(end, size));
    return { size, read, dispose };
  }

  dispose(): void {
    this.#account(-this.#size);
    this.#size = this.#held = this.#full = 0;
    this.#pieces = [];
    // The file has no name and its bytes are no longer wanted, so a failure to close loses nothing.
    this.#file?.close().catch(() => {});
    this.#file = undefined;
  }

  #joinLatest(): void {
    const piece = joined(this.#pieces.splice(this.#full));
    this.#pieces.push(piece);
    if (piece.length >= FULL_PIECE) this.#full += 1;
  }

  async #flush(): Promise<void> {
    const [pieces, size] = [this.#pieces.splice(0), this.#held];
    this.#held = this.#full = 0;
    const file = (this.#file ??= await openUnlinked(this.#folder));
    const { bytesWritten } = await file.writev(pieces);
    // When the disk fills, `writev` writes what fits and reports no error. Writing the rest raises
    // the error.
    if (bytesWritten < size) await file.writeFile(joined(pieces).subarray(bytesWritten));
  }
}

async function openUnlinked(folder: string): Promise<FileHandle> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const path = join(folder, `sealpost-${randomUUID()}.spool`);
  const file = await open(path, "wx+", 0o600);
  try {
    await unlink(path);
  } catch (error) {
    await file.close();
    throw error;
  }
  return file;
}

async function* readRange(file: FileHandle, start: number, end: number): AsyncGenerator<Buffer> {
  for (let position = start; position < end;) {
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK_SIZE, end - position));
    const { bytesRead } = await file.read(chunk, 0, chunk.length, position);
    if (bytesRead === 0) throw new Error("A spool file is shorter than what was written to it");
    position += bytesRead;
    reclaimAfter(bytesRead);
    yield chunk.subarray(0, bytesRead);
  }
}
