// Makes and checks the drop folder. drop-file.ts explains its mode.
import { chmod, mkdir, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { DROP_FOLDER_MODE, SETGID, STICKY } from "./drop-file.js";

function remedy(folder: string): string {
  const owner = `-o ${process.getuid?.()} -g ${process.getgid?.()}`;
  return `As root, run: install -d ${owner} -m 3733 ${folder}`;
}

/** Makes the folder if it is missing. The mode of a folder that exists is never changed. */
export async function makeDropFolder(folder: string): Promise<void> {
  if (await stat(folder).catch(() => undefined)) return;
  try {
    await mkdir(dirname(folder), { recursive: true });
    await mkdir(folder, 0o700);
    await chmod(folder, DROP_FOLDER_MODE);
  } catch (error) {
    throw new Problem(`Cannot make sendmail.drop, ${folder}: ${causeOf(error)}. ${remedy(folder)}`);
  }
}

/** Rejects if the folder is unsafe, and resolves to warnings if some users could not send. */
export async function checkDropFolder(folder: string): Promise<string[]> {
  const uid = process.getuid?.();
  if (uid === undefined) {
    throw new Problem("sendmail needs Unix file ownership, which Windows lacks.");
  }
  const say = (fault: string): string => `sendmail.drop, ${folder}, ${fault}. ${remedy(folder)}`;
  const stats = await stat(folder).catch((error: unknown) => {
    if (errorCode(error) === "ENOENT") return undefined;
    throw new Problem(say(`cannot be read: ${causeOf(error)}`));
  });
  if (!stats) return [say("does not exist yet. The relay will make it if it has the right")];
  if (!stats.isDirectory()) throw new Problem(`sendmail.drop, ${folder}, is not a folder.`);
  const { mode } = stats;
  if (mode & 0o022 && !(mode & STICKY)) {
    throw new Problem(say("has no sticky bit, so users could remove each other's mail"));
  }
  if (uid !== 0 && stats.uid !== uid) {
    throw new Problem(say("belongs to another user, so the relay could not remove mail from it"));
  }
  const isReadable = uid === 0 || (mode & SETGID && process.getgroups?.().includes(stats.gid));
  if ((mode & 0o003) !== 0o003) return [say("is closed to other users, so they cannot send")];
  return isReadable
    ? []
    : [say("does not give its files the relay's group, so it cannot read them")];
}
