// Reads opendkim.conf, and finds the files that it names.
import { existsSync, statSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { causeOf, Problem } from "../base/problem.js";
import { readTextFile } from "../config/text-file.js";
import { problemAt, where, type Findings, type Place } from "./finding.js";

/** A line's first word, and the rest of it. */
export interface Entry extends Place {
  readonly name: string;
  readonly value: string;
  readonly indented?: boolean;
}

/** A folder or file of the old machine, and where its copy is. */
export interface PathMap {
  readonly from: string;
  readonly to: string;
}

export interface Conf {
  readonly file: string;
  /** Each setting, with the last value that it was given. */
  readonly settings: readonly Entry[];
  get(name: string): Entry | undefined;
  isOn(name: string): boolean;
  /** Translates a path in OpenDKIM's files to the path at which it can be read here. */
  locate(path: string): string;
}

export const MAP_ADVICE = "If it was copied from another machine, say where with --map OLD=NEW.";

/** OpenDKIM's own limit, which also ends a file that includes itself. */
const DEEPEST_INCLUDE = 5;
const LARGEST_FILE = 16 * 1024 * 1024;

export function readConf(file: string, maps: readonly PathMap[], findings: Findings): Conf {
  const byName = new Map<string, Entry>();
  const get = (name: string): Entry | undefined => byName.get(name.toLowerCase());

  function locate(path: string): string {
    const base = get("BaseDirectory")?.value ?? ".";
    const full = isRooted(path) ? path : posix.join(base, path);
    // OpenDKIM would look in its working folder, which we do not know, so look beside the file.
    if (!isRooted(full)) return join(dirname(file), full);
    const jail = get("ChangeRootDirectory")?.value;
    const jailed = jail === undefined ? undefined : mapped(posix.join(jail, full), maps);
    return jailed !== undefined && existsSync(jailed) ? jailed : mapped(full, maps);
  }

  function take(entry: Entry, depth: number): void {
    if (entry.name.toLowerCase() === "include") {
      if (depth === DEEPEST_INCLUDE) {
        throw problemAt(entry, `Include nests more than ${depth} deep. Does it include itself?`);
      }
      for (const inner of readEntries(locate(entry.value), entry)) take(inner, depth + 1);
      return;
    }
    const earlier = get(entry.name);
    if (earlier && earlier.value !== entry.value) {
      findings.note(earlier, `This is set again at ${where(entry)}, and only the last counts.`);
    }
    byName.set(entry.name.toLowerCase(), entry);
  }

  for (const entry of readEntries(file)) take(entry, 0);
  const isOn = (name: string): boolean => /^[ty1]/i.test(get(name)?.value ?? "");
  return { file, settings: [...byName.values()], get, isOn, locate };
}

function isRooted(path: string): boolean {
  return /^(\/|[a-z]:[\\/])/i.test(path);
}

/** Applies the longest map whose folder contains the path. Only whole folder names match. */
function mapped(path: string, maps: readonly PathMap[]): string {
  const holds = ({ from }: PathMap): boolean =>
    `${posix.normalize(path)}/`.startsWith(posix.join(from, "/"));
  const [map] = maps.filter(holds).toSorted((a, b) => b.from.length - a.from.length);
  return map ? join(map.to, posix.relative(map.from, path)) : path;
}

/** Reads a settings file or a table. Both have a name and a value on each line, and # comments. */
export function readEntries(file: string, namedAt?: Place): Entry[] {
  return readText(file, namedAt)
    .split(/\r\n?|\n/)
    .flatMap((written, index) => {
      const [text = ""] = written.split("#", 1);
      const [, name, value = ""] = /^(\S+)\s*(.*)$/s.exec(text.trim()) ?? [];
      return name === undefined
        ? []
        : { file, line: index + 1, name, value, indented: /^[ \t]/.test(text) };
    });
}

function readText(file: string, namedAt: Place | undefined): string {
  try {
    if (statSync(file).size > LARGEST_FILE) throw new Error("it is over 16 MiB");
    return readTextFile(file);
  } catch (error) {
    const message = `Cannot read ${file}: ${causeOf(error)}.`;
    if (!namedAt) {
      throw new Problem(`${message} Name OpenDKIM's settings, as a rule /etc/opendkim.conf.`);
    }
    throw problemAt(namedAt, existsSync(file) ? message : `${message} ${MAP_ADVICE}`);
  }
}
