import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";

/**
 * Makes `target` hold what `source` holds, by moving files out of `source`. A file that is the same
 * in both is not touched, and one that differs is replaced by a rename. So a program that reads from
 * `target` meanwhile never finds a file missing or half written.
 */
export function updateFolder(target, source) {
  mkdirSync(target, { recursive: true });
  const entries = readdirSync(source, { withFileTypes: true });
  for (const entry of entries) {
    const [from, to] = [join(source, entry.name), join(target, entry.name)];
    if (entry.isDirectory()) updateFolder(to, from);
    else if (!existsSync(to) || !readFileSync(to).equals(readFileSync(from))) renameSync(from, to);
  }
  const wanted = new Set(entries.map(({ name }) => name));
  for (const name of readdirSync(target)) {
    if (!wanted.has(name)) rmSync(join(target, name), { recursive: true });
  }
}
