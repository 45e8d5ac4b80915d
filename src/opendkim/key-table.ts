// The KeyTable: a domain, a selector and a key under each name.
import { existsSync, readdirSync } from "node:fs";
import { basename, dirname } from "node:path";
import { selectorName } from "../config/values.js";
import { canonicalDomain } from "../message/domain.js";
import { matchesWildcard } from "../message/wildcard.js";
import { MAP_ADVICE, type Conf, type Entry } from "./conf.js";
import { readDataSet } from "./data-set.js";
import { problemAt, where, type Findings, type Place } from "./finding.js";
import { plainPatterns } from "./refile-pattern.js";

export interface KeyEntry extends Place {
  readonly name: string;
  /** A canonical domain, or `%` for the sender's domain. */
  readonly domain: string;
  readonly selector: string;
  /** In a path, `%` stands for the sender's domain. */
  readonly source: { readonly path: string } | { readonly inline: string };
}

export interface KeyTable {
  readonly entries: readonly KeyEntry[];
  find(name: string): KeyEntry | undefined;
}

export function readKeyTable(conf: Conf, setting: Entry, findings: Findings): KeyTable {
  const { entries, wildcards } = readDataSet(conf, setting, findings);
  const byName = new Map<string, KeyEntry>();
  for (const entry of entries) {
    const key = parseKeyEntry(entry);
    const first = byName.get(key.name);
    if (first) findings.note(entry, `This name is already set at ${where(first)}, which wins.`);
    else byName.set(key.name, key);
  }
  const keys = [...byName.values()];
  for (const key of keys) {
    if ("path" in key.source && key.source.path.includes("%") && !domainsOnDisk(conf, key).length) {
      findings.note(key, `No key is found at ${conf.locate(key.source.path)}. ${MAP_ADVICE}`);
    }
  }
  const patterns = keys
    .filter(({ name }) => wildcards && /[*?|([{^$\\]/.test(name))
    .map((key) => ({ key, plain: plainPatterns(key, findings) }));
  return {
    entries: keys,
    find(written) {
      const name = written.toLowerCase();
      const exact = byName.get(name);
      const pattern = patterns.find(({ plain }) =>
        plain.some((it) => matchesWildcard(it, name)),
      )?.key;
      return pattern && pattern.line < (exact?.line ?? Infinity) ? pattern : exact;
    },
  };
}

/** The line may hold a private key, so no error quotes it. */
function parseKeyEntry({ file, line, name, value }: Entry): KeyEntry {
  const [written = "", second = "", ...rest] = value.split(":").map((part) => part.trim());
  const domain = written === "%" ? written : canonicalDomain(written);
  const selector = selectorName.safeParse(second).data;
  const key = rest.join(":");
  if (!domain || !selector || key === "") {
    throw problemAt(
      { file, line },
      "A KeyTable line must be NAME DOMAIN:SELECTOR:KEY, such as mail example.com:s1:/etc/opendkim/s1.private. Correct it or remove it.",
    );
  }
  const source = /^(\.{0,2}\/|[a-z]:[\\/])/i.test(key) ? { path: key } : { inline: key };
  return { file, line, name: name.toLowerCase(), domain, selector, source };
}

/** The domains that a key serves if its path has a `%`, found from the file names on disk. */
export function domainsOnDisk(conf: Conf, { source }: KeyEntry): string[] {
  if (!("path" in source) || !source.path.includes("%")) return [];
  const path = conf.locate(source.path);
  const head = path.slice(0, path.indexOf("%") + 1);
  const before = basename(head).slice(0, -1);
  const [after = ""] = path.slice(head.length).split(/[\\/]/, 1);
  return namesIn(dirname(head))
    .filter((name) => matchesWildcard(`${before}*${after}`, name))
    .map((name) => name.slice(before.length, name.length - after.length))
    .filter((name) => name.includes(".") && canonicalDomain(name) === name)
    .filter((name) => existsSync(path.replaceAll("%", name)));
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).toSorted();
  } catch {
    // Ignore the error here. A key that is really needed is reported when it is read.
    return [];
  }
}
