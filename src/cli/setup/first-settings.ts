// Defaults for a new settings file, shared by `init` and `import opendkim`.
import { hostname } from "node:os";
import { basename, isAbsolute, relative } from "node:path";
import { canonicalDomain } from "../../message/domain.js";

export const FIRST_LISTENER = "127.0.0.1:2525";

export interface Folders {
  readonly keys: string;
  readonly data: string;
}

/** The paths of the key and data folders, as written in a settings file that is in `folder`. */
export function folderPaths(given: Partial<Folders>, folder: string): Folders {
  // A checkout has keys/ and data/ beside config/. Anywhere else they go beside the file.
  const home = basename(folder) === "config" ? ".." : ".";
  const place = (name: keyof Folders): string => {
    const path = given[name];
    if (path === undefined) return `${home}/${name}`;
    return isAbsolute(path) ? path : relative(folder, path) || ".";
  };
  return { keys: place("keys"), data: place("data") };
}

/** This machine's name. A name with no dot gets the domain added, since receivers distrust it. */
export function machineName([domain]: readonly string[]): string {
  const name = canonicalDomain(hostname()) ?? "relay";
  return name.includes(".") ? name : `${name}.${domain}`;
}
