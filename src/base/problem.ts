/**
 * A fault that the user can mend: wrong settings, a bad key, a missing file. Its message names the
 * thing, the cause and the next step, so the command line prints it with no stack and exits 2.
 */
export class Problem extends Error {
  override name = "Problem";
}

const SYSTEM_CAUSES: Readonly<Record<string, string>> = {
  EACCES: "permission is denied",
  EADDRINUSE: "another program is using that port",
  EADDRNOTAVAIL: "this machine has no such address",
  ECONNREFUSED: "the connection was refused",
  EISDIR: "it is a folder",
  ENOENT: "it does not exist",
  ENOSPC: "the disk is full",
  ENOTDIR: "part of its path is not a folder",
  EPERM: "the operation is not permitted",
  EROFS: "the file system is read-only",
};

/** The `code` of a system or library error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  const code = error instanceof Error && "code" in error ? error.code : undefined;
  return typeof code === "string" ? code : undefined;
}

/** Whatever was thrown, as a clause that can follow "Cannot read FILE: ". */
export function causeOf(error: unknown): string {
  const known = SYSTEM_CAUSES[errorCode(error) ?? ""];
  return known ?? (error instanceof Error ? error.message : String(error));
}
