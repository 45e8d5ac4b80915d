// Lets one command at a time edit a settings file. The lock is a folder beside the file, since
// making a folder is atomic on every file system. Its holder keeps touching it, so a lock that has
// been left by a killed command can be recognised, and is taken over.
import { mkdir, realpath, rmdir, stat, utimes } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../base/clock.js";
import { causeOf, errorCode, Problem } from "../base/problem.js";

const ABANDONED_AFTER = 30 * SECOND;
const ignore = (): void => {};

export async function withSettingsLock<T>(file: string, work: () => Promise<T>): Promise<T> {
  const lock = `${await realpath(file)}.lock`;
  while (!(await take(lock, file))) {
    const touched = (await stat(lock).catch(ignore))?.mtimeMs ?? Date.now();
    if (Math.abs(Date.now() - touched) > ABANDONED_AFTER) await rmdir(lock).catch(ignore);
    await sleep(20 + Math.random() * 50);
  }
  const touching = setInterval(
    () => void utimes(lock, new Date(), new Date()).catch(ignore),
    SECOND,
  );
  try {
    return await work();
  } finally {
    clearInterval(touching);
    await rmdir(lock).catch(ignore);
  }
}

async function take(lock: string, file: string): Promise<boolean> {
  try {
    await mkdir(lock);
    return true;
  } catch (error) {
    if (errorCode(error) === "EEXIST") return false;
    throw new Problem(`Cannot update ${file}: ${causeOf(error)}. Its folder must be writable.`);
  }
}
