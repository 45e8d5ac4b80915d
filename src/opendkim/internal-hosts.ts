// Converts InternalHosts to access.networks. In OpenDKIM the list only chose whose mail was signed.
// In Sealpost it allows relaying, so any entry that is in doubt is left out.
import { network, type Network } from "../config/network.js";
import type { Conf, Entry } from "./conf.js";
import { readDataSet, whyUnreadable } from "./data-set.js";
import type { Findings } from "./finding.js";

const THIS_MACHINE = ["127.0.0.1", "::1"];

export function readNetworks(conf: Conf, findings: Findings): string[] {
  const setting = conf.get("InternalHosts");
  if (!setting) return THIS_MACHINE;
  const unreadable = whyUnreadable(setting);
  if (unreadable) {
    findings.differs(setting, unreadable);
    return THIS_MACHINE;
  }
  const { entries } = readDataSet(conf, setting, findings);
  const negated = entries.filter(({ name }) => name.startsWith("!"));
  const excluded = negated.flatMap(({ name }) => network.safeParse(name.slice(1)).data ?? []);
  const carried = entries.flatMap((entry) => carry(entry, excluded, findings) ?? []);
  const others = carried.filter((address) => !/^(127\.|::1$)/.test(address));
  if (others.length > 0) {
    findings.note(
      setting,
      "InternalHosts only chose whose mail was signed. As access.networks it lets those hosts relay to anyone. Review it before you listen beyond this machine.",
    );
  }
  return [...new Set([...THIS_MACHINE, ...carried])];
}

function carry(entry: Entry, excluded: readonly Network[], findings: Findings): string | undefined {
  if (/^localhost(\.localdomain)?$/i.test(entry.name)) return undefined;
  const fault = faultOf(entry.name, excluded);
  if (fault === undefined) return entry.name.replace(/[[\]]/g, "");
  findings.differs(entry, `${entry.name} is left out of access.networks: ${fault}.`);
  return undefined;
}

function faultOf(written: string, excluded: readonly Network[]): string | undefined {
  if (written.startsWith("!")) return "exclusions are not supported. List only allowed hosts";
  const { data: range, error } = network.safeParse(written);
  if (!range) {
    return /^[\d[.*/]+$|[:/]/.test(written)
      ? `it ${error.issues[0]?.message.replace(/^is ".*", but (a range )?/, "")}`
      : "clients are not trusted by name. List their addresses, or give them a login under access.users";
  }
  if (range.prefix === 0) return "it would make an open relay. List the networks that may send";
  const hole = excluded.find(
    ({ prefix, text }) => prefix >= range.prefix && range.contains(text.replace(/[[\]]|\/.*/g, "")),
  );
  return hole && `it would let in ${hole.text}, which is excluded. List the ranges around that`;
}
