// Relays that start at once on a shared volume must agree on one key. There is no lock, which a
// killed container would leave behind: each writes a whole draft, and the first to link it wins.
import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { link, open, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { writePrivateFile } from "../base/private-file.js";
import { causeOf, errorCode, Problem } from "../base/problem.js";

/** Makes a private file unless it is there, and says whether this call did. Nobody sees half. */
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
  // The draft's name has been synced, and this one has not. Not every system can sync a folder.
  const folder = await open(dirname(file)).catch(() => undefined);
  await folder?.sync().catch(() => {});
  await folder?.close();
  return true;
}
