// Which lines of a SigningTable OpenDKIM applies to a sender.
import { groupBy } from "../base/group-by.js";
import { lineage } from "../message/domain.js";
import { matchesWildcard } from "../message/wildcard.js";
import type { Place } from "./finding.js";

/** A sample sender. A `*` in either part stands for any name that only a wildcard would match. */
export interface Sender {
  readonly local: string;
  readonly host: string;
}

export interface Rule extends Place {
  /** In lower case, since OpenDKIM ignores case. Only `*` is special, so a line may give many rules. */
  readonly pattern: string;
  /** The name of a key, or `%` for the sender's domain. */
  readonly key: string;
  readonly identity?: string;
}

/** Gives every rule that matches, in the order in which OpenDKIM tries them. */
export type Lookup = (sender: Sender) => Rule[];

export function addressOf({ local, host }: Sender): string {
  return `${local}@${host}`;
}

/** Looks up a `file:` or a list. The most specific name wins, wherever it is in the table. */
export function lookupByName(rules: readonly Rule[]): Lookup {
  const byName = groupBy(rules, (rule) => rule.pattern);
  return ({ local, host }) => {
    const parents = lineage(host).slice(1);
    const scopes = [host, ...parents.map((parent) => `.${parent}`), "*"];
    const names = new Set(scopes.flatMap((scope) => [`${local}@${scope}`, scope]));
    return [...names].flatMap((name) => byName.get(name)?.[0] ?? []);
  };
}

/** Looks up a `refile:` in the order written. Rules are indexed by their endings, for speed. */
export function lookupByPattern(rules: readonly Rule[]): Lookup {
  const numbered = rules.map((rule, order) => ({ rule, order }));
  const byEnding = groupBy(numbered, ({ rule }) => fixedEnding(rule.pattern));
  return (sender) => {
    const address = addressOf(sender);
    return [address, ...lineage(sender.host), ""]
      .flatMap((ending) => byEnding.get(ending) ?? [])
      .filter(({ rule }) => matchesWildcard(rule.pattern, address))
      .toSorted((a, b) => a.order - b.order)
      .map(({ rule }) => rule);
  };
}

/** The fixed ending of all that a pattern matches: a whole address, or whole domain labels. */
function fixedEnding(pattern: string): string {
  if (!pattern.includes("*")) return pattern;
  const tail = pattern.slice(pattern.lastIndexOf("*") + 1);
  const start = tail.includes("@") ? tail.lastIndexOf("@") : tail.indexOf(".");
  return start < 0 ? "" : tail.slice(start + 1);
}

/** Makes a sample sender that represents everyone whom a pattern is meant to match. */
export function senderFor(pattern: string): Sender {
  const at = pattern.lastIndexOf("@");
  const host = pattern.slice(at + 1);
  return {
    local: at < 0 ? "*" : pattern.slice(0, at),
    host: host.startsWith(".") ? `*${host}` : host,
  };
}
