import { randomUUID } from "node:crypto";
import { chmod, chown, open, readFile, realpath, rename, rm, stat } from "node:fs/promises";
import { causeOf, errorCode, Problem } from "../base/problem.js";

/**
 * Replaces the file's content atomically, and keeps its mode and owner. It refuses if the file no
 * longer holds `before`, so that someone else's edit is not lost.
 */
export async function replaceSettings(file: string, before: Buffer, after: Buffer): Promise<void> {
  const target = await realpath(file);
  const draft = `${target}.${randomUUID()}.tmp`;
  try {
    const { mode, uid, gid } = await stat(target);
    const handle = await open(draft, "wx", 0o600);
    await handle
      .writeFile(after)
      .then(() => handle.sync())
      .finally(() => handle.close());
    if (process.getuid) await chown(draft, uid, gid);
    await chmod(draft, mode);
    if (!before.equals(await readFile(target))) throw new Error("it was changed meanwhile");
    await rename(draft, target);
  } catch (error) {
    await rm(draft, { force: true });
    const mounted =
      errorCode(error) === "EBUSY"
        ? "it is mounted by itself into the container; mount its folder instead"
        : undefined;
    throw new Problem(
      `Cannot update ${file}: ${mounted ?? causeOf(error)}. The keys are kept, and the same command will use them.`,
    );
  }
}
