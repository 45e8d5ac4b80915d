// Relays that start together on a shared volume must agree on one key. Each writes a complete
// temporary file, and the first to hard-link it into place wins. A lock is not used, because a
// killed container would leave it behind.
import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { link, open, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { writePrivateFile } from "../base/private-file.js";
import { causeOf, errorCode, Problem } from "../base/problem.js";

/** Writes a private file unless it exists, and says whether it did. No reader sees half a file. */
export async function writeUnlessPresent(
  file: string,
  make: () => Promise<string | Buffer>,
): Promise<boolean> {
  if (existsSync(file)) return false;
  const draft = `${file}.${randomUUID()}.tmp`;
  await writePrivateFile(draft, await make());
  try {
    await link(draft, file);
  } catch (error) {
    if (errorCode(error) === "EEXIST") return false;
    const advice = "Its folder must be on a file system that has hard links.";
    throw new Problem(`Cannot write ${file}: ${causeOf(error)}. ${advice}`);
  } finally {
    await rm(draft, { force: true });
  }
  // Sync the folder so that the new link survives a crash. Some systems cannot, which is ignored.
  const folder = await open(dirname(file)).catch(() => undefined);
  await folder?.sync().catch(() => {});
  await folder?.close();
  return true;
}
