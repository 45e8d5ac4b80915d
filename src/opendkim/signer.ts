// A model of the old signer: which signatures OpenDKIM gives the mail of each sender.
import { existsSync } from "node:fs";
import { Problem } from "../base/problem.js";
import { selectorName } from "../config/values.js";
import { canonicalDomain, domainOf, isWithin } from "../message/domain.js";
import type { Conf, Entry } from "./conf.js";
import { readDataSet, type DataSet } from "./data-set.js";
import { problemAt, type Findings } from "./finding.js";
import { domainsOnDisk, readKeyTable, type KeyEntry, type KeyTable } from "./key-table.js";
import { plainPatterns } from "./refile-pattern.js";
import {
  lookupByName,
  lookupByPattern,
  senderFor,
  type Lookup,
  type Rule,
  type Sender,
} from "./signing-table.js";

export interface Signature {
  readonly domain: string;
  readonly selector: string;
  /** The i= value. Absent if it would only repeat the domain. */
  readonly identity?: string;
  /** Where the key is, with any `%` in its path already replaced. */
  readonly source: KeyEntry["source"];
  readonly key: KeyEntry;
  readonly rule: Rule;
}

export interface OldSigner {
  readonly rules: readonly Rule[];
  /** The lines of the KeyTable, where there is one. */
  readonly keyLines: readonly KeyEntry[];
  /** The domains that the keys name, or whose keys are on disk. */
  readonly keyDomains: readonly string[];
  /** Whether every line that matches signs, and not only the first. */
  readonly multiple: boolean;
  signaturesFor(sender: Sender): Signature[];
}

interface Tables {
  readonly rules: readonly Rule[];
  readonly lookup: Lookup;
  readonly keys: KeyTable;
}

export function readSigner(conf: Conf, findings: Findings): OldSigner {
  const hasTables = conf.get("KeyTable") ?? conf.get("SigningTable");
  const { rules, lookup, keys } = (hasTables ? fromTables : fromDomains)(conf, findings);
  const multiple = hasTables !== undefined && conf.isOn("MultipleSignatures");
  const namedByDomain = rules.some((rule) => rule.key === "%");

  function signatureBy(rule: Rule, { host }: Sender): Signature | [] {
    const key = keys.find(rule.key === "%" ? host : rule.key);
    if (!key) return [];
    const domain = key.domain === "%" ? host : key.domain;
    const source =
      "path" in key.source && hasTables
        ? { path: key.source.path.replaceAll("%", host) }
        : key.source;
    if (hasTables && isKeyless(conf, key, rule, host)) return [];
    const identity = identityAt(domain, rule.identity?.replaceAll("%", host));
    return { domain, selector: key.selector, identity, source, key, rule };
  }

  return {
    rules,
    multiple,
    keyLines: hasTables ? keys.entries : [],
    keyDomains: keys.entries.flatMap((key) => [
      key.domain,
      ...(namedByDomain ? [key.name] : []),
      ...domainsOnDisk(conf, key),
    ]),
    signaturesFor: (sender) =>
      lookup(sender)
        .slice(0, multiple ? Infinity : 1)
        .flatMap((rule) => signatureBy(rule, sender)),
  };
}

/**
 * Whether a wildcard rule has no key for this host: its path has a `%`, and no such file exists.
 */
function isKeyless(conf: Conf, { source }: KeyEntry, rule: Rule, host: string): boolean {
  if (!("path" in source) || !source.path.includes("%") || host.includes("*")) return false;
  const isNamed = senderFor(rule.pattern).host === host;
  return !isNamed && !existsSync(conf.locate(source.path.replaceAll("%", host)));
}

/** OpenDKIM leaves out an i= that is not within d=. */
function identityAt(domain: string, identity: string | undefined): string | undefined {
  if (identity === undefined || identity === `@${domain}`) return undefined;
  return isWithin(domainOf(identity) ?? "", domain) ? identity : undefined;
}

function required(conf: Conf, name: string): Entry {
  const setting = conf.get(name);
  if (setting?.value) return setting;
  const script = conf.get("SetupPolicyScript");
  if (script) {
    throw problemAt(
      script,
      "A Lua script chooses the keys, and cannot be imported. Write its choices as a KeyTable and a SigningTable in a copy of these settings, and import the copy.",
    );
  }
  throw new Problem(
    `${conf.file} sets no ${name}. To sign, OpenDKIM needs Domain, Selector and KeyFile, or KeyTable and SigningTable. If it is given those on its command line, add them to a copy of this file.`,
  );
}

