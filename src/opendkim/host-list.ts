// Converts InternalHosts and PeerList for the milter, whose lists work as OpenDKIM's do.
import { hostPattern } from "../config/milter.js";
import type { Conf, Entry } from "./conf.js";
import { readDataSet, whyUnreadable } from "./data-set.js";
import { problemAt, type Findings } from "./finding.js";

/** Returns undefined if the setting is absent or cannot be read, so that our default applies. */
export function readHostList(
  conf: Conf,
  name: "InternalHosts" | "PeerList",
  findings: Findings,
): string[] | undefined {
  const setting = conf.get(name);
  if (!setting) return undefined;
  const unreadable = whyUnreadable(setting);
  if (unreadable) {
    findings.differs(setting, unreadable);
    return undefined;
  }
  const { entries, wildcards } = readDataSet(conf, setting, findings);
  const hosts = entries.flatMap((entry) => {
    const sign = entry.name.startsWith("!") ? "!" : "";
    const written = entry.name.slice(sign.length);
    const patterns = (wildcards ? withoutWildcards(written) : [written]).map((it) => sign + it);
    const isValid = (it: string): boolean => !it.includes("*") && hostPattern.safeParse(it).success;
    if (!patterns.every(isValid)) return leaveOut(entry, name, wildcards, findings);
    if (name === "InternalHosts" && patterns.some((it) => /^[^!].*\/0$/.test(it))) {
      findings.note(
        entry,
        `${entry.name} makes every client internal, as it did in OpenDKIM. A stranger who forges your From gets your signature.`,
      );
    }
    return patterns;
  });
  return [...new Set(hosts)];
}

/** Rewrites the patterns of a `refile:` that stand for a whole domain or a whole range. */
function withoutWildcards(pattern: string): string[] {
  if (pattern === "*") return ["0.0.0.0/0", "::/0"];
  const octets = /^((?:\d+\.){1,3})\*(?:\.\*)*$/.exec(pattern)?.[1]?.split(".").slice(0, -1);
  if (octets) return [`${[...octets, 0, 0, 0].slice(0, 4).join(".")}/${octets.length * 8}`];
  return [pattern.replace(/^\*\.(?=.*[a-z])/i, ".")];
}

function leaveOut(entry: Entry, list: string, wildcards: boolean, findings: Findings): [] {
  const forms = "an address, a range by its first address, a host name, or a dot and a domain";
  if (!wildcards || !/[*?(|[]/.test(entry.name)) {
    const message = `OpenDKIM never matched ${entry.name}, so it is left out. Write ${forms}.`;
    findings.note(entry, message);
    return [];
  }
  // Without an exclusion, the milter would sign for clients that OpenDKIM did not sign for.
  if (list === "InternalHosts" && entry.name.startsWith("!")) {
    throw problemAt(
      entry,
      `The exclusion ${entry.name} is a pattern that cannot be imported. In a copy of this list, write it as ${forms}, and import the copy.`,
    );
  }
  const ours = list === "PeerList" ? "milter.peers" : "milter.internal";
  findings.differs(entry, `The pattern ${entry.name} is left out of ${ours}. Add it as ${forms}.`);
  return [];
}
