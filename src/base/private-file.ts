// Files that only their owner may read: signing keys, TLS keys, settings that hold a password.
import { randomUUID } from "node:crypto";
import { lchown, mkdir, open, realpath, rename, rm, stat } from "node:fs/promises";
import { userInfo } from "node:os";
import { dirname, join, resolve, sep } from "node:path";
import { promisify } from "node:util";
import { causeOf, errorCode, Problem } from "./problem.js";

const onWindows = (): boolean => process.platform === "win32";

/**
 * Writes and syncs a file and its folders, because a key's DNS record may be published as soon as
 * this returns. An existing file is refused, unless `replace` is set, which replaces it atomically.
 */
export async function writePrivateFile(
  file: string,
  content: string | Buffer,
  { replace = false }: { readonly replace?: boolean } = {},
): Promise<void> {
  const folder = dirname(resolve(file));
  const draft = replace ? `${file}.${randomUUID()}.tmp` : file;
  try {
    const firstMade = await mkdir(folder, { recursive: true, mode: 0o700 });
    await create(draft, content);
    if (replace) await rename(draft, file);
    await syncFolders(folder, firstMade === undefined ? folder : dirname(firstMade));
  } catch (error) {
    if (replace) await rm(draft, { force: true }).catch(() => {});
    if (error instanceof Problem) throw error;
    // EEXIST from mkdir means that a file has the folder's name.
    const cause = errorCode(error) === "EEXIST" ? `${folder} is not a folder` : causeOf(error);
    throw new Problem(`Cannot write ${file}: ${cause}.`);
  }
}

async function create(file: string, content: string | Buffer): Promise<void> {
  const handle = await open(file, "wx", 0o600).catch((error: unknown) => {
    if (errorCode(error) !== "EEXIST") throw error;
    throw new Problem(`${file} already exists, and is left as it is.`, { cause: error });
  });
  try {
    // Access is restricted while the file is still empty, so others can never read the secret.
    if (onWindows()) await restrictAcl(file);
    await handle.writeFile(content);
    await handle.sync();
    await handle.close();
  } catch (error) {
    await handle.close();
    await rm(file, { force: true });
    throw error;
  }
}

/** Syncs folders, since a new name survives power loss only then. Windows has no such call. */
async function syncFolders(folder: string, top: string): Promise<void> {
  if (onWindows()) return;
  try {
    const handle = await open(folder);
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    // Some shared file systems cannot sync a folder, and a parent may be closed to us.
    if (!["EINVAL", "ENOTSUP", "EACCES"].includes(errorCode(error) ?? "")) throw error;
  }
  if (folder !== top && folder !== dirname(folder)) await syncFolders(dirname(folder), top);
}

/** Gives a file that root wrote to the owner of the keys folder, so that the relay can read it. */
export async function giveToOwnerOf(keysFolder: string, file: string): Promise<void> {
  if (process.getuid?.() !== 0) return;
  // Real paths are compared, so that a symbolic link cannot give away a file outside the folder.
  const [top, real] = await Promise.all([realpath(keysFolder).catch(() => ""), realpath(file)]);
  if (top === "" || !real.startsWith(top + sep)) return;
  const { uid, gid } = await stat(top);
  if (uid === 0) return;
  for (let path = real; path !== top; path = dirname(path)) await lchown(path, uid, gid);
}

/** SYSTEM and Administrators by SID, since their names differ with the language of Windows. */
const TRUSTED_ACCOUNTS = ["*S-1-5-18", "*S-1-5-32-544"];

async function restrictAcl(file: string): Promise<void> {
  const { execFile } = await import("node:child_process");
  const icacls = join(process.env.SystemRoot ?? "C:\\Windows", "System32", "icacls.exe");
  const grants = [...TRUSTED_ACCOUNTS, userInfo().username].map((account) => `${account}:F`);
  try {
    await promisify(execFile)(icacls, [resolve(file), "/inheritance:r", "/grant:r", ...grants]);
  } catch (error) {
    throw new Problem(`Cannot keep ${file} private, so it is not written: ${causeOf(error)}.`);
  }
}

/**
 * Returns a warning if every user can read the file. Group access is allowed: it may be the
 * relay's.
 */
export function exposureOf(file: string, mode: number): string | undefined {
  if (onWindows() || (mode & 0o004) === 0) return undefined;
  const octal = (mode & 0o777).toString(8).padStart(4, "0");
  return `${file} can be read by other users (mode ${octal}), who could then sign as you. Set its mode to 0600.`;
}