/** A data set, in which each line of a `refile:` is repeated for each of its plain patterns. */
function readPatterns(conf: Conf, setting: string, findings: Findings): DataSet {
  const { entries, wildcards } = readDataSet(conf, required(conf, setting), findings);
  const plain = (entry: Entry): Entry[] =>
    plainPatterns(entry, findings).map((name) => ({ ...entry, name }));
  return { entries: wildcards ? entries.flatMap(plain) : entries, wildcards };
}

function fromTables(conf: Conf, findings: Findings): Tables {
  const keys = readKeyTable(conf, required(conf, "KeyTable"), findings);
  const { entries, wildcards } = readPatterns(conf, "SigningTable", findings);
  for (const name of ["Domain", "Selector", "KeyFile", "SubDomains"]) {
    const setting = conf.get(name);
    if (setting) findings.note(setting, `${name} has no effect beside a KeyTable.`);
  }
  const rules = entries.flatMap((entry): Rule | [] => {
    const [key = "", identity] = entry.value.split(":").map((part) => part.trim());
    const rule = { file: entry.file, line: entry.line, pattern: entry.name.toLowerCase(), key };
    const unmatchable = whyUnmatchable(rule.pattern, wildcards);
    if (unmatchable) {
      findings.note(
        entry,
        `OpenDKIM signed nothing by this line, so it is left out. ${unmatchable}`,
      );
      return [];
    }
    if (key !== "%" && !keys.find(key)) {
      findings.differs(
        entry,
        `The KeyTable has no key named "${key}", so OpenDKIM deferred this mail. Sealpost treats it as it does the rest of its domain. Correct the name, or add the domain by hand.`,
      );
    }
    return { ...rule, identity };
  });
  return { rules, keys, lookup: (wildcards ? lookupByPattern : lookupByName)(rules) };
}

/**
 * Why a pattern can never match. `file:` and `refile:` patterns are often mixed up, and OpenDKIM
 * gives no warning.
 */
function whyUnmatchable(pattern: string, wildcards: boolean): string | undefined {
  if (wildcards && !/[*@]/.test(pattern)) {
    return `A refile: matches whole addresses, as in *@${senderFor(pattern).host}.`;
  }
  if (!wildcards && (pattern === "*@*" || pattern.replace(/(^|@)\*$/, "").includes("*"))) {
    return "A * is a wildcard only where the SigningTable is named with refile:.";
  }
  return undefined;
}

/** Turns the Domain, Selector and KeyFile settings into the equivalent tables. */
function fromDomains(conf: Conf, findings: Findings): Tables {
  const { entries, wildcards } = readPatterns(conf, "Domain", findings);
  const chosen = required(conf, "Selector");
  const { file, line, value: path } = required(conf, "KeyFile");
  const selector = selectorName.safeParse(chosen.value).data;
  if (!selector) {
    throw problemAt(chosen, "Selector must be letters, digits and hyphens, such as s1.");
  }

  const rules = entries.flatMap((entry): Rule | [] => {
    const isPattern = entry.name === "*" || (wildcards && entry.name.includes("*"));
    const domain = isPattern ? entry.name.toLowerCase() : canonicalDomain(entry.name);
    if (domain) return { ...entry, pattern: `*@${domain}`, key: isPattern ? "%" : domain };
    findings.note(
      entry,
      `"${entry.name}" is not a domain, so OpenDKIM signed nothing for it, and it is left out. Separate domains with commas, with no quotes.`,
    );
    return [];
  });
  const named = rules.filter(({ key }) => key !== "%");
  const nearestFirst = named.toSorted((a, b) => b.key.length - a.key.length);
  const below = nearestFirst.map((rule) => ({ ...rule, pattern: `*@*.${rule.key}` }));
  const find = (domain: string): KeyEntry => {
    return { file, line, name: domain, domain, selector, source: { path } };
  };
  const lookup = lookupByPattern(conf.isOn("SubDomains") ? [...rules, ...below] : rules);
  return { rules, lookup, keys: { entries: [], find } };
}
