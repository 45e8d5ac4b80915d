// Opens a drop file. Any user can put anything in the folder, so nothing about the file is trusted
// but its owner, and every check is made on the open file, which cannot be swapped afterwards.
import { constants, type Stats } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { z } from "zod";
import { errorCode } from "../../base/problem.js";
import { CHUNK_SIZE, type Body } from "../../message/body.js";
import { LF } from "../../message/octets.js";
import { addressFault } from "../../smtp/server/path.js";
import { LONGEST_ENVELOPE, type DropRecord } from "./drop-file.js";

/** The file is not one that `sealpost sendmail` wrote. The message says how it differs. */
export class NotMail extends Error {
  override name = "NotMail";
}

export interface Dropped {
  readonly record: DropRecord;
  readonly message: Body;
  readonly droppedAt: number;
  close(): Promise<void>;
}

const address = z.string().refine((text) => addressFault(text) === undefined);

const recordSchema = z.object({
  version: z.literal(1),
  id: z.string(),
  uid: z.number(),
  sender: address.or(z.literal("")).optional(),
  recipients: z
    .array(
      z.object({
        address,
        notify: z
          .array(z.enum(["NEVER", "SUCCESS", "FAILURE", "DELAY"]))
          .min(1)
          .max(3)
          .optional(),
        orcpt: z
          .string()
          .regex(/^[^\p{Cc}\u2028\u2029]{1,500}$/u)
          .optional(),
      }),
    )
    .min(1),
  ret: z.enum(["FULL", "HDRS"]).optional(),
  envid: z
    .string()
    .regex(/^[ -~]{1,100}$/)
    .optional(),
});

/** O_NONBLOCK stops a named pipe from making `open` wait for a writer. */
const FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

export async function openDropped(file: string, id: string): Promise<Dropped> {
  const handle = await open(file, FLAGS).catch((error: unknown) => {
    if (errorCode(error) === "ELOOP") throw new NotMail("it is a symbolic link");
    throw errorCode(error) === "ENXIO" ? new NotMail("it is not a regular file") : error;
  });
  try {
    const stats = await handle.stat();
    checkFile(stats);
    const line = await firstLine(handle, Math.min(stats.size, LONGEST_ENVELOPE));
    const record = parseRecord(line);
    if (record.id !== id || record.uid !== stats.uid) {
      throw new NotMail("it was written under another name or by another user");
    }
    const offset = line.length + 1;
    const size = stats.size - offset;
    const message: Body = {
      size,
      read: (start = 0, end = size) => read(handle, offset + start, offset + Math.min(end, size)),
    };
    return { record, message, droppedAt: stats.mtimeMs, close: () => handle.close() };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

function checkFile(stats: Stats): void {
  if (!stats.isFile()) throw new NotMail("it is not a regular file");
  if (stats.nlink > 1) throw new NotMail("it has more than one link");
  if (stats.mode & 0o022) throw new NotMail("other users can write to it");
}

async function firstLine(handle: FileHandle, most: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of read(handle, 0, most)) {
    const end = chunk.indexOf(LF);
    if (end >= 0) return Buffer.concat([...chunks, chunk.subarray(0, end)]);
    chunks.push(chunk);
  }
  throw new NotMail("it does not begin with an envelope");
}

function parseRecord(line: Buffer): DropRecord {
  try {
    return recordSchema.parse(JSON.parse(line.toString()));
  } catch {
    // The parser's own error would quote the file, which may not be ours to show.
    throw new NotMail("it does not begin with a valid envelope");
  }
}

async function* read(handle: FileHandle, start: number, end: number): AsyncGenerator<Buffer> {
  for (let at = start; at < end;) {
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_SIZE, end - at));
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, at);
    if (bytesRead === 0) throw new Error("the file was cut short while it was being read");
    at += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
