// Stores a message in the drop folder. It reads no settings, and needs no running relay.
import { randomBytes } from "node:crypto";
import { open, rename, rm, stat, type FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { causeOf, errorCode } from "../../base/problem.js";
import {
  dropId,
  LONGEST_ENVELOPE,
  SETGID,
  STICKY,
  type DropEnvelope,
  type DropRecord,
} from "../../submission/pickup/drop-file.js";
import { EX, SendmailFailure } from "./sysexits.js";

/** The relay applies `limits.messageSize`. This limit only stops endless input from filling the disk. */
const MOST_BYTES = 2 ** 30;

const SET_UP = "Set `sendmail` in the relay's settings, and make the folder with mode 3733";

export function dropFolder(): string {
  return process.env.SEALPOST_DROP || "/var/spool/sealpost";
}

/** Resolves to the message's id once it is on disk. Rejects with a `SendmailFailure`. */
export async function writeDrop(
  folder: string,
  envelope: DropEnvelope,
  content: AsyncIterable<Buffer>,
): Promise<string> {
  const uid = process.geteuid?.();
  if (uid === undefined) {
    throw new SendmailFailure(EX.CONFIG, "This command does not run on Windows.");
  }
  const id = dropId(Date.now(), randomBytes(16));
  const record: DropRecord = { version: 1, id, uid, ...envelope };
  const line = Buffer.from(`${JSON.stringify(record)}\n`);
  if (line.length > LONGEST_ENVELOPE) {
    throw new SendmailFailure(EX.DATAERR, `${envelope.recipients.length} recipients are too many.`);
  }
  const [draft, file] = [join(folder, `${id}.tmp`), join(folder, `${id}.mail`)];
  try {
    const mode = await fileMode(folder, uid);
    const handle = await open(draft, "wx", 0o600);
    try {
      await handle.chmod(mode);
      await handle.appendFile(line);
      await copy(content, handle);
      // The content is synced before the rename, so a power cut cannot leave half a message as mail.
      await handle.sync();
      await rename(draft, file);
      await syncName(folder, handle, mode);
    } finally {
      await handle.close();
    }
    return id;
  } catch (error) {
    await Promise.allSettled([rm(draft), rm(file)]);
    throw failureFor(error, folder);
  }
}

/** The group may read the file only where the folder makes that the relay's group. */
async function fileMode(folder: string, uid: number): Promise<number> {
  const { uid: owner, mode } = await stat(folder);
  const unfit = (fault: string): SendmailFailure =>
    new SendmailFailure(EX.CONFIG, `The drop folder ${folder} ${fault}. Its mode must be 3733.`);
  if (mode & 0o022 && !(mode & STICKY)) throw unfit("would let other users remove this message");
  if (owner === uid || owner === 0) return 0o600;
  if (mode & SETGID) return 0o640;
  throw unfit("would not let the relay read this message");
}

async function copy(content: AsyncIterable<Buffer>, handle: FileHandle): Promise<void> {
  let size = 0;
  for await (const chunk of content) {
    size += chunk.length;
    if (size > MOST_BYTES) {
      throw new SendmailFailure(EX.DATAERR, "The message is larger than 1 GiB.");
    }
    await handle.appendFile(chunk);
  }
}

/**
 * Makes the rename survive a power cut. Only the folder's owner may open the folder to sync it.
 * Other users change the file's metadata and sync the file again, which on a journalling file system
 * such as ext4 or XFS commits the earlier rename too.
 */
async function syncName(folder: string, file: FileHandle, mode: number): Promise<void> {
  const handle = await open(folder).catch(() => undefined);
  if (handle) return handle.sync().finally(() => handle.close());
  await file.chmod(mode);
  await file.sync();
}

function failureFor(error: unknown, folder: string): SendmailFailure {
  if (error instanceof SendmailFailure) return error;
  const code = errorCode(error) ?? "";
  const text = `Cannot store the message in ${folder}: ${causeOf(error)}.`;
  if (["ENOENT", "ENOTDIR"].includes(code)) {
    return new SendmailFailure(EX.CONFIG, `${text} ${SET_UP}.`);
  }
  if (["EACCES", "EPERM"].includes(code)) {
    return new SendmailFailure(EX.NOPERM, `${text} ${SET_UP}.`);
  }
  return new SendmailFailure(EX.TEMPFAIL, text);
}
