// The lists and tables that opendkim(8) calls data sets.
import { readEntries, type Conf, type Entry } from "./conf.js";
import { problemAt, type Findings } from "./finding.js";

export interface DataSet {
  readonly entries: readonly Entry[];
  /** Whether each entry's name is a pattern, as it is only in a `refile:`. */
  readonly wildcards: boolean;
}

/**
 * Why a data set cannot be read, if it cannot. Its value is not shown, as it may hold a password.
 */
export function whyUnreadable({ name, value }: Entry): string | undefined {
  const scheme = /^(dsn|ldap[si]?|lua|memcache|erlang|mdb|db|socket|repute):/i.exec(value)?.[1];
  const kind = scheme ?? (/^(?!file:|refile:|csl:).*\.db$/.test(value) ? "db" : undefined);
  if (kind === undefined) return undefined;
  return `${name} is looked up in ${kind}:, which cannot be imported. Write its rows to a text file, one to a line, name that with file: in a copy of these settings, and import the copy.`;
}

export function readDataSet(conf: Conf, setting: Entry, findings: Findings): DataSet {
  const unreadable = whyUnreadable(setting);
  if (unreadable) throw problemAt(setting, unreadable);
  const [, scheme, rest = ""] = /^(?:(file|refile|csl):)?(.*)$/s.exec(setting.value) ?? [];
  if (scheme === "csl" || (scheme === undefined && !rest.startsWith("/"))) {
    return { entries: listEntries(rest, setting), wildcards: false };
  }
  const entries = readEntries(conf.locate(rest.trim()), setting);
  if (scheme !== "refile") return { entries, wildcards: false };
  for (const entry of entries.filter(({ indented }) => indented)) {
    findings.note(entry, "OpenDKIM ignores an indented line of a refile:, so it is left out.");
  }
  return { entries: entries.filter(({ indented }) => !indented), wildcards: true };
}

function listEntries(list: string, { file, line }: Entry): Entry[] {
  return list.split(",").flatMap((item) => {
    const [name = "", value = ""] = item.split(/=(.*)/s).map((part) => part.trim());
    return name === "" ? [] : { file, line, name, value };
  });
}
